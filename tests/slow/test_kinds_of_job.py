"""A kind of job that the service has never heard of keeps all the promises of a capital job."""

import json
import time
from pathlib import Path

import psutil
import pytest
from sqlalchemy import select

from tailcap_app.store.tables import AttachmentRow, Chunk
from tailcap_worker.tasks import PREVIEW_SECONDS
from tailcap_worker.work import TURN_SECONDS
from tests.support import faults, loan_book, until
from tests.support.answers import pointers, refused
from tests.support.compatibility import breaks, released_document
from tests.support.service import is_alive

TOY_KIND = Path(__file__).parents[1] / "support" / "toy_kind"
CASES = [5, 3, 8, 1]
RESULT = {"squares": [25, 9, 64, 1], "positions": 20}


@pytest.fixture(scope="module")
def service(new_service, receiver):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(TOY_KIND))
        with new_service(workers=2, lease_seconds=1.5, **receiver.settings()) as started:
            yield started


@pytest.fixture
def body(service, tmp_path):
    service.wait_until_ready()
    book = service.upload(loan_book(20))
    first, second = (service.ended(service.submit(book, scenarios=1000))["id"] for _ in range(2))
    yield {"from_job": first, "to_job": second, "cases": CASES, "gate": str(tmp_path)}
    (tmp_path / "open").touch()


def post(service, body):
    answer = service.client.post("/v1/squares", json=body)
    assert answer.status_code == 202, answer.text
    assert answer.headers["location"] == f"/v1/jobs/{answer.json()['id']}"
    return answer.json()["id"]


def started(gate, count):
    """The case and the process of each shard that has begun, once there are so many."""

    def marks():
        found = [tuple(map(int, mark.name.split("."))) for mark in gate.glob("*.*")]
        return len(found) >= count and found

    return until(marks)


def ends_well(service, job_id, attempts):
    job = service.ended(job_id)
    assert (job["status"], job["attempts"], job["progress"]["stage"]) == ("succeeded", attempts, "done")
    assert service.get(f"/v1/squares/{job_id}") == RESULT
    assert [entry["action"] for entry in service.everything("/v1/audit", subject=job_id)] == [
        "job.succeeded",
        "job.created",
    ]


def test_cases_run_side_by_side_and_come_together_in_order(service, body, tmp_path):
    job_id = post(service, body)
    assert len({psutil.Process(pid).ppid() for _, pid in started(tmp_path, 2)}) == 2
    assert refused(service.client.get(f"/v1/squares/{job_id}"), 409)["type"] == "urn:tailcap:no-result"

    time.sleep(PREVIEW_SECONDS)
    (tmp_path / f"open{CASES[1]}").touch()
    until(lambda: service.job(job_id)["progress"]["fraction"] == 1 / len(CASES))
    with service.client.stream("GET", f"/v1/jobs/{job_id}/events") as stream:
        (tmp_path / "open").touch()
        *_, event, data = filter(None, stream.iter_lines())
    assert event == "event: end"
    assert json.loads(data.removeprefix("data: "))["request"] == body
    ends_well(service, job_id, attempts=1)
    assert sorted(case for case, _ in started(tmp_path, 4)) == sorted(CASES)
    assert service.client.get(f"/v1/jobs/{job_id}/report").text == "<p>99</p>"


def test_progress_is_shown_after_making_way_for_another_job(service, body, tmp_path):
    job_id = post(service, body)
    started(tmp_path, 2)
    time.sleep(TURN_SECONDS)
    other = post(service, body | {"cases": []})
    (tmp_path / f"open{CASES[1]}").touch()
    assert service.ended(other)["status"] == "succeeded"
    until(lambda: service.job(job_id)["progress"]["fraction"] == 1 / len(CASES))


def test_its_end_is_told_by_a_webhook(service, body, tmp_path, receiver):
    (tmp_path / "open").touch()
    job_id = post(service, body | {"callback_url": f"{receiver.url}/squares"})
    [call] = until(lambda: receiver.calls["/squares"])
    told = json.loads(call.body)
    assert (told["type"], told["data"]["id"], told["data"]["kind"]) == ("job.succeeded", job_id, "squares")


