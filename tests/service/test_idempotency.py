import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import loan_book
from tests.support.answers import refused


@pytest.fixture
def post(service):
    headers = {"Idempotency-Key": str(uuid.uuid4())}
    return lambda path, **call: service.client.post(path, headers=headers, **call)


@pytest.mark.parametrize("path", ["/v1/jobs", "/v1/portfolios", "/v1/models"])
def test_concurrent_repeats_make_one_resource_and_get_one_answer(service, portfolio_id, post, path):
    call = {
        "/v1/jobs": {"json": {"portfolio_id": portfolio_id, "scenarios": 1000}},
        "/v1/portfolios": {"files": {"file": loan_book(20)}},  # each has a boundary of its own
        "/v1/models": {"json": {"name": "m", "model": {}}},
    }[path]
    before = len(service.everything(path))
    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(lambda _: post(path, **call), range(12)))
    assert len({(answer.status_code, answer.headers["location"], answer.text) for answer in answers}) == 1
    assert sum("idempotent-replayed" not in answer.headers for answer in answers) == 1
    assert len(service.everything(path)) == before + 1


def test_a_repeat_gets_the_first_answer_even_after_the_job_is_gone(service, portfolio_id, post):
    request = {"portfolio_id": portfolio_id, "scenarios": 1000}
    first = post("/v1/jobs", json=request)
    service.result(first.json()["id"])
    service.client.delete(first.headers["location"])
    again = post("/v1/jobs", content=json.dumps(dict(reversed(request.items())), indent=2))
    assert (again.status_code, again.text) == (202, first.text)


def test_another_route_query_or_body_under_the_key_is_refused(post, finished_job):
    assert post("/v1/portfolios", content=loan_book(20)).status_code == 201
    for answer in (
        post("/v1/portfolios", content=loan_book(21)),
        post("/v1/portfolios", content=loan_book(20), params={"name": "other"}),
        post("/v1/portfolios/columns", content=loan_book(20)),
        post("/v1/models", json={"model": {}}),
        post(f"/v1/jobs/{finished_job}/cancel"),
    ):
        assert refused(answer, 422)["type"].endswith("idempotency-key-reused")


def test_a_refused_request_does_not_use_up_its_key(post):
    refused(post("/v1/portfolios", content=b"ead\n1\n"), 422)
    assert post("/v1/portfolios", content=loan_book(20)).status_code == 201
