"""Every form of statement is held to its workspace, though none of them names it."""

import pytest
from sqlalchemy import Column, MetaData, Table, Text, delete, exists, func, select, text, union, update
from sqlalchemy.exc import StatementError
from sqlalchemy.orm import aliased

from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.schemas import JobRequest, Submission
from tailcap_app.store import workspaces
from tailcap_app.store.database import Database
from tailcap_app.store.tables import AuditRow, Base, JobRow, KeyRow, PortfolioRow, TaskRow, TotalRow, new_id

SUMMARY = {"positions": 1, "obligors": 1, "exposure": 1, "sha256": "", "groupings": [], "warnings": [], "options": {}}


@pytest.fixture
def job_ids(database):
    """Of a queued job in each of two workspaces."""
    ids = []
    for workspace in ("ours", "theirs"):
        with workspaces.inside(workspace), database.write() as session:
            session.add(book := PortfolioRow(id=new_id("pf"), created_by="me", blob_id="", **SUMMARY))
            ids.append(
                jobs.accept(session, "capital", Submission(JobRequest(portfolio_id=book.id), book.id), "me", 1).id
            )
    return ids


def test_every_form_of_query_and_change_reaches_only_its_own_rows(database, job_ids):
    ours, theirs = job_ids
    queries = [
        select(JobRow.id),
        select(JobRow.id).with_for_update(),
        select(JobRow.__table__.c.id),
        select(aliased(JobRow).id),
        select(TaskRow.job_id),
        select(aliased(TaskRow).job_id),
        select(TaskRow.job_id).select_from(PortfolioRow).outerjoin(JobRow).outerjoin(TaskRow),
        select(select(JobRow.id).cte().c.id),
        select(select(func.max(JobRow.id)).scalar_subquery()),
        union(select(JobRow.id), select(TaskRow.job_id), select(AuditRow.subject)),
    ]
    for query in queries:
        with database.read() as session:
            assert theirs in session.scalars(query).all()
        with workspaces.inside("ours"), database.read() as session:
            assert session.scalars(query).all() == [ours], query

    with workspaces.inside("ours"), database.write() as session:
        assert session.get(JobRow, theirs) is None
        assert session.scalar(select(func.count()).where(JobRow.status == "queued")) == 1
        assert not session.scalar(select(exists().where(TaskRow.job_id == theirs)))
        for change in (
            update(JobRow).values(attempts=9),
            update(TaskRow).values(losses=9),
            delete(TaskRow),
            delete(JobRow),
        ):
            assert session.execute(change).rowcount == 1, change
    with database.read() as session:
        assert session.execute(select(JobRow.id, JobRow.attempts, TaskRow.losses).join(TaskRow)).all() == [
            (theirs, 0, 0)
        ]


def test_a_job_that_is_ended_from_outside_is_recorded_in_its_own_workspace(database, job_ids):
    with database.write() as session:
        jobs.cancel(session, job_ids[1], "service")
    with workspaces.inside("theirs"), database.read() as session:
        assert session.scalars(select(TotalRow.status)).all() == ["cancelled"]
        assert "job.cancelled" in session.scalars(select(AuditRow.action)).all()


def test_a_query_that_cannot_be_confined_fails(database):
    of_the_api = Database(database.url.render_as_string(hide_password=False), confined=True)
    for table in set(Base.metadata.sorted_tables) - {KeyRow.__table__}:
        with pytest.raises(StatementError, match="no workspace"), of_the_api.read() as session:
            session.execute(select(table))
    for statement in (text("SELECT id FROM jobs"), select(Table("loose", MetaData(), Column("id", Text)))):
        with pytest.raises(workspaces.Unconfined), workspaces.inside("ours"), of_the_api.read() as session:
            session.execute(statement)
    of_the_api.close()
