"""Webhooks, checked by the Standard Webhooks library."""

from itertools import pairwise

import pytest
from sqlalchemy import func, select, update
from standardwebhooks import Webhook

from tailcap_app.store.tables import JobRow, WebhookRow, now
from tailcap_worker import webhooks
from tailcap_worker.leases import MAX_ATTEMPTS
from tests.support import faults, loan_book, until
from tests.support.answers import pointers
from tests.support.neighbours import Receiver

SMALL, ENDLESS = {"scenarios": 1000}, {"method": "plain", "scenarios": 10**11}


@pytest.fixture(scope="module")
def slow_receiver():
    with Receiver() as started:
        yield started


@pytest.fixture(scope="module")
def service(new_service, receiver, slow_receiver):
    hosts, secrets = (f"{getattr(receiver, name)} {getattr(slow_receiver, name)}" for name in ("host", "secret"))
    with new_service(webhook_hosts=hosts, webhook_secret=secrets) as started:
        yield started


@pytest.fixture(scope="module")
def book(service):
    return service.upload(loan_book(20))


def calls(receiver, path, count=1):
    return until(lambda: len(receiver.calls[path]) >= count and receiver.calls[path])


def verified(receiver, call):
    return Webhook(receiver.secret).verify(call.body, call.headers)


def settled(service, job_id):
    """The last entry of the audit log on its webhook, once that has left the outbox."""
    actions = until(
        lambda: [e["action"] for e in service.everything("/v1/audit", subject=job_id) if "webhook" in e["action"]]
    )
    with service.database.read() as session:
        assert session.scalar(select(func.count()).where(WebhookRow.job_id == job_id)) == 0
    [action] = actions
    return action


def test_each_way_of_ending_is_told_once_under_either_secret(service, book, receiver, slow_receiver):
    ids = {"succeeded": service.submit(book, **SMALL, callback_url=f"{receiver.url}/succeeded")}
    ids["cancelled"] = service.submit(book, **ENDLESS, callback_url=f"{receiver.url}/cancelled")
    for _ in range(2):
        service.client.post(f"/v1/jobs/{ids['cancelled']}/cancel")
    ids["failed"] = service.submit(book, **ENDLESS, callback_url=f"{receiver.url}/failed")
    for _ in range(MAX_ATTEMPTS):
        faults.kill(until(lambda: service.horses(JobRow.id == ids["failed"])))

    for status, job_id in ids.items():
        assert settled(service, job_id) == "webhook.delivered"
        [call] = receiver.calls[f"/{status}"]
        job = service.get(f"/v1/jobs/{job_id}", view="status")
        expected = {"type": f"job.{status}", "timestamp": job["finished_at"], "data": job}
        assert verified(receiver, call) == verified(slow_receiver, call) == expected


def test_a_failed_call_is_repeated_ever_later_and_no_redirect_is_followed(service, book, receiver):
    receiver.statuses["/flaky?token=private"] = [500, 307, 404]
    job_id = service.submit(book, **SMALL, callback_url=f"{receiver.url}/flaky?token=private")
    made = calls(receiver, "/flaky?token=private", 4)
    assert settled(service, job_id) == "webhook.delivered"
    assert len({(call.headers["webhook-id"], verified(receiver, call)["data"]["id"]) for call in made}) == 1
    assert all(later.at - earlier.at >= 0.8 * 2**number for number, (earlier, later) in enumerate(pairwise(made)))
    assert receiver.calls["/redirected"] == []
    assert "it answered 307" in service.log_text() and "private" not in service.log_text()


def test_a_host_that_is_not_listed_is_refused_and_never_called(service, book):
    with Receiver() as unlisted:
        answer = service.client.post("/v1/jobs", json={"portfolio_id": book, "callback_url": unlisted.url})
        assert pointers(answer) == ["/callback_url"] and "TAILCAP_WEBHOOK_HOSTS" in answer.text

        with service.database.write() as session:  # as if the list had had it when the job was accepted
            long_ago = now() - webhooks.GIVE_UP_AFTER
            session.add(WebhookRow(id="msg_1", created_at=long_ago, job_id="job_1", url=unlisted.url, body="{}"))
        assert settled(service, "job_1") == "webhook.abandoned"
        assert not unlisted.calls


def test_a_call_outlives_its_job_and_a_kill_of_the_whole_service(service, book, receiver):
    receiver.statuses["/killed"] = [Receiver.HANG]
    job_id = service.submit(book, **SMALL, callback_url=f"{receiver.url}/killed")
    calls(receiver, "/killed")
    assert service.client.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert "tailcap_webhooks_waiting 1.0" in service.client.get("/metrics").text
    faults.kill_everything(service)
    first, second = calls(receiver, "/killed", 2)
    assert (first.headers["webhook-id"], first.body) == (second.headers["webhook-id"], second.body)
    assert settled(service, job_id) == "webhook.delivered"


def test_a_receiver_that_hangs_holds_up_neither_jobs_nor_other_receivers(service, book, receiver, slow_receiver):
    slow_receiver.statuses["/"] = [Receiver.HANG] * 1000
    stuck = [service.submit(book, **SMALL, callback_url=f"{slow_receiver.url}/") for _ in range(20)]
    assert {service.ended(job_id)["status"] for job_id in stuck} == {"succeeded"}
    assert settled(service, service.submit(book, **SMALL, callback_url=f"{receiver.url}/prompt")) == "webhook.delivered"
    assert len({call.headers["webhook-id"] for call in slow_receiver.calls["/"]}) < len(stuck)

    until(lambda: "did not answer within" in service.log_text())
    slow_receiver.statuses["/"].clear()
    with service.database.write() as session:
        session.execute(update(WebhookRow).values(due_at=0))
    assert {settled(service, job_id) for job_id in stuck} == {"webhook.delivered"}