def test_a_crash_costs_only_the_case_in_hand(service, body, tmp_path):
    (tmp_path / f"open{CASES[0]}").touch()
    job_id = post(service, body)
    horse = dict(started(tmp_path, 3))[CASES[1]]
    faults.kill([psutil.Process(horse)])
    (tmp_path / "open").touch()
    ends_well(service, job_id, attempts=2)
    assert sorted(case for case, _ in started(tmp_path, 5)) == sorted([*CASES, CASES[1]])


def test_a_worker_that_was_given_up_for_dead_is_fenced_off(service, body, tmp_path):
    job_id = post(service, body)
    horse = psutil.Process(started(tmp_path, 2)[0][1])
    with faults.frozen(service, [horse.parent(), horse]):
        (tmp_path / "open").touch()
        ends_well(service, job_id, attempts=2)
    until(lambda: any(line["pid"] == horse.pid and "another worker" in line["message"] for line in service.log()))
    ends_well(service, job_id, attempts=2)


def test_a_cancel_stops_every_case(service, body, tmp_path):
    job_id = post(service, body)
    horses = [psutil.Process(pid) for _, pid in started(tmp_path, 2)]
    job = service.client.post(f"/v1/jobs/{job_id}/cancel").json()
    assert (job["kind"], job["status"]) == ("squares", "cancelled")
    until(lambda: not any(map(is_alive, horses)))
    assert "cancelled" in refused(service.client.get(f"/v1/squares/{job_id}"), 409)["detail"]


def test_a_case_that_raises_fails_the_job(service, body):
    error = service.ended(post(service, body | {"cases": [-1]}))["error"]
    assert (error["type"], error["errors"][0]["pointer"]) == ("urn:tailcap:invalid-input", "/cases")


def test_bad_input_queues_nothing_and_a_repeat_queues_once(service, body):
    assert pointers(service.client.post("/v1/squares", json=body | {"cases": [1, 1]})) == ["/cases"]
    for field in ("from_job", "to_job"):
        assert pointers(service.client.post("/v1/squares", json=body | {field: "job_0"})) == [f"/{field}"]
    first, again = (service.client.post("/v1/squares", json=body, headers={"Idempotency-Key": "1"}) for _ in range(2))
    assert (again.json(), again.headers["idempotent-replayed"]) == (first.json(), "true")
    listed = service.everything("/v1/jobs", kind="squares", portfolio_id=first.json()["portfolio_id"])
    assert [job["id"] for job in listed] == [first.json()["id"]]


def test_lists_and_results_keep_the_kinds_apart(service, body):
    job = service.ended(post(service, body | {"cases": []}))
    assert service.get(f"/v1/squares/{job['id']}")["squares"] == []

    def listed(**query):
        return [found["kind"] for found in service.everything("/v1/jobs", portfolio_id=job["portfolio_id"], **query)]

    assert listed() == ["capital", "capital"]
    assert listed(kind=["capital", "squares"]) == ["squares", "capital", "capital"]
    assert pointers(service.client.get("/v1/jobs?kind=cubes")) == ["/kind"]
    for part in ("result", "distribution", "contributions"):
        problem = refused(service.client.get(f"/v1/jobs/{job['id']}/{part}"), 409)
        assert f"/v1/squares/{job['id']}" in problem["detail"]
    assert refused(service.client.get(f"/v1/squares/{body['to_job']}"), 409)["type"] == "urn:tailcap:other-kind"


def test_its_sources_last_as_long_as_it_does_and_its_attachments_no_longer(service, body):
    job_id = service.ended(post(service, body | {"cases": []}))["id"]
    assert job_id in refused(service.client.delete(f"/v1/jobs/{body['from_job']}"), 409)["detail"]
    with service.database.read() as session:
        blob_id = session.scalars(select(AttachmentRow.blob_id).filter_by(job_id=job_id)).one()
        for deleted in (job_id, body["from_job"], body["to_job"]):
            assert service.client.delete(f"/v1/jobs/{deleted}").status_code == 204
        assert session.scalars(select(Chunk.number).filter_by(blob_id=blob_id)).all() == []


def test_it_is_in_the_schema_and_takes_nothing_from_the_released_one(service):
    document = service.get("/openapi.json")
    assert {"SquaresRequest", "SquaresJob", "SquaresResult"} <= document["components"]["schemas"].keys()
    assert breaks(released_document("0.1.0"), document) == []
