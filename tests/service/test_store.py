import io
import os
import time
from datetime import timedelta

import psutil
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import delete, func, select, text, update

from tailcap_app.fits import queries as fits
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.schemas import JobProgress, JobRequest, Submission
from tailcap_app.problems import Refusal, SetupError, problem
from tailcap_app.queue import JobQueue
from tailcap_app.settings import Settings
from tailcap_app.store import blobs, keys, schema
from tailcap_app.store.database import Database
from tailcap_app.store.tables import AnswerRow, Base, Chunk, FitRow, JobRow, PortfolioRow, TaskRow, new_id, now
from tailcap_worker import housekeeping, reconciler
from tailcap_worker.leases import Lease, LeaseLost
from tests.support import faults, until
from tests.support.service import is_alive

DONE = JobProgress(stage="done", fraction=1)
RESULT = {"attachments": {}, "result": "{}", "distribution": "{}", "plan": "{}"}


def count(database, table):
    with database.read() as session:
        return session.scalar(select(func.count()).select_from(table))


def write(database, action, *arguments, **options):
    with database.write() as session:
        return action(session, *arguments, **options)


def change(database, table, **values):
    write(database, lambda session: session.execute(update(table).values(**values)))


def accept(database, request, **sources):
    submission = Submission(request, request.portfolio_id, request.fit_id, sources)
    return write(database, jobs.accept, "capital", submission, "me", 10)


def reread(database, job):
    with database.read() as session:
        return session.get(JobRow, job.id)


@pytest.fixture
def job(database):
    summary = {"positions": 1, "obligors": 1, "exposure": 1, "sha256": "", "groupings": [], "warnings": []}
    summary["options"] = {}
    row = PortfolioRow(id=new_id("pf"), created_by="me", blob_id=blobs.put(database, io.BytesIO(b"x")), **summary)
    write(database, lambda session: session.add(row))
    return accept(database, JobRequest(portfolio_id=row.id))


@pytest.fixture
def take_back(database, tmp_path):
    return lambda: reconciler.take_back(database, JobQueue(f"unix://{tmp_path}/none"), max_job_seconds=100)


def test_the_migrations_give_the_tables_that_the_code_declares(database):
    with database.read() as session:
        context = MigrationContext.configure(session.connection(), opts={"compare_server_default": True})
        assert compare_metadata(context, Base.metadata) == []


def test_a_data_folder_may_have_any_name(tmp_path):
    folder = tmp_path / "what? 100%25 #1"
    schema.upgrade(Database(Settings(data=folder, database_url=None).store_url))
    assert (folder / "tailcap.db").exists()


def test_a_store_of_a_later_version_is_refused(database):
    write(database, lambda session: session.execute(text("UPDATE alembic_version SET version_num = '9999'")))
    with pytest.raises(SetupError, match="later tailcap"):
        schema.upgrade(database, asked=True)


def test_a_transaction_that_fails_leaves_nothing(database):
    with pytest.raises(SetupError, match="already"), database.write() as session:
        keys.create(session, "twice", keys.Role.READER)
        session.flush()
        keys.create(session, "twice", keys.Role.READER)
    assert write(database, keys.all_keys) == []


@pytest.mark.parametrize("size", [0, blobs.CHUNK_BYTES, 2 * blobs.CHUNK_BYTES + 1])
def test_a_blob_comes_back_whole_until_it_is_discarded(database, size):
    data = os.urandom(size)
    blob_id = blobs.put(database, io.BytesIO(data))
    assert blobs.get(database, blob_id) == data
    blobs.discard(database, blob_id)
    assert count(database, Chunk) == 0
    with pytest.raises(Refusal):
        blobs.get(database, blob_id)


def test_a_task_has_one_holder_and_an_expired_holder_cannot_write(database, job, take_back):
    late, heir = Lease(job.id, "late/1", 60), Lease(job.id, "heir/1", 60)
    assert write(database, late.claim)
    take_back()
    assert write(database, heir.claim) is None

    change(database, TaskRow, lease_until=0)
    take_back()
    assert write(database, heir.claim)
    with pytest.raises(LeaseLost):
        write(database, late.succeed, DONE, **RESULT)
    write(database, heir.succeed, DONE, **RESULT)
    with pytest.raises(LeaseLost):
        write(database, heir.fail, problem(500, "too late"))
    assert (reread(database, job).status, reread(database, job).attempts) == ("succeeded", 2)


