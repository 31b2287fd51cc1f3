import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import tailcap
from tests.support import faults, loan_book, until
from tests.support.answers import pointers, refused
from tests.support.service import figures, is_alive

ENDLESS = {"method": "plain", "scenarios": 10**11}
T_COPULA = {"type": "student_t", "dof": 8}


@pytest.fixture
def endless_job(service, portfolio_id):
    job_id = service.submit(portfolio_id, **ENDLESS)
    until(lambda: service.job(job_id)["progress"]["stage"] == "simulating")
    yield job_id
    service.client.post(f"/v1/jobs/{job_id}/cancel")


def test_a_job_gives_the_digits_of_the_library_and_its_request_gives_them_again(service, portfolio_id):
    answer = service.client.post("/v1/jobs", json={"portfolio_id": portfolio_id, "precision": 0.02})
    assert answer.status_code == 202
    job = service.get(answer.headers["location"], wait=60)
    assert (job["status"], job["attempts"], job["error"], job["created_by"]) == ("succeeded", 1, None, "local")
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert (job["progress"]["stage"], job["progress"]["fraction"]) == ("done", 1)
    result = service.result(job["id"])
    assert (result["job_id"], result["run"]["seed"]) == (job["id"], job["request"]["seed"])

    again = service.submit(**job["request"])
    assert service.job(again)["request"] == job["request"]
    assert figures(service.result(again)) == figures(result)

    question = {name: value for name, value in job["request"].items() if not name.endswith("_id")}
    direct = tailcap.calculate(tailcap.read_portfolio(loan_book()), tailcap.Request(**question))
    assert figures(direct.result.model_dump(mode="json")) == figures(result)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"portfolio_id": "nowhere"}, "/portfolio_id"),
        ({"portfolio_id": "a\0b"}, "/portfolio_id"),
        ({"model_id": "nowhere"}, "/model_id"),
        ({"fit_id": ""}, "/fit_id"),
        ({"confidense": [0.99]}, "/confidense"),
        ({"confidence": [0.99, 99.9]}, "/confidence/1"),
        ({"precision": float("nan")}, "/precision"),
        ({"seed": 2**53}, "/seed"),
        ({"max_seconds": 1e6}, "/max_seconds"),
        ({"model": {"type": "student_t"}}, "/model/dof"),
        ({"model": {"pd_by_rating": {"A/B": 2}}}, "/model/pd_by_rating/A~1B"),
        ({"shortfall_risk": [{"loss": "polynomial", "gamma": 0, "level": 1}]}, "/shortfall_risk/0/gamma"),
        ({"method": "analytic"}, "/method"),
    ],
)
def test_what_is_plainly_wrong_is_refused_at_once(service, portfolio_id, fields, pointer):
    [found] = pointers(service.client.post("/v1/jobs", content=json.dumps({"portfolio_id": portfolio_id, **fields})))
    assert found.startswith(pointer)


