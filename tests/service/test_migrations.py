"""The rows of the released store go through every migration, on either database."""

import json

import pytest
from alembic import command
from sqlalchemy import MetaData, create_engine, func, select

from tailcap.measures.contribution_tables import ContributionTables
from tailcap_app.jobs import queries as jobs
from tailcap_app.problems import SetupError
from tailcap_app.store import blobs, schema, workspaces
from tailcap_app.store.tables import Base, JobRow, ResultRow, RunRow, TaskRow
from tests.support.record_store import STORES, kept_json, restore

EXPECTED = kept_json(STORES / "0.1.0" / "expected.json.gz")
PARTS = ("result", "distribution", "contributions")


@pytest.fixture
def released(new_service, tmp_path):
    """A store at the first schema with the released rows, and the queued job left half done."""
    restore(STORES / "0.1.0", tmp_path / "data")
    source, tables = create_engine(f"sqlite:///{tmp_path}/data/tailcap.db"), MetaData()
    database = new_service().database
    if database.file:
        database.file.parent.mkdir()
    with database.write() as session, source.connect() as recorded:
        command.upgrade(schema.configuration(session.connection()), "0001")
        tables.reflect(recorded, only=lambda name, _: name != "alembic_version")
        for table in tables.sorted_tables:
            for row in recorded.execute(select(table)).mappings():
                session.execute(table.insert().values(dict(row)))
        run = {"engine_version": "0.1.0", "fit_id": "", "fit_seconds": 1, "plan": "{}", "checkpoint": b"half"}
        session.execute(tables.tables["runs"].insert().values(job_id=EXPECTED["queued"], **run))
    source.dispose()
    yield database
    database.close()


def test_results_contributions_and_unfinished_jobs_come_through(released):
    schema.upgrade(released, asked=True)
    with released.read() as session:
        assert session.scalars(select(JobRow.kind)).all() == ["capital"] * 4
        assert session.execute(select(RunRow.job_id, RunRow.engine_version)).all() == [(EXPECTED["queued"], "0.1.0")]
        assert session.scalars(select(TaskRow.job_id)).all() == [EXPECTED["queued"]]
    for job_id in EXPECTED["succeeded"]:
        answers = {part: EXPECTED["answers"][f"/v1/jobs/{job_id}/{part}"] for part in PARTS}
        row = jobs.result_of(released, job_id)
        assert (json.loads(row.result), json.loads(row.distribution)) == (answers["result"], answers["distribution"])
        tables = ContributionTables.from_bytes(
            blobs.get(released, jobs.attachment_of(released, job_id, "contributions"))
        )
        assert tables.table("position")["es"].to_pylist() == [item["es"] for item in answers["contributions"]["items"]]

        jobs.remove(released, job_id, "me")
        with released.read() as session:
            assert session.get(ResultRow, job_id) is None, "the rebuilt table has lost its cascade"


@pytest.mark.postgres
def test_a_shared_store_is_not_migrated_unasked(released):
    with pytest.raises(SetupError, match="tailcap migrate"):
        schema.upgrade(released)


def test_all_that_the_release_stored_is_in_the_default_workspace(released):
    def counts(tables):
        with released.read() as session:
            return {table.name: session.scalar(select(func.count()).select_from(table)) for table in tables}

    with released.read() as session:
        (old := MetaData()).reflect(session.connection(), only=lambda name, _: name != "alembic_version")
    before = counts(old.sorted_tables)
    schema.upgrade(released, asked=True)
    tables = [Base.metadata.tables[name] for name in before]
    with workspaces.inside("default"):
        assert counts(tables) == before
    with workspaces.inside("another"):
        assert [name for name, count in counts(tables).items() if count] == ["api_keys"]
