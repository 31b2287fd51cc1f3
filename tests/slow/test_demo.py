"""`tailcap serve --demo`, from an empty cache of kernels and then again on the same store."""

import json
import re
from pathlib import Path

import pytest

from tests.dashboard.conftest import axe, browser, page, refusals  # noqa: F401
from tests.support import loan_book, until
from tests.support.service import COMPILING_SECONDS, figures

A4_PIXELS = 680  # between the margins
LISTS = ("/v1/portfolios", "/v1/models", "/v1/calibrations")


def loaded(service):
    until(lambda: re.search("Still serving|did not finish", service.output()), 2 * COMPILING_SECONDS, pause=0.5)
    assert "Still serving" in service.output(), service.output()
    jobs = service.everything("/v1/jobs", kind=["capital", "attribution", "stress"])
    return {"jobs": [job["id"] for job in jobs], **{path: service.everything(path) for path in LISTS}}


@pytest.fixture(scope="module")
def service(new_service, tmp_path_factory):
    # `workers=0` only tells the helper not to wait for the worker that the arguments start.
    arguments, cache = ["--demo", "--workers", "1"], tmp_path_factory.mktemp("kernels")
    with new_service(arguments, workers=0, cache_dir=cache) as started:
        yield started


def test_the_first_job_starts_before_all_kernels_are_compiled_and_has_the_usual_figures(service):
    first = until(lambda: service.get("/v1/jobs", status="running")["items"])[-1]
    assert "compiling" in service.client.get("/readyz").json()["detail"]
    hurried = service.submit(service.upload(loan_book(20)), max_seconds=20, precision=0.05)

    cold = service.result(first["id"])
    assert service.job(first["id"])["attempts"] == 1
    assert service.result(hurried)["run"]["converged"]
    assert service.client.get("/readyz").status_code == 200
    again = service.submit(**first["request"] | {"series": None, "name": None})
    assert figures(service.result(again)) == figures(cold)


def test_it_prints_for_a_person_and_fills_every_part_of_the_pack(service):
    loaded(service)
    points = service.get("/v1/series/Example loans")["points"]
    assert len(points) == 4
    assert f"EUR {points[-1]['levels'][-1]['economic_capital']['value'] / 1e6:.1f} million" in service.output()
    pack = service.client.get(re.search(r"pack: (\S+)", service.output())[1]).raise_for_status().text
    assert "Missing" not in pack and "loans-2026-03-31.csv" in pack
    deal = {"ead": 1e6, "rating": "BB", "lgd": 0.4, "r2": 0.2, "sector": "Energy", "region": "North"}
    service.client.post(f"/v1/jobs/{points[-1]['job_id']}/quotes", json={"positions": [deal]}).raise_for_status()

    assert service.log_text() == "" and "{" not in service.output()
    log = Path(re.search(r"The log is in (.*)", service.output())[1])
    lines = list(map(json.loads, log.read_text().splitlines()))
    assert {"tailcap.supervisor", "tailcap.worker", "tailcap.audit"} <= {line["logger"] for line in lines}
    assert [line for line in lines if line["level"] == "error"] == []


def test_the_pack_and_each_kind_of_report_are_accessible_and_fit_on_paper(service, page, axe):  # noqa: F811
    loaded(service)
    latest = [service.get("/v1/jobs", kind=kind)["items"][0]["id"] for kind in ("stress", "attribution")]
    capital = service.get("/v1/series/Example loans")["points"][-1]["job_id"]
    page.set_viewport_size({"width": A4_PIXELS, "height": 900})
    for path in (f"{capital}/pack", *(f"{job_id}/report" for job_id in (capital, *latest))):
        page.emulate_media(media="screen")
        page.goto(f"{service.url}/v1/jobs/{path}")
        axe()
        page.emulate_media(media="print")
        too_wide = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).map(box => box.ariaLabel)"
        assert page.locator(".scroll").evaluate_all(too_wide) == [], path


def test_a_second_start_adds_nothing(service):
    before = loaded(service)
    service.stop()
    assert loaded(service.start()) == before
