"""Stresses and attributions keep the promises of a capital job."""

import json
from datetime import timedelta

import pytest
from sqlalchemy import select, update

from tailcap_app.store.tables import JobRow, TaskRow, now
from tailcap_worker.housekeeping import tidy
from tests.support import faults, loan_book, until
from tests.support.answers import refused

CASES = [{"name": f"PDs × {factor}", "changes": {"shocks": [{"pd_factor": factor}]}} for factor in range(2, 8)]


@pytest.fixture(scope="module")
def service(new_service, receiver):
    with new_service(workers=2, lease_seconds=1.5, **receiver.settings()) as started:
        yield started


@pytest.fixture(scope="module", params=["/v1/stresses", "/v1/attributions"])
def order(request, service):
    """A route and a body, whose shards each take long enough to be caught at work."""
    slow = {"method": "plain", "scenarios": 1_000_000, "seed": 1}
    books = [service.upload(loan_book(size)) for size in (400, 420)]
    if request.param == "/v1/stresses":
        return request.param, {"portfolio_id": books[0], "cases": CASES, **slow}
    first, second = (service.ended(service.submit(book, **slow))["id"] for book in books)
    return request.param, {"from_job": first, "to_job": second, "by": "sector"}


def post(service, order, **more):
    service.wait_until_ready()
    answer = service.client.post(order[0], json=order[1] | more)
    assert answer.status_code == 202, answer.text
    return answer.json()["id"]


def figures(service, order, job_id):
    assert service.ended(job_id)["status"] == "succeeded"
    return service.get(f"{order[0]}/{job_id}") | {"job_id": None}


def horses_on_shards(service, job_id):
    return service.horses(JobRow.id == job_id, TaskRow.number >= 0, TaskRow.done_by.is_(None))


def actions(service, job_id):
    return [entry["action"] for entry in service.everything("/v1/audit", subject=job_id)]


def test_workers_share_it_and_a_crash_changes_no_digit(service, order):
    calm = post(service, order)
    until(lambda: len(horses_on_shards(service, calm)) == 2)
    expected = figures(service, order, calm)

    job_id = post(service, order)
    faults.kill(until(lambda: horses_on_shards(service, job_id))[:1])
    assert figures(service, order, job_id) == expected
    assert (service.job(job_id)["attempts"], actions(service, job_id)) == (2, ["job.succeeded", "job.created"])


def test_a_cancel_ends_it_and_is_told_by_a_webhook(service, order, receiver):
    job_id = post(service, order, name="Quarter", callback_url=receiver.url + order[0])
    until(lambda: horses_on_shards(service, job_id))
    assert service.client.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    assert "cancelled" in refused(service.client.get(f"{order[0]}/{job_id}"), 409)["detail"]
    [call] = until(lambda: receiver.calls[order[0]])
    told = json.loads(call.body)
    assert (told["type"], told["data"]["id"], told["data"]["name"]) == ("job.cancelled", job_id, "Quarter")
    assert actions(service, job_id).count("job.cancelled") == 1


def test_a_repeat_queues_once_and_retention_takes_it_with_its_sources(service, order):
    path, body = order
    first, again = (service.client.post(path, json=body, headers={"Idempotency-Key": path}) for _ in range(2))
    assert (again.json(), again.headers["idempotent-replayed"]) == (first.json(), "true")
    job_id = service.ended(first.json()["id"])["id"]
    if "from_job" in body:
        refused(service.client.delete(f"/v1/jobs/{body['from_job']}"), 409)

    with service.database.write() as session:
        session.execute(update(JobRow).values(finished_at=now() - timedelta(days=2)))
    tidy(service.database, retention_days=1)
    with service.database.read() as session:
        assert session.scalars(select(JobRow.id)).all() == []
    assert actions(service, job_id)[0] == "job.deleted"
