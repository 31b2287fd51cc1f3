"""What is refused before anything is queued."""

import time

from tests.support import loan_book
from tests.support.answers import pointers

WORSE = {"name": "Worse", "changes": {"shocks": [{"pd_factor": 2}]}}


def test_too_many_factors_are_refused_before_their_matrix_is_mended(service, portfolio_id):
    size = 800
    correlation = [[1 if i == j else 0.9 * (-1) ** (i * j % 3) for j in range(size)] for i in range(size)]
    factors = {"names": [f"F{i}" for i in range(size)], "correlation": correlation, "nearest": True}
    began = time.monotonic()
    answer = service.client.post("/v1/jobs", json={"portfolio_id": portfolio_id, "model": {"factors": factors}})
    assert (answer.status_code, answer.json()["detail"]) == (422, "There are 800 factors, and the limit is 500.")
    assert time.monotonic() - began < 10  # mending takes several times as long


def test_a_bad_stress_queues_nothing(service):
    book = service.upload(loan_book(20, seed=5))
    nowhere = {"name": "Nowhere", "changes": {"shocks": [{"where": {"sector": "Mining"}, "pd_factor": 2}]}}
    poisson = {"name": "Poisson", "model": {"type": "creditrisk_plus", "variances": {"other": 1}}}
    crowded = {"name": "Crowded", "model": {"factors": {"names": [f"F{i}" for i in range(501)]}}}
    for request, pointer in (
        ({"cases": [WORSE, nowhere]}, "/cases/1/changes/shocks/0/where"),
        ({"cases": [WORSE, WORSE | {"name": "worse "}]}, "/cases/1/name"),
        ({"cases": [WORSE | {"name": str(number)} for number in range(201)]}, "/cases"),
        ({"cases": []}, "/cases"),
        ({"cases": [{"name": "Same", "changes": {}}]}, "/cases/0"),
        ({"cases": [poisson]}, "/cases/0/model/variances"),
        ({"cases": [crowded]}, "/cases/0/model"),
        ({"cases": [{"name": "Down", "changes": {"shocks": [{"notches": 1}]}}]}, "/cases/0/changes/shocks/0/notches"),
        ({"cases": [WORSE], "contributions": True}, "/contributions"),
        ({"cases": [WORSE], "changes": WORSE["changes"]}, "/changes"),
        ({"cases": [WORSE], "series": "Loans"}, "/series"),
        ({"cases": [WORSE], "name": "a\0b"}, "/name"),
    ):
        assert pointers(service.client.post("/v1/stresses", json={"portfolio_id": book, **request})) == [pointer]
    assert service.get("/v1/jobs", kind="stress", portfolio_id=book)["items"] == []


def test_a_bad_attribution_queues_nothing(service):
    def job(portfolio_id, **request):
        return service.ended(service.submit(portfolio_id, method="plain", scenarios=1000, **request))["id"]

    book = service.upload(loan_book(20), currency="EUR")
    euros, stress = job(book), service.client.post("/v1/stresses", json={"portfolio_id": book, "cases": [WORSE]})
    cancelled = service.submit(book, method="plain", scenarios=10**11)
    service.client.post(f"/v1/jobs/{cancelled}/cancel")
    for request, pointer in (
        ({"to_job": job(service.upload(loan_book(20), currency="USD"))}, "/to_job"),
        ({"from_job": job(service.upload(b"ead,pd,lgd,r2\n100,0.01,0.4,0.2\n"))}, "/from_job"),
        ({"to_job": job(book, changes=WORSE["changes"])}, "/to_job"),
        ({"to_job": job(book, confidence=[0.99])}, "/confidence"),
        ({"to_job": stress.json()["id"]}, "/to_job"),
        ({"to_job": cancelled}, "/to_job"),
        ({"from_job": "job_0"}, "/from_job"),
        ({"confidence": 0.99}, "/confidence"),
        ({"by": "colour"}, "/by"),
    ):
        answer = service.client.post("/v1/attributions", json={"from_job": euros, "to_job": euros, **request})
        assert pointers(answer) == [pointer]
    assert service.get("/v1/jobs", kind="attribution", portfolio_id=book)["items"] == []
