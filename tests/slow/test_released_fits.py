"""Every kind of fit that 0.1.0 stored still serves a job."""

import pytest

from tailcap.schema.fit import BASE, MAIN, Fit
from tailcap_app.store.tables import FitRow, ResultRow
from tests.support.record_store import STORES, kept_json, restore

pytestmark = pytest.mark.sqlite

KEPT = STORES / "0.1.0-fits"
JOBS = kept_json(KEPT / "jobs.json.gz")
# Of the two 95% half-widths added together: over four standard errors of the difference, even on other random numbers.
HALF_WIDTHS = 1.5


@pytest.fixture(scope="module")
def service(new_service):
    service = new_service()
    restore(KEPT, service.given["data"])
    with service:
        yield service


def estimates(part, place=""):
    """Every figure that has an interval, by its place."""
    if isinstance(part, dict) and "std_error" in part:
        yield place, part
    elif isinstance(part, dict | list):
        for name, item in part.items() if isinstance(part, dict) else enumerate(part):
            yield from estimates(item, f"{place}/{name}")


def plans(row):
    """Those that carry over. A shortfall risk is fitted anew for each job, by the request's own method."""
    streams = Fit.model_validate_json(row.plan).model_dump(mode="json")["parameters"]["streams"]
    return {role: stream["plan"] for role, stream in streams.items() if role in (MAIN, BASE)}


@pytest.mark.parametrize("name", JOBS)
def test_a_released_fit_gives_the_released_figures(service, name):
    request, then = JOBS[name]["request"], JOBS[name]["result"]
    now = service.result(service.submit(**request | {"fit_id": then["run"]["fit_id"]}))
    for field in ("fit_id", "method", "converged"):
        assert now["run"][field] == then["run"][field]
    with service.database.read() as session:
        used, stored = session.get(ResultRow, now["job_id"]), session.get(FitRow, then["run"]["fit_id"])
    if stored_plans := plans(stored):
        assert plans(used) == stored_plans
    else:  # the release stored no stream for an exact law
        assert {plan["kind"] for plan in plans(used).values()} == {"analytic"}
    assert "stale_fit" not in [warning["code"] for warning in now["warnings"]]

    found = dict(estimates(now))
    for place, old in estimates(then):
        new = found[place]
        room = HALF_WIDTHS * (old["high"] - old["low"] + new["high"] - new["low"]) / 2
        assert new["value"] == pytest.approx(old["value"], abs=room, rel=1e-6), place
    shares = service.everything(f"/v1/jobs/{now['job_id']}/contributions")
    assert sum(share["es"] for share in shares) == pytest.approx(now["levels"][0]["es"]["value"], rel=1e-6)


def test_the_store_has_every_kind_of_fit_and_reuse_adds_none(service):
    fits = service.everything("/v1/fits")
    assert {fit["id"] for fit in fits} == {job["result"]["run"]["fit_id"] for job in JOBS.values()}
    methods = {(fit["model_type"], fit["method"]) for fit in fits}
    assert len(methods) == 8 + 8 + 7 + 3, "the Gaussian and t copulas, migration and CreditRisk+"
    stored = [stream["plan"] for fit in fits for stream in fit["parameters"]["streams"].values()]
    assert any(plan.get("integrated") for plan in stored)
    assert any(plan.get("forced") for plan in stored)