def test_a_claim_whose_answer_was_lost_gives_the_same_task_again(database, job):
    lease = Lease(job.id, "worker/1", 60)
    _, first = write(database, lease.claim)
    write(database, lambda session: session.add(TaskRow(job_id=job.id, number=first.number - 1)))
    _, again = write(database, lease.claim)
    assert (again.number, again.claimed_at, reread(database, job).attempts) == (first.number, first.claimed_at, 1)


@pytest.mark.postgres
def test_a_connection_that_the_server_closed_is_replaced_unnoticed(database, backends):
    with database.read() as session:
        backend = psutil.Process(session.scalar(select(func.pg_backend_pid())))
    with faults.postgres_down(backends):
        until(lambda: not is_alive(backend))
    assert count(database, JobRow) == 0


def test_three_dead_horses_in_turn_fail_a_job_even_on_different_shards(database, job):
    def die(*shards):
        write(database, lambda session: session.execute(delete(TaskRow)))
        write(database, lambda session: session.add_all(TaskRow(job_id=job.id, number=number) for number in shards))
        leases = [Lease(job.id, f"horse/{number}", 60) for number in shards]
        for lease in leases:
            write(database, lease.claim)
        time.sleep(0.002)  # SQLite's clock counts milliseconds
        for lease in leases:
            write(database, lease.release, "its process was killed")
        return reread(database, job).status

    assert [die(0, 1, 2), die(3), die(4)] == ["running", "running", "failed"]


def test_a_cancelled_job_takes_no_result(database, job):
    lease = Lease(job.id, "worker/1", 60)
    write(database, lease.claim)
    write(database, jobs.cancel, job.id, "me")
    with pytest.raises(LeaseLost):
        write(database, lease.succeed, DONE, **RESULT)
    assert reread(database, job).status == "cancelled"


def test_a_step_that_never_ends_fails_its_job(database, job, take_back):
    write(database, Lease(job.id, "worker/1", 60).claim)
    change(database, TaskRow, claimed_at=0)
    take_back()
    assert reread(database, job).error["type"] == "urn:tailcap:run-time-limit"


def test_housekeeping_removes_old_answers_and_unclaimed_blobs_only(database, job):
    blobs.put(database, io.BytesIO(b"an upload that never finished"))
    answer = AnswerRow(caller="me", key="1", fingerprint="", status=200, body="")
    write(database, lambda session: session.add(answer))
    housekeeping.tidy(database, retention_days=None)
    assert (count(database, Chunk), count(database, AnswerRow)) == (2, 1)
    for table in (Chunk, AnswerRow, PortfolioRow):
        change(database, table, created_at=now() - timedelta(days=2))
    housekeeping.tidy(database, retention_days=None)
    assert (count(database, Chunk), count(database, AnswerRow), count(database, PortfolioRow)) == (1, 0, 1)


def test_retention_keeps_what_a_recent_job_needs(database, job):
    long_ago, tables = now() - timedelta(days=31), (JobRow, PortfolioRow, FitRow, Chunk)
    write(database, fits.keep, "key", "{}", job)
    for table in tables:
        change(database, table, created_at=long_ago)
    write(database, jobs.cancel, job.id, "me")
    housekeeping.tidy(database, retention_days=30)
    assert [count(database, table) for table in tables] == [1, 1, 1, 1]
    change(database, JobRow, finished_at=long_ago)
    housekeeping.tidy(database, retention_days=30)
    assert [count(database, table) for table in tables] == [0, 0, 0, 0]


def test_retention_keeps_a_job_as_long_as_one_that_is_made_from_it(database, job):
    long_ago = now() - timedelta(days=31)
    later = accept(database, JobRequest(portfolio_id=job.portfolio_id), source=job.id)
    write(database, jobs.cancel, job.id, "me")
    change(database, JobRow, finished_at=long_ago)
    write(database, jobs.cancel, later.id, "me")
    housekeeping.tidy(database, retention_days=30)
    assert count(database, JobRow) == 2
    change(database, JobRow, finished_at=long_ago)
    housekeeping.tidy(database, retention_days=30)
    assert count(database, JobRow) == 0


def test_retention_keeps_a_fit_that_a_job_names_whatever_else_its_request_holds(database, job):
    named, _ = (write(database, fits.keep, key, "{}", job) for key in ("named", "abandoned"))
    change(database, FitRow, created_at=now() - timedelta(days=31), portfolio_id="deleted")
    model = {"pd_by_rating": {"PostgreSQL cannot look into JSON that holds \0": 0.1}}
    accept(database, JobRequest(portfolio_id=job.portfolio_id, fit_id=named.id, model=model))
    housekeeping.tidy(database, retention_days=30)
    with database.read() as session:
        assert session.scalars(select(FitRow.id)).all() == [named.id]
