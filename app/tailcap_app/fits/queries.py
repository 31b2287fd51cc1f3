"""Stored fits. A workspace makes one for each key, and its later jobs with that key reuse it."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from tailcap_app.store import resources
from tailcap_app.store.database import take_turn
from tailcap_app.store.tables import FitRow, JobRow, new_id


def with_key(session: Session, key: str) -> FitRow | None:
    return session.scalar(select(FitRow).filter_by(key=key))


def keep(session: Session, key: str, plan: str, job: JobRow) -> FitRow:
    """Store a job's fit, or return the one that another job stored under this key meanwhile."""
    take_turn(session, f"fit {job.workspace} {key}")
    if stored := with_key(session, key):
        return stored
    row = FitRow(
        id=new_id("fit"),
        workspace=job.workspace,
        created_by=job.created_by,
        key=key,
        portfolio_id=job.portfolio_id,
        job_id=job.id,
        model=job.request["model"],
        plan=plan,
    )
    return resources.create(session, row, resources.SERVICE)
