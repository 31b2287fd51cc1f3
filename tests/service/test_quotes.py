"""Quotes and drivers over HTTP."""

import pytest

import tailcap
from tests.support import loan_book
from tests.support.answers import pointers, refused

DEAL = {
    "positions": [{"ead": 200_000, "pd": 0.01, "lgd": 0.45, "r2": 0.2, "sector": "Energy"}],
    "pricing": {"margin": 0.03, "hurdle": 0.12},
}
JOB = {
    "quotes": True,
    "drivers": True,
    "seed": 1,
    "limits": [{"name": "S", "measure": "ead", "by": "sector", "max": 1}],
}


@pytest.fixture(scope="module")
def job_id(service, portfolio_id):
    return service.result(service.submit(portfolio_id, **JOB))["job_id"]


def quote(service, job_id, deal=DEAL, **request):
    return service.client.post(f"/v1/jobs/{job_id}/quotes", json=deal, **request)


def test_the_service_gives_the_librarys_quote_and_drivers(service, job_id):
    own = tailcap.calculate(tailcap.read_portfolio(loan_book()), JOB)
    answer, expected = quote(service, job_id).json(), own.quote(**DEAL)
    assert (answer["es"]["value"], answer["raroc"]) == pytest.approx((expected.es.value, expected.raroc), rel=1e-6)
    assert [(limit["key"], limit["breached"]) for limit in answer["limits"]] == [("Energy", True)]
    assert service.result(job_id)["drivers"] == own.result.model_dump(mode="json")["drivers"]
    assert "Defaults, given a loss above" in service.client.get(f"/v1/jobs/{job_id}/report").text


def test_what_cannot_be_quoted_says_why(service, job_id, finished_job, portfolio_id):
    assert '"quotes": true' in refused(quote(service, finished_job), 409)["detail"]
    refused(quote(service, "job_" + "0" * 28), 404)
    assert pointers(quote(service, job_id, {"positions": DEAL["positions"] * 1001})) == ["/positions"]
    assert pointers(quote(service, job_id, DEAL | {"confidence": 0.9})) == ["/confidence"]
    assert pointers(quote(service, job_id, DEAL | {"pricing": {"margin": 2.5}})) == ["/pricing/margin"]
    stress = {"portfolio_id": portfolio_id, "quotes": True, "cases": [{"name": "t", "model": {}}]}
    assert pointers(service.client.post("/v1/stresses", json=stress)) == ["/quotes"]


def test_a_deleted_job_quotes_no_more(service, portfolio_id):
    job_id = service.result(service.submit(portfolio_id, quotes=True, seed=2))["job_id"]
    assert quote(service, job_id).status_code == 200
    assert service.client.delete(f"/v1/jobs/{job_id}").status_code == 204
    refused(quote(service, job_id), 404)
