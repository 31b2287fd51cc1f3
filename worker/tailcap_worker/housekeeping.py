"""Deletes what has outlived its use."""

import logging
import threading
from contextlib import suppress
from datetime import datetime, timedelta

from sqlalchemy import delete, exists, func, select

from tailcap_app.jobs import queries as jobs
from tailcap_app.portfolios import queries as portfolios
from tailcap_app.problems import Refusal
from tailcap_app.settings import Settings
from tailcap_app.store import blobs, resources
from tailcap_app.store.database import Database
from tailcap_app.store.tables import AnswerRow, AttachmentRow, Chunk, FitRow, JobRow, PortfolioRow, now

_ANSWERS_KEPT = timedelta(hours=24)
_BLOB_MAY_BE_CLAIMED = timedelta(hours=1)
_PAUSE_SECONDS = 3600

log = logging.getLogger("tailcap.housekeeping")


def run(settings: Settings, database: Database, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            tidy(database, settings.retention_days)
        except Exception:
            log.exception("Housekeeping failed, and will try again")
        stop.wait(_PAUSE_SECONDS)


def tidy(database: Database, retention_days: float | None) -> None:
    if retention_days:
        _expire(database, now() - timedelta(days=retention_days))
    with database.write() as session:
        session.execute(delete(AnswerRow).where(AnswerRow.created_at < now() - _ANSWERS_KEPT))
    with database.read() as session:
        old = (
            select(Chunk.blob_id)
            .group_by(Chunk.blob_id)
            .having(func.max(Chunk.created_at) < now() - _BLOB_MAY_BE_CLAIMED)
        )
        orphans = session.scalars(old.except_(select(PortfolioRow.blob_id), select(AttachmentRow.blob_id))).all()
    for blob_id in orphans:
        blobs.discard(database, blob_id)


def _expire(database: Database, cutoff: datetime) -> None:
    """Delete the jobs that ended before the cutoff, then the older portfolios and fits that no job refers to."""
    unused = ~exists().where(JobRow.portfolio_id == PortfolioRow.id)
    for old, remove in (
        # Newest first, since a job cannot go before those that are made from it.
        (select(JobRow.id).where(JobRow.finished_at < cutoff).order_by(JobRow.created_at.desc()), jobs.remove),
        (select(PortfolioRow.id).where(PortfolioRow.created_at < cutoff, unused), portfolios.delete),
    ):
        with database.read() as session:
            ids = session.scalars(old).all()
        for id in ids:
            with suppress(Refusal):  # someone deleted it, or used it, meanwhile
                remove(database, id, resources.SERVICE)

    with database.write() as session:
        abandoned = select(FitRow).where(
            FitRow.created_at < cutoff,
            FitRow.portfolio_id.not_in(select(PortfolioRow.id)),
            ~exists().where(JobRow.fit_id == FitRow.id),
        )
        for fit in session.scalars(abandoned.with_for_update()).all():
            resources.remove(session, fit, resources.SERVICE)
