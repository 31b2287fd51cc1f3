"""What the dashboard asks of the API: headlines, and contributions searched, sorted and crossed."""

import csv
import io
from collections import defaultdict

import pytest

from tailcap_app.results.grid import LARGEST_GROUPS
from tests.support.answers import pointers, refused

SECTORS, REGIONS = ("Energy", "Retail", "Health"), ("North", "South", None)
POSITIONS = [
    {"id": f"L{n}", "obligor": f"Ümit {n // 2}%", "ead": 100 + 7 * n, "pd": 0.02, "lgd": 0.5, "r2": 0.2}
    | {"sector": SECTORS[n % 3], "region": REGIONS[n // 3 % 3]}
    for n in range(40)
]
QUICK = {"confidence": [0.999, 0.99], "precision": 0.05, "seed": 1}


@pytest.fixture(scope="module")
def book(service):
    body = {"positions": POSITIONS, "name": "Desk", "as_of": "2026-06-30", "currency": "EUR"}
    return service.client.post("/v1/portfolios", json=body).json()["id"]


@pytest.fixture(scope="module")
def job(service, book):
    model_id = service.client.post("/v1/models", json={"name": "House view", "model": {}}).json()["id"]
    limits = [{"name": name, "measure": "ead", "max": most} for name, most in (("Tight", 1), ("Loose", 1e9))]
    job_id = service.submit(book, **QUICK, model_id=model_id, contributions=True, limits=limits, series="Desk views")
    service.result(job_id)
    return job_id


def test_a_headline_has_the_names_the_highest_level_and_the_breaches(service, job):
    [headline] = service.get("/v1/headlines", series="Desk views")["items"]
    assert headline == service.get(f"/v1/jobs/{job}/headline")
    names = [headline[field] for field in ("portfolio_name", "as_of", "currency", "model_name", "breached")]
    assert names == ["Desk", "2026-06-30", "EUR", "House view", ["Tight"]]
    capital = service.result(job)["levels"][0]["economic_capital"]
    assert (headline["lead"]["confidence"], headline["lead"]["amount"]) == (0.999, capital)


def test_a_stress_leads_with_its_worst_case_and_has_each_cases_warnings(service, book):
    factors = {"Mild": 1.5, "Ruin": 100, "Bad": 3}
    cases = [{"name": name, "changes": {"shocks": [{"pd_factor": factor}]}} for name, factor in factors.items()]
    stress = service.client.post("/v1/stresses", json={"portfolio_id": book, **QUICK, "cases": cases}).json()["id"]
    service.ended(stress)
    headline, ruin = service.get(f"/v1/jobs/{stress}/headline"), service.get(f"/v1/stresses/{stress}")["cases"][1]
    assert (headline["lead"]["case"], headline["lead"]["amount"]) == ("Ruin", ruin["levels"][0]["stressed_capital"])
    assert f"Ruin: {ruin['warnings'][0]['detail']}" in [warning["detail"] for warning in headline["warnings"]]


def test_contributions_are_searched_and_sorted_across_pages_and_in_files(service, job):
    path, query = f"/v1/jobs/{job}/contributions", {"search": "l1", "sort": "ead", "order": "ascending"}
    wanted = ["L1", *(f"L{n}" for n in range(10, 20))]
    assert [row["key"] for row in service.everything(path, **query, page_size=4)] == wanted
    assert service.get(path, **query, page_size=4)["total"] == len(wanted)
    text = service.client.get(f"{path}/file", params=query).text
    assert [row["key"] for row in csv.DictReader(io.StringIO(text.lstrip("\ufeff")))] == wanted
    assert [row["key"] for row in service.get(path, by="obligor", search="üMIT 1%")["items"]] == ["Ümit 1%"]
    assert service.get(path, search="L.")["items"] == []
    shortfalls = [row["es"] for row in service.get(path)["items"]]
    assert shortfalls == sorted(shortfalls, reverse=True)
    refused(service.client.get(path, params={"sort": "size"}), 422)


def test_a_grid_sums_the_positions_of_a_changed_book(service, book):
    added = POSITIONS[0] | {"id": "New", "obligor": "New", "sector": "Mining", "ead": 900}
    job_id = service.submit(book, **QUICK, contributions=True, changes={"add": [added], "remove": ["L1"]})
    service.result(job_id)
    path, tags = f"/v1/jobs/{job_id}/contributions", {one["id"]: one for one in [*POSITIONS, added]}
    expected = defaultdict(float)
    for row in service.get(path, confidence=0.99)["items"]:
        expected[tags[row["key"]]["sector"], tags[row["key"]]["region"] or ""] += row["economic_capital"]

    grid = service.get(f"{path}/grid", confidence=0.99)
    assert (grid["rows"]["by"], grid["columns"]["by"]) == ("sector", "region")
    found = {
        (sector, region): cell["economic_capital"]
        for sector, row in zip(grid["rows"]["keys"], grid["cells"], strict=True)
        for region, cell in zip(grid["columns"]["keys"], row, strict=True)
        if cell["positions"]
    }
    assert found == pytest.approx(expected)
    by_sector = service.get(path, by="sector", confidence=0.99)["items"]
    assert grid["rows"]["keys"] == [sector["key"] for sector in by_sector]
    for sector, row in zip(by_sector, grid["cells"], strict=True):
        assert sum(cell["es_std_error_bound"] for cell in row) >= sector["es_std_error"] * (1 - 1e-6)


def test_a_grid_puts_the_smaller_groups_together_and_refuses_an_unknown_tag(service, job):
    path = f"/v1/jobs/{job}/contributions/grid"
    grid = service.get(path, rows="position")
    assert grid["rows"]["keys"][LARGEST_GROUPS:] == [None]
    assert sum(cell["positions"] for cell in grid["cells"][-1]) == len(POSITIONS) - LARGEST_GROUPS
    total = sum(cell["es"] for row in grid["cells"] for cell in row)
    assert total == pytest.approx(service.result(job)["levels"][0]["es"]["value"])
    assert pointers(service.client.get(path, params={"columns": "desk"})) == ["/columns"]


def test_a_form_is_told_what_the_book_has(service, book, job):
    choices = service.get(f"/v1/jobs/{job}/choices")
    assert (choices["factors"], choices["tags"]["region"]) == (["common"], ["North", "South"])
    assert {"pd", "r2"} <= set(choices["columns"]) and "rating" not in choices["columns"]
    path = f"/v1/portfolios/{book}/positions"
    assert [row["id"] for row in service.everything(path, obligor="Ümit 3%", page_size=1)] == ["L6", "L7"]
    assert service.get(path, obligor="Ümit")["items"] == []
