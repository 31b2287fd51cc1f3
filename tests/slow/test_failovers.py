"""PostgreSQL and Redis as a bank runs them: with failovers, passwords and a pooler."""

import socket
import time

import pytest
from sqlalchemy import select, text

from tailcap_app.queue import JobQueue
from tailcap_app.store import schema
from tailcap_app.store.database import OUTAGE, Database
from tailcap_app.store.tables import TaskRow
from tests.support import Service, disks, faults, loan_book, until
from tests.support.answers import refused
from tests.support.backends import Backends
from tests.support.service import figures

SMALL = {"method": "plain", "scenarios": 1000}
LARGE = {"method": "plain", "scenarios": 750_000, "seed": 7}


@pytest.fixture(scope="module")
def backends():
    with Backends() as started:
        yield started


@pytest.fixture(scope="module")
def service(backends, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), **backends.settings()) as started:
        started.book = started.upload(loan_book(2000))
        started.undisturbed = figures(started.result(started.submit(started.book, **LARGE)))
        yield started


def who_logged(service, words):
    return {line["pid"] for line in service.log() if words in line["message"]}


def test_every_process_follows_a_redis_failover_and_says_so(service, backends):
    [api], [worker] = (service.children(module) for module in ("tailcap_app.server", "tailcap_worker.process"))
    job_id = service.submit(service.book, **LARGE)
    until(service.horses)
    backends.fail_over_redis()
    later = service.submit(service.book, **SMALL)
    assert figures(service.result(job_id)) == service.undisturbed
    service.result(later)
    service.wait_until_ready()
    assert who_logged(service, "read-only replica") >= {api.pid, worker.pid, service.process.pid}
    until(lambda: backends.redis.pubsub_numsub("tailcap:changes")[0][1] == 1, 10)


def test_a_wrong_redis_password_is_named_and_not_shown(backends, tmp_path):
    settings = backends.settings()
    settings["redis_url"] += "&username=nobody&password=wrong-word"
    with Service(tmp_path, workers=0, **settings) as service:
        assert "password" in refused(service.client.get("/readyz"), 503)["detail"]
        until(lambda: service.process.pid in who_logged(service, "refuses the user or password"))
        assert "wrong-word" not in service.log_text()


def test_a_read_only_postgres_gives_503_and_the_worker_waits(service, backends):
    job_id = service.submit(service.book, **LARGE)
    until(service.horses)
    with faults.postgres_read_only(backends):
        for answer in (
            service.client.get("/readyz"),
            service.client.post("/v1/jobs", json={"portfolio_id": service.book}),
        ):
            assert "read-only" in refused(answer, 503)["detail"]
        until(lambda: any("A worker is held up. The database is read-only" in t for t in troubles(service)))
        assert service.job(job_id)["status"] == "running"
    assert figures(service.result(job_id)) == service.undisturbed
    assert service.job(job_id)["attempts"] == 1


def troubles(service):
    return JobQueue(service.given["redis_url"]).troubles()


@pytest.mark.skipif(not disks.CAN_MOUNT, reason="mounting a disk takes root")
def test_a_full_postgres_disk_is_named_and_the_job_goes_on(tmp_path):
    with (
        disks.small_disk(64) as disk,
        Backends() as backends,
        Service(tmp_path, **backends.settings(disk=disk)) as service,
    ):
        book = service.upload(loan_book(2000))
        with disks.full(disk):
            assert "full" in refused(service.client.post("/v1/portfolios", content=loan_book(2000)), 503)["detail"]
        job_id = service.submit(book, **LARGE)
        until(service.horses)
        with disks.full(disk):
            until(lambda: "disk is full" in service.client.get("/readyz").json().get("detail", ""), pause=0.1)
        service.result(job_id)
        service.wait_until_ready()


def test_behind_pgbouncer_a_frozen_transaction_loses_its_lock_and_jobs_run(backends, tmp_path):
    settings = backends.settings()
    with backends.pgbouncer(settings["database_url"]) as url:
        frozen, other = Database(url, idle_seconds=0.5), Database(url, lock_seconds=20)
        schema.upgrade(other)
        with pytest.raises(OUTAGE), frozen.write() as session:
            session.execute(text("LOCK TABLE tasks"))
            with other.write() as waiting:
                waiting.execute(select(TaskRow))
        with other.read() as session:  # and nothing is left in a session that others share
            assert session.scalar(text("SHOW idle_in_transaction_session_timeout")) == "0"
        frozen.close(), other.close()
        with Service(tmp_path, **settings | {"database_url": url}) as service:
            service.result(service.submit(service.upload(loan_book(2000)), **LARGE))


def test_connect_timeout_in_the_url_is_respected():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        database = Database(f"postgresql://me@127.0.0.1:{silent.getsockname()[1]}/name?connect_timeout=5")
        began = time.monotonic()
        with pytest.raises(OUTAGE, match="timeout"), database.read() as session:
            session.execute(select(1))
    assert time.monotonic() - began > 4.5  # our own is 3


@pytest.mark.parametrize("words", [["serve"], ["migrate"], ["keys", "list"]])
def test_sql_ascii_gets_one_plain_line(backends, tmp_path, words):
    settings = backends.settings("ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0")
    ran = Service(tmp_path, **settings).command(*words)
    assert (ran.returncode, "Traceback" in ran.stderr) == (1, False)
    assert "encoding is SQL_ASCII" in ran.stderr