@pytest.mark.parametrize(
    ("body", "word"),
    [
        (b"", "not valid JSON"),
        (b'{"seed": ', "not valid JSON"),
        (b"[]", "object"),
        (b'{"seed": 1, "seed": 2}', "twice"),
        (b'{"portfolio_id": "\\ud800"}', "Unicode"),
        (b'{"portfolio_id": "\xff"}', "Unicode"),
        (b'{"model": ' + b"[" * 20 + b"]" * 20 + b"}", "nested"),
        (b"[" * 100_000, "nested"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_broken_json_is_refused(service, body, word):
    assert word in refused(service.client.post("/v1/jobs", content=body), 422)["detail"]


def test_a_stored_model_stands_for_a_model(service, portfolio_id):
    nested = service.client.post("/v1/models", json={"name": "Heavy tails", "model": T_COPULA})
    flat = service.client.post("/v1/models", json={"name": "Heavy tails", **T_COPULA}).json()
    model = service.get(nested.headers["location"])
    assert (nested.status_code, model, flat["model"]) == (201, nested.json(), model["model"])
    assert service.get("/v1/models", page_size=2)["items"] == [flat, model]

    by_id = service.submit(portfolio_id, model_id=model["id"], scenarios=2000, seed=1)
    inline = service.submit(portfolio_id, model=T_COPULA, scenarios=2000, seed=1)
    again = service.submit(**service.job(by_id)["request"])
    assert figures(service.result(by_id)) == figures(service.result(inline)) == figures(service.result(again))

    both = {"portfolio_id": portfolio_id, "model_id": model["id"], "model": {"type": "gaussian"}}
    assert pointers(service.client.post("/v1/jobs", json=both)) == ["/model_id"]


def test_a_model_that_cannot_be_right_is_not_stored(service):
    factors = {"names": ["a", "b", "c"], "correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}
    [pointer] = pointers(service.client.post("/v1/models", json={"name": "x", "model": {"factors": factors}}))
    assert pointer.startswith("/model/factors")


def test_a_fit_is_stored_once_and_may_serve_another_book(service):
    today, tomorrow = (
        service.upload(loan_book(seed=5)),
        service.upload(loan_book(seed=5) + b"N,9e4,0.01,0.4,0.2,Retail\n"),
    )
    request = {"method": "mean_shift", "scenarios": 2000, "seed": 1}
    first, second = (service.result(service.submit(today, **request)) for _ in range(2))
    [fit] = service.everything("/v1/fits", portfolio_id=today)
    assert first["run"]["fit_id"] == second["run"]["fit_id"] == fit["id"]
    assert figures(first) == figures(second)
    assert (fit["method"], fit["job_id"], fit["portfolio_sha256"]) == (
        "mean_shift",
        first["job_id"],
        first["run"]["portfolio_sha256"],
    )

    moved = service.submit(tomorrow, fit_id=fit["id"], **request)
    assert service.result(moved)["run"]["fit_id"] == fit["id"]
    assert figures(service.result(service.submit(**service.job(moved)["request"]))) == figures(service.result(moved))
    assert service.get(f"/v1/fits/{fit['id']}") == fit
    assert service.everything("/v1/fits", portfolio_id=tomorrow) == []

    unsuited = {"portfolio_id": today, "fit_id": fit["id"], "model": T_COPULA}
    refused(service.client.post("/v1/jobs", json=unsuited), 422)


def test_an_unfinished_job_says_when_to_ask_again_and_has_no_result(service, endless_job):
    answer = service.client.get(f"/v1/jobs/{endless_job}", params={"wait": 0.1})
    assert (answer.json()["status"], answer.headers["retry-after"]) == ("running", "1")
    for part in ("result", "distribution", "contributions", "report"):
        refused(service.client.get(f"/v1/jobs/{endless_job}/{part}"), 409)
    refused(service.client.delete(f"/v1/jobs/{endless_job}"), 409)
    assert pointers(service.client.get(f"/v1/jobs/{endless_job}", params={"wait": 61})) == ["/wait"]


def test_cancel_stops_the_kernel_and_wakes_those_who_wait(service, endless_job):
    [horse] = until(service.horses)
    faults.freeze(service, [horse])  # as inside a long kernel, it cannot notice the cancel by itself
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(service.get, f"/v1/jobs/{endless_job}", wait=60)
        cancelled = service.client.post(f"/v1/jobs/{endless_job}/cancel").json()
        until(lambda: not is_alive(horse), seconds=1)
        assert waiting.result(5) == cancelled
    assert (cancelled["status"], cancelled["attempts"]) == ("cancelled", 1)
    assert "cancelled" in refused(service.client.get(f"/v1/jobs/{endless_job}/result"), 409)["detail"]


def test_cancel_leaves_a_finished_job_as_it_is(service, finished_job):
    before = service.client.get(f"/v1/jobs/{finished_job}")
    assert "retry-after" not in before.headers
    assert service.client.post(f"/v1/jobs/{finished_job}/cancel").json() == before.json()


def test_a_small_job_overtakes_a_large_one_on_the_only_worker(service, portfolio_id, endless_job):
    small = service.submit(portfolio_id, scenarios=1000)
    assert service.get(f"/v1/jobs/{small}", wait=20)["status"] == "succeeded"
    assert service.job(endless_job)["status"] == "running"


def test_events_carry_the_running_estimate_and_then_the_end(service, endless_job):
    seen = []
    with service.client.stream("GET", f"/v1/jobs/{endless_job}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        for line in stream.iter_lines():
            field, _, value = line.partition(": ")
            if field == "event":
                name = value
            elif field == "data":
                seen.append((name, json.loads(value)))
                if seen[-1][1]["progress"]["estimate"]:
                    service.client.post(f"/v1/jobs/{endless_job}/cancel")
    assert [name for name, _ in seen] == ["progress"] * (len(seen) - 1) + ["end"]
    assert seen[-2][1]["progress"]["estimate"]["var"]["value"] > 0
    assert seen[-1][1]["status"] == "cancelled"


def test_max_seconds_ends_a_run_with_a_warning(service, portfolio_id):
    result = service.result(service.submit(portfolio_id, method="plain", precision=1e-5, max_seconds=0.3))
    assert result["run"]["converged"] is False
    assert "not_converged" in [warning["code"] for warning in result["warnings"]]


def test_jobs_are_filtered_by_status_portfolio_and_time(service):
    portfolio_id = service.upload(loan_book(20))
    done = service.ended(service.submit(portfolio_id, scenarios=1000))
    cancelled = service.client.post(f"/v1/jobs/{service.submit(portfolio_id, **ENDLESS)}/cancel").json()

    def found(**query):
        return service.everything("/v1/jobs", portfolio_id=portfolio_id, page_size=1, **query)

    assert found() == found(status=["succeeded", "cancelled"]) == found(created_by="local") == [cancelled, done]
    assert found(status="succeeded") == found(created_before=cancelled["created_at"]) == [done]
    assert found(created_after=cancelled["created_at"]) == [cancelled]
    assert found(created_after=cancelled["created_at"].replace("Z", "+01:00")) == [cancelled, done]
    assert pointers(service.client.get("/v1/jobs", params={"status": "done"})) == ["/status"]


@pytest.mark.parametrize("path", ["/v1/jobs/x", "/v1/jobs/%00/events", "/v1/models/x", "/v1/fits/x", "/v2"])
def test_what_does_not_exist_is_a_problem(service, path):
    refused(service.client.get(path), 404)


def test_a_wrong_method_is_a_problem(service):
    answer = service.client.put("/v1/jobs")
    refused(answer, 405)
    assert answer.headers["allow"] == "GET, POST"


def test_every_kind_that_the_api_takes_has_its_work():
    from tailcap_app.jobs.kinds import KINDS
    from tailcap_worker.kinds import WORK

    assert sorted(KINDS) == sorted(kind.name for kind in KINDS.values()) == sorted(WORK)
