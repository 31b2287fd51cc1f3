"""Real processes are killed under a running job, which must still end once, with an undisturbed run's figures."""

import signal
from collections import Counter

import pytest
from sqlalchemy import select, update

from tailcap_app.store.tables import FitRow, RunRow, TaskRow
from tests.support import faults, loan_book, until
from tests.support.answers import refused
from tests.support.service import figures, is_alive

# Several shards' worth of work.
LARGE = {"method": "plain", "scenarios": 750_000, "seed": 7}
SMALL = {"scenarios": 1000, "seed": 7}


@pytest.fixture(scope="module")
def started(new_service):
    with new_service(lease_seconds=1.5, log_level="debug") as service:
        yield service


@pytest.fixture
def victim(started):
    started.wait_until_ready()
    return started


@pytest.fixture(scope="module")
def book(started):
    return started.upload(loan_book(2000))


@pytest.fixture(scope="module")
def undisturbed(started, book):
    return figures(started.result(started.submit(book, **LARGE)))


def shards_done(service, job_id):
    """The process that simulated each shard, as often as one was kept."""
    return [(line["shard"], line["pid"]) for line in service.log() if "shard" in line and line["job_id"] == job_id]


def caught_in_a_shard(service, job_id):
    """The job's horse, frozen while it holds a shard. So whatever happens to it next costs exactly one attempt."""
    held = select(TaskRow.holder).where(TaskRow.job_id == job_id, TaskRow.number >= 0)

    def catch():
        for horse in service.horses():
            faults.freeze(service, [horse])
            with service.database.read() as session:
                if any(str(holder).endswith(f":{horse.pid}") for holder in session.scalars(held)):
                    return horse
            horse.resume()
        return None

    return until(catch)


@pytest.fixture
def running(victim, book, undisturbed):
    """A large job with at least one shard done."""
    job_id = victim.submit(book, **LARGE)
    until(lambda: shards_done(victim, job_id))
    return job_id


@pytest.fixture
def ends_well(victim, undisturbed):
    def check(job_id, attempts):
        assert figures(victim.result(job_id)) == undisturbed
        assert victim.job(job_id)["attempts"] == attempts
        assert [entry["action"] for entry in victim.everything("/v1/audit", subject=job_id)] == [
            "job.succeeded",
            "job.created",
        ]
        assert set(Counter(shard for shard, _ in shards_done(victim, job_id)).values()) == {1}, "a shard was done twice"

    return check


def test_the_work_horse_is_killed(victim, running, ends_well):
    faults.kill([caught_in_a_shard(victim, running)])
    ends_well(running, attempts=2)


def test_the_worker_is_killed(victim, running, ends_well):
    horse = caught_in_a_shard(victim, running)
    assert faults.kill_worker(victim)
    until(lambda: not is_alive(horse), seconds=2)
    ends_well(running, attempts=2)


def test_the_api_is_killed(victim, running, ends_well):
    assert faults.kill_api(victim)
    victim.wait_until_ready()
    ends_well(running, attempts=1)


def test_everything_is_killed_at_once(victim, running, ends_well):
    caught_in_a_shard(victim, running)
    faults.kill_everything(victim)
    ends_well(running, attempts=2)


def test_the_queue_restarts_empty_and_jobs_are_accepted_meanwhile(victim, backends, book, running, ends_well):
    with faults.queue_down(victim, backends):
        assert "queue" in refused(victim.client.get("/readyz"), 503)["detail"]
        accepted = victim.submit(book, **SMALL)
        assert "tailcap_queue_up 0.0" in victim.client.get("/metrics").text
    victim.result(accepted)
    ends_well(running, attempts=1)
    victim.wait_until_ready()


@pytest.mark.postgres
def test_postgres_restarts_and_callers_get_503_meanwhile(victim, backends, book, running, ends_well):
    def outages_logged():
        return sum(line["logger"] == "tailcap.reconciler" and "down" in line["message"] for line in victim.log())

    with faults.postgres_down(backends):
        for answer in (
            victim.client.get(f"/v1/jobs/{running}"),
            victim.client.post("/v1/jobs", json={"portfolio_id": book}),
            victim.client.get("/readyz"),
        ):
            refused(answer, 503)
            assert "retry-after" in answer.headers
        assert victim.get("/healthz")["status"] == "ok"
        until(lambda: outages_logged() > 6)  # longer than a lease
    ends_well(running, attempts=1)


def test_a_job_that_keeps_killing_its_worker_fails_and_says_why(victim, book):
    job_id = victim.submit(book, method="plain", scenarios=10**10)
    for _ in range(3):
        faults.kill([caught_in_a_shard(victim, job_id)])
    job = victim.ended(job_id)
    assert (job["status"], job["attempts"], job["error"]["type"]) == ("failed", 3, "urn:tailcap:worker-lost")
    assert "3 attempts" in job["error"]["detail"]
    assert "SIGKILL" in job["error"]["detail"]
    assert 'tailcap_job_failures_total{reason="worker-lost"} 1.0' in victim.client.get("/metrics").text
    victim.result(victim.submit(book, **SMALL))


def test_a_calculation_that_raises_fails_its_job_at_once(victim):
    portfolio_id = victim.upload(loan_book(10))
    fit_id = victim.result(victim.submit(portfolio_id, **SMALL))["run"]["fit_id"]
    with victim.database.write() as session:
        session.execute(update(FitRow).filter_by(id=fit_id).values(plan="damaged"))
    job = victim.ended(victim.submit(portfolio_id, **SMALL))
    assert (job["status"], job["attempts"], job["error"]["type"]) == ("failed", 1, "urn:tailcap:calculation-failed")
    assert any("exception" in line for line in victim.log() if line.get("job_id") == job["id"])


def test_work_that_another_version_left_is_done_afresh(victim, running, undisturbed):
    with faults.frozen(victim, [caught_in_a_shard(victim, running)]), victim.database.write() as session:
        session.execute(update(RunRow).values(engine_version="0.0.1", checkpoint=b"in another layout"))
        session.execute(update(TaskRow).filter_by(job_id=running, holder=None).values(tally=b"in another layout"))
    assert figures(victim.result(running)) == undisturbed


def test_sigterm_drains_and_the_job_goes_on_after_a_restart(victim, running, ends_well):
    family = victim.family()
    victim.process.send_signal(signal.SIGTERM)
    assert victim.process.wait(30) == 0
    assert not any(map(is_alive, family))
    victim.start()
    ends_well(running, attempts=1)


def test_two_workers_share_a_job_and_a_frozen_ones_late_work_is_refused(victim, book, ends_well):
    second = victim.launch("worker")
    try:
        until(lambda: victim.get("/readyz")["workers"] == 2)
        shared = victim.submit(book, **LARGE)
        ends_well(shared, attempts=1)
        assert len({pid for _, pid in shards_done(victim, shared)}) == 2

        job_id = victim.submit(book, **LARGE)
        horse = caught_in_a_shard(victim, job_id)
        with faults.frozen(victim, [*horse.parents()[:2][::-1], horse]):
            victim.result(job_id)
        until(lambda: any(line["pid"] == horse.pid and "another worker" in line["message"] for line in victim.log()))
        ends_well(job_id, attempts=2)
    finally:
        second.terminate()
        assert second.wait(30) == 0
