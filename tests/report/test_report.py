"""The reports of real jobs, read back with parsers that did not write them."""

import json
import re

import pytest

from tests.report.reading import both, formulas, groups_of, rows_of
from tests.support import loan_book
from tests.support.service import figures

SEED = 2**53 - 1
AWKWARD = ["=1+1", "<script>alert(1)</script>", "<r>rich</r>", "@SUM(A1)", "007"]


def reports(service, portfolio_id, **request):
    result = service.result(service.submit(portfolio_id, **request))
    return result, *both(service, result["job_id"])


@pytest.fixture(scope="module")
def full(service):
    """A job that asks for everything."""
    return reports(
        service,
        service.upload(loan_book(1100), name="Loans", as_of="2031-03-31", currency="EUR"),
        confidence=[0.999, 0.99],
        precision=0.02,
        seed=SEED,
        contributions=True,
        thresholds=[5e6],
        shortfall_risk=[{"loss": "polynomial", "gamma": 2, "level": 0.01, "unit": 1e6}],
        changes={"shocks": [{"where": {"sector": "Energy"}, "pd_factor": 2}]},
    )


def test_the_page_shows_every_part_of_the_result(full):
    result, page, _ = full
    rows, html = page.rows, page.html

    def shown(estimate, pattern=",.0f"):
        return [format(estimate[field], pattern) for field in ("value", "low", "high", "std_error")]

    capital, base, change = (
        part["levels"][0]["economic_capital"] for part in (result, result["base"], result["change"])
    )
    assert ["Economic capital", "99.9%", *shown(capital)] in rows
    assert ["Economic capital", "99.9%", shown(base)[0], shown(capital)[0], *shown(change)] in rows
    assert ["5,000,000", *shown(result["tail_probabilities"][0]["probability"], ".3e")] in rows
    assert ["Polynomial, γ = 2", "0.0100", "1,000,000", *shown(result["shortfall_risk"][0]["capital"])] in rows
    assert ["IRB capital at 99.9% (corporate)", f"{result['benchmarks']['irb']['capital']:,.0f}"] in [
        row[:2] for row in rows
    ]
    assert {"Energy", "All 1,085 others"} <= {row[0] for row in rows}
    assert ["A PD of their own", "all"] in rows and ["A guarantor", "none"] in rows
    assert "VaR 99.9%</text>" in html
    assert "Changes: PD × 2 where sector is Energy." in html


def test_the_page_needs_nothing_else(full):
    page = full[1]
    assert not page.tags & {"script", "link", "img", "iframe", "a"}
    assert not page.attributes & {"src", "href"}
    assert not re.search(r"url\(|@import", page.html)


def test_both_carry_what_repeats_the_run(service, full):
    result, page, workbook = full
    run = result["run"]
    facts = {
        "SHA-256 of the positions": run["portfolio_sha256"],
        "Model": "Gaussian copula",
        "Method": run["method"],
        "Fit id": run["fit_id"],
        "Seed": str(SEED),
        "Engine version": run["engine_version"],
        "Converged": "yes",
    }
    for label, fact in facts.items():
        assert [label, fact] in page.rows
        assert rows_of(workbook["Audit record"], label)[0][1] == fact

    request = json.loads("".join(row[0] for row in workbook["Request"].values))
    assert list(map(json.loads, page.documents)) == [request]
    assert figures(service.result(service.submit(**request))) == figures(result)


def test_the_workbook_has_real_numbers_that_add_up(full):
    result, _, workbook = full
    top = result["levels"][0]
    cells = next(row for row in workbook["Summary"].iter_rows() if row[0].value == "Value at risk")[1:6]
    assert [cell.value for cell in cells] == pytest.approx(
        [0.999, *map(top["var"].get, ("value", "low", "high", "std_error"))]
    )
    assert cells[0].number_format.endswith("%") and cells[1].number_format == "#,##0"

    for by, count in (("sector", 5), ("position", 1100)):
        sheet = workbook[f"By {by}"]
        groups, [total] = groups_of(sheet), rows_of(sheet, "Total")
        assert len(groups) == count
        assert sheet.freeze_panes == "B6" and sheet.auto_filter.ref.startswith("A5:")
        assert [sum(group["ES"] for group in groups), total[6]] == pytest.approx([top["es"]["value"]] * 2)
    summary = {"As of": "2031-03-31", "Model": "Gaussian copula", "Exposure": pytest.approx(result["exposure"])}
    assert {label: rows_of(workbook["Summary"], label)[0][1] for label in summary} == summary


def test_a_what_if_is_headlined_by_its_changes_and_its_stressed_capital(full):
    result, page, _ = full
    assert "<h1>Loans, what if: PD × 2 where sector is Energy</h1>" in page.html
    stressed = result["levels"][0]["stressed_capital"]["value"]
    assert re.search(
        rf"Stressed capital at 99.9%</p>\s*<p [^>]*><span>EUR</span> {stressed / 1e6:.4g}0* million", page.html
    )


def test_each_name_has_the_error_of_its_own_capital(service, full):
    result, page, _ = full
    [first] = service.get(f"/v1/jobs/{result['job_id']}/contributions", by="obligor", page_size=1)["items"]
    headings, row, *_, total = page.tables["By obligor"]
    shown = {
        heading: float(cell.replace(",", "")) for heading, cell in zip(headings, row, strict=True) if "error" in heading
    }
    assert shown == pytest.approx(
        {"Capital std. error": first["var_std_error"], "ES std. error": first["es_std_error"]}, abs=0.5
    )
    assert float(total[3].replace(",", "")) == pytest.approx(result["levels"][0]["economic_capital"]["value"], abs=0.5)


def test_names_stay_text(service):
    lines = [f"{name},{name},{100 + place},0.05,0.5" for place, name in enumerate(AWKWARD)]
    book = "\n".join(["id,<b>desk</b>,ead,pd,lgd", *lines]).encode()
    result, page, workbook = reports(service, service.upload(book, name="=<i>Book"), contributions=True, precision=0.05)
    assert not page.tags & {"script", "b", "i", "r"}
    assert {*AWKWARD, "<b>desk</b>"} <= {row[0] for row in page.rows}
    assert set(AWKWARD) == {row["<b>desk</b>"] for row in groups_of(workbook["By <b>desk<_b>"])}
    assert workbook["Summary"]["A1"].value == "=<i>Book"
    assert formulas(workbook) == []

    assert result["warnings"], "the book has no r2"
    for warning in result["warnings"]:
        assert f"<code>{warning['code']}</code>" in page.html
        assert rows_of(workbook["Summary"], warning["code"])[0][1] == warning["detail"]


@pytest.mark.parametrize(
    "positions",
    [
        "100,0,0.5,0.2",
        "100,1,0.5,0.2",
        "0,0.1,0.5,0.2",
        "100,0.1,1,0.2\n-100,0.1,1,0.2",
        "1e15,0.1,1,0.2\n1e-6,0.1,1,0.2",
    ],
    ids=["no loss", "certain loss", "no exposure", "no net exposure", "extreme amounts"],
)
def test_odd_books_have_reports(service, positions):
    book = f"ead,pd,lgd,r2\n{positions}\n".encode()
    result, page, workbook = reports(service, service.upload(book), contributions=True, scenarios=1000)
    assert not re.search(r"\b(nan|inf|None)\b", page.html + both(service, result["job_id"], "pack")[0].html)
    assert rows_of(workbook["Summary"], "Value at risk")[0][2] == pytest.approx(result["levels"][0]["var"]["value"])
