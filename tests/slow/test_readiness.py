"""Jobs never wait while /readyz says ok: the service mends what it can, and names the cause of the rest."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest
from rq.suspension import resume, suspend
from sqlalchemy import exc, text

from tailcap_app.problems import SetupError
from tailcap_app.queue import connect
from tailcap_app.settings import Settings
from tailcap_app.store import schema
from tailcap_app.store.database import OUTAGE
from tailcap_worker.children import QueueServer
from tests.support import Service, disks, faults, loan_book, until
from tests.support.answers import refused
from tests.support.service import figures, is_alive

SMALL = {"method": "plain", "scenarios": 1000}
LARGE = {"method": "plain", "scenarios": 750_000, "seed": 7}
OLD_SQLITE = Path(__file__).parents[2] / ".venvs" / "old-sqlite"

pytestmark = pytest.mark.sqlite


@pytest.fixture(scope="module")
def disk():
    if not disks.CAN_MOUNT:
        pytest.skip("mounting a disk takes root")
    with disks.small_disk(64) as mounted:
        yield mounted


@pytest.fixture(scope="module")
def started(new_service):
    with new_service(lease_seconds=1.5) as service:
        service.book = service.upload(loan_book(2000))
        yield service


@pytest.fixture
def service(started):
    started.wait_until_ready()
    return started


def logged(service, words):
    return any(words in line["message"] for line in service.log())


def not_ready(service, words):
    until(lambda: words in service.client.get("/readyz").json().get("detail", ""), 30, pause=0.1)


def test_a_deleted_socket_is_made_again(service):
    faults.delete_queue_socket(service)
    faults.kill(until(lambda: faults.all_horses(service)))
    service.result(service.submit(service.book, **SMALL))
    assert logged(service, "has lost its socket")


def test_a_socket_that_is_deleted_before_its_first_answer_is_missed_at_once(tmp_path):
    settings = Settings(data=tmp_path)
    with settings.serve_lock.open("w") as lock:
        server = QueueServer(settings, lock.fileno())
        try:
            until(settings.queue_socket.exists)
            shutil.rmtree(settings.queue_socket.parent)
            server.keep_alive()
            assert server.process.wait(5) == -signal.SIGKILL
        finally:
            server.ask_to_stop()


def test_a_frozen_idle_horse_is_replaced(service):
    [horse] = until(lambda: faults.all_horses(service))
    with faults.frozen(service, [horse]):
        service.result(service.submit(service.book, **SMALL))
        assert not is_alive(horse)
    assert logged(service, "horse is frozen")


def test_a_frozen_busy_horse_is_replaced_at_no_cost_in_attempts(service):
    job_id = service.submit(service.book, **LARGE)
    [horse] = until(service.horses)
    with faults.frozen(service, [horse]):
        job = service.ended(job_id)
        assert (job["status"], job["attempts"], is_alive(horse)) == ("succeeded", 1, False)


@pytest.mark.parametrize("module", ["tailcap_app.server", "tailcap_worker.process", "tailcap_worker.queue_server"])
def test_any_other_frozen_process_is_replaced(service, module):
    [process] = service.children(module)
    if module.endswith("queue_server"):
        [process] = process.children()
    with faults.frozen(service, [process]):
        until(lambda: not is_alive(process), 30)
    service.wait_until_ready()
    service.result(service.submit(service.book, **SMALL))


def test_tasks_that_no_worker_takes_make_it_not_ready_whatever_the_cause(service):
    with connect(Settings(data=service.given["data"]).queue_url) as queue:
        suspend(queue)  # rq's own switch, of which the service knows nothing
        faults.kill(until(lambda: faults.all_horses(service)))
        job_id = service.submit(service.book, **SMALL)
        not_ready(service, "no worker takes them")
        resume(queue)
    service.result(job_id)


def test_a_mistake_in_sql_is_no_outage(service):
    with pytest.raises(exc.OperationalError, match="syntax") as caught, service.database.read() as session:
        session.execute(text("SELECT count(*) FILTERED (WHERE 1) FROM jobs"))
    assert not isinstance(caught.value, OUTAGE)

    def rename(old, new):
        with service.database.write() as session:
            session.execute(text(f"ALTER TABLE tasks RENAME COLUMN {old} TO {new}"))

    rename("done_by", "gone")
    try:
        not_ready(service, "The reconciler fails with OperationalError")
        refused(service.client.post("/v1/jobs", json={"portfolio_id": service.book}), 500)
    finally:
        rename("gone", "done_by")
    assert not logged(service, "The store is down: no such column")


def test_a_full_data_disk_is_named_and_costs_no_work(service, disk, tmp_path):
    expected = figures(service.result(service.submit(service.book, **LARGE)))
    with Service(tmp_path, data=disk / "data") as cramped:
        book = cramped.upload(loan_book(2000))
        job_id = cramped.submit(book, **LARGE)
        until(cramped.horses)
        with disks.full(disk):
            not_ready(cramped, "disk is full")
            until(
                lambda: any(line["logger"] == "tailcap.tasks" and "full" in line["message"] for line in cramped.log())
            )
            assert "full" in refused(cramped.client.post("/v1/portfolios", content=loan_book()), 503)["detail"]
            assert cramped.job(job_id)["status"] == "running"
        assert figures(cramped.result(job_id)) == expected

        large_book = loan_book(100_000)
        with cramped.database.read() as session:  # use up the pages that the job freed, as they count as room
            until(lambda: cramped.upload(large_book) and not session.scalar(text("PRAGMA freelist_count")))
        with disks.full(disk, leaving=17 * 2**20):  # an upload may not take the room that jobs need
            assert "full" in refused(cramped.client.post("/v1/portfolios", content=large_book), 503)["detail"]
            cramped.result(cramped.submit(book, **SMALL))


def test_a_full_temporary_folder_is_named(disk, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(disk))
    content = loan_book(100_000)
    with Service(tmp_path, workers=0) as service:
        # No room for the body, as it is or in a form; then room for that, but not for what the reader makes of it.
        for leaving, body in (
            (0, {"content": content}),
            (0, {"files": {"file": content}}),
            (len(content) + 2**16, {"content": content}),
        ):
            with disks.full(disk, leaving):
                problem = refused(service.client.post("/v1/portfolios", **body), 503)
            assert problem["type"] == "urn:tailcap:temporary-folder-full"
        service.upload(content)
        assert len(service.everything("/v1/portfolios")) == 1


def test_jobs_run_on_the_sqlite_of_rhel_8(new_service, receiver, monkeypatch):
    if not (OLD_SQLITE.exists() or os.environ.get("CI")):
        pytest.skip("run scripts/old-sqlite first")
    monkeypatch.setenv("LD_LIBRARY_PATH", str(OLD_SQLITE))
    asked = [sys.executable, "-c", "import sqlite3; print(sqlite3.sqlite_version)"]
    assert subprocess.check_output(asked, text=True).strip() == "3.26.0"
    with new_service(retention_days=1, **receiver.settings()) as service:
        book = service.upload(loan_book(2000))
        job_id = service.submit(book, **LARGE, callback_url=f"{receiver.url}/old")
        until(lambda: faults.kill_horse(service))
        service.result(job_id)
        until(lambda: receiver.calls["/old"])
        service.result(service.submit(book, **SMALL, contributions=True))
        for path in ("/metrics", "/readyz", "/v1/jobs", "/v1/fits", "/v1/audit"):
            assert service.client.get(path).status_code == 200
        assert service.client.delete(f"/v1/jobs/{job_id}").status_code == 204
        assert [line for line in service.log() if "exception" in line] == []


def test_an_older_sqlite_is_refused_by_name(new_service, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(SetupError, match=r"needs 3\.26"):
        schema.upgrade(new_service().database)
