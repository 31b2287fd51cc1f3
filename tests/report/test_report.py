"""The reports of real jobs, read back with parsers that did not write them."""

import io
import json
import re
from html.parser import HTMLParser

import openpyxl
import pytest

from tests.support import loan_book
from tests.support.service import figures

SEED = 2**53 - 1
AWKWARD = ["=1+1", "<script>alert(1)</script>", "<r>rich</r>", "@SUM(A1)", "007"]


class Page(HTMLParser):
    """A page's tags, attributes, table rows and preformatted texts."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.rows, self.documents, self._texts = set(), set(), [], [], None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th", "pre"):
            self._texts = self.documents if tag == "pre" else self.rows[-1]
            self._texts.append("")

    def handle_endtag(self, tag):
        self._texts = None

    def handle_data(self, data):
        if self._texts:
            self._texts[-1] += data


def reports(service, portfolio_id, **request):
    job_id = service.submit(portfolio_id, **request)
    result = service.result(job_id)
    html, xlsx = (service.client.get(f"/v1/jobs/{job_id}/report", params={"format": kind}) for kind in ("html", "xlsx"))
    return result, html.raise_for_status().text, openpyxl.load_workbook(io.BytesIO(xlsx.raise_for_status().content))


def rows_of(sheet, first):
    return [row for row in sheet.iter_rows(values_only=True) if row[0] == first]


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
    result, html, _ = full
    rows = Page(html).rows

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
    assert "VaR 99.9%</text>" in html
    assert "Changes: PD × 2 where sector is Energy." in html


def test_the_page_needs_nothing_else(full):
    page = Page(full[1])
    assert not page.tags & {"script", "link", "img", "iframe", "a"}
    assert not page.attributes & {"src", "href"}
    assert not re.search(r"url\(|@import", full[1])


def test_both_carry_what_repeats_the_run(service, full):
    result, html, workbook = full
    run, page = result["run"], Page(html)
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
    for point in run["convergence"]:
        assert rows_of(workbook["Audit record"], point["scenarios"])[0][1] == pytest.approx(point["var"]["value"])

    request, fit = (json.loads("".join(row[0] for row in workbook[name].values)) for name in ("Request", "Fit"))
    assert [json.loads(page.documents[0]), json.loads(page.documents[-1])] == [request, fit]
    assert fit["parameters"] == service.get(f"/v1/fits/{run['fit_id']}")["parameters"]
    assert figures(service.result(service.submit(**request))) == figures(result)


def test_the_workbook_has_real_numbers_that_add_up(full):
    result, _, workbook = full
    top = result["levels"][0]
    cells = next(row for row in workbook["Summary"].iter_rows() if row[0].value == "Value at risk")[1:6]
    assert [cell.value for cell in cells] == pytest.approx(
        [0.999, *map(top["var"].get, ("value", "low", "high", "std_error"))]
    )
    assert cells[0].number_format.endswith("%") and cells[1].number_format == "#,##0"

    totals = {}
    for row in workbook["Contributions"].values:
        if str(row[0]).startswith("By "):
            total = totals.setdefault(row[0], [])
        elif isinstance(row[5], float):
            total.append(row[5])
    assert len(totals["By position"]) == 1001
    assert [sum(parts) for parts in totals.values()] == pytest.approx([top["es"]["value"]] * len(totals))


def test_names_stay_text(service):
    lines = [f"{name},{name},{100 + place},0.05,0.5" for place, name in enumerate(AWKWARD)]
    book = "\n".join(["id,<b>desk</b>,ead,pd,lgd", *lines]).encode()
    result, html, workbook = reports(service, service.upload(book, name="=<i>Book"), contributions=True, precision=0.05)
    page = Page(html)
    assert not page.tags & {"script", "b", "i", "r"}
    assert {*AWKWARD, "<b>desk</b>"} <= {row[0] for row in page.rows}
    assert set(AWKWARD) <= {row[0] for row in workbook["Contributions"].values}
    assert workbook["Summary"]["A1"].value == "=<i>Book"
    assert not [cell for sheet in workbook for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]

    assert result["warnings"], "the book has no r2"
    for warning in result["warnings"]:
        assert f"<code>{warning['code']}</code>" in html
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
    result, html, workbook = reports(service, service.upload(book), contributions=True, scenarios=1000)
    assert not re.search(r"\b(nan|inf|None)\b", html)
    assert rows_of(workbook["Summary"], "Value at risk")[0][2] == pytest.approx(result["levels"][0]["var"]["value"])
