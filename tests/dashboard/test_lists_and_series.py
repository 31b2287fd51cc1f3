"""The lists of jobs and of books, and the pages of a series and of a book."""

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.dashboard.form_steps import menu
from tests.dashboard.quarter import CASE, LIMIT, MODEL, SERIES, STRESS, download, loans, millions, numbers, rows_of


def row_of(page, job_id):
    return page.locator("#jobs tr", has=page.locator(f"a[href$='{job_id}']"))


def test_the_list_has_every_kind_with_its_figure_and_its_warnings(page, service, quarter):
    quarter.open(page, "book")
    expect(row_of(page, quarter.june)).to_contain_text(f"{MODEL} (Gaussian copula)")
    expect(row_of(page, quarter.june)).to_contain_text("1 limit breached")
    move = quarter.capital(quarter.june) - quarter.capital(quarter.march)
    expect(row_of(page, quarter.move)).to_contain_text(f"+{millions(move)}")
    stress, cases = row_of(page, quarter.stress), service.get(f"/v1/stresses/{quarter.stress}")["cases"]
    expect(stress.get_by_role("link")).to_have_text(STRESS)
    worst = millions(cases[1]["levels"][1]["stressed_capital"]["value"])
    expect(stress).to_contain_text(f"EUR {worst} at 99.9%, stressed capital in “{CASE}”")
    stress.locator("summary").press("Enter")
    expect(stress.get_by_text(f"Down: {cases[0]['warnings'][0]['detail']}")).to_be_visible()

    quarter.open(page, "jobs")
    menu(page, "Kind").select_option("attribution")
    expect(page.locator("#jobs tbody tr").filter(has_not_text="Attribution ·")).to_have_count(0)
    expect(row_of(page, quarter.move)).to_be_visible()


def test_a_what_if_is_headlined_by_its_name_its_stressed_capital_and_its_warnings(page, service, quarter):
    changes = {"shocks": [{"notches": 2}]}
    job_id = quarter.run("jobs", portfolio_id=quarter.upload(loans(range(20))), name="Downgrade", changes=changes)
    result = service.result(job_id)
    page.goto(f"{service.url}/jobs/{job_id}")
    expect(page.locator("h1")).to_have_text("Downgrade")
    expect(page.locator("#headline .label")).to_contain_text("Stressed capital at 99.9%")
    expect(page.locator("#headline .amount")).to_contain_text(
        millions(result["levels"][1]["stressed_capital"]["value"])
    )
    page.locator("#headline").get_by_role("link", name="read before use").press("Enter")
    expect(page.locator("#warnings")).to_be_focused()
    expect(page.locator("#warnings")).to_contain_text("shock_capped")
    expect(page.locator("#tabs a")).to_have_text(["Result", "Contributions", "Drivers"])


def test_the_focus_outlasts_a_jobs_end_and_the_lists_last_page(page, new_service):
    with new_service(workers=0) as service:
        book = service.upload("ead,pd,lgd\n1,0.01,0.5\n")
        oldest, *_, newest = (service.submit(book) for _ in range(21))
        page.goto(f"{service.url}/jobs")
        link = row_of(page, newest).get_by_role("link")
        link.focus()
        service.client.post(f"/v1/jobs/{newest}/cancel")
        expect(row_of(page, newest)).to_contain_text("cancelled")
        expect(link).to_be_focused()
        page.get_by_role("button", name="Show older jobs").press("Enter")
        expect(row_of(page, oldest).get_by_role("link")).to_be_focused()

        page.keyboard.press("Enter")
        page.get_by_role("button", name="Cancel").press("Enter")
        expect(page.locator("#stage")).to_have_text("Cancelled")
        expect(page.locator("h1")).to_be_focused()
        page.goto("about:blank")


def test_a_series_shows_capital_over_time_its_limits_and_the_ways_on(page, service, quarter):
    quarter.open(page, "books")
    page.locator("#series").get_by_role("link", name=SERIES).click()
    expect(page.get_by_role("img", name="Capital at 99.9% over time")).to_contain_text("31 Mar 2026")
    march, june = quarter.capital(quarter.march), quarter.capital(quarter.june)
    expect(page.locator("#headline .amount")).to_have_text(f"EUR {millions(june)}")
    dates = rows_of(page, "Capital by date")
    assert [numbers(row[0])[0] for row in dates.values()] == pytest.approx([june / 1e6, march / 1e6], abs=0.005)
    assert dates["30 Jun 2026"][1] == f"{june / march - 1:+.1%}"

    single, sector = service.result(quarter.june)["limits"]
    assert len(single["breaches"]) > 1
    expect(page.locator("#limit-use tbody tr", has_text=LIMIT)).to_contain_text(
        [f"{breach['use']:.1%}Breached" for breach in single["breaches"]]
    )
    assert rows_of(page, "Use of limits")["Sector capital"][:2] == [f"{sector['use']:.1%}", "Within"]

    assert quarter.stress in download(page, "Pack (HTML)").read_text()
    with download(page, "Pack (xlsx)").open("rb") as workbook:
        assert "Summary" in openpyxl.load_workbook(workbook).sheetnames
    page.get_by_role("link", name="Next quarter").click()
    expect(page.locator("#purpose")).to_contain_text(SERIES)


def test_a_series_leaves_out_the_dates_that_cannot_be_compared(page, service, quarter):
    requests = {
        "2025-03-31": {"confidence": [0.99]},
        "2025-06-30": {"changes": {"shocks": [{"pd_factor": 2}]}},
        "2025-09-30": {},
    }
    for as_of, request in requests.items():
        quarter.run("jobs", portfolio_id=quarter.upload(loans(range(20)), as_of), series="Mixed", **request)
    page.goto(f"{service.url}/series?name=Mixed")
    expect(page.locator("#history-chart .scatterlayer .point")).to_have_count(3)  # one on each line
    latest, what_if, other_level = rows_of(page, "Capital by date").values()
    assert (latest[1], what_if[0], other_level[0]) == ("", "a what-if", "not at 99.9%")


def test_a_book_with_no_run_and_a_series_that_does_not_exist(page, service, quarter, refusals):
    page.goto(f"{service.url}/books/{quarter.upload(loans(range(4)))}")
    expect(page.get_by_text("This book has not been calculated yet.")).to_be_visible()
    expect(page.get_by_role("button", name="Pack (HTML)")).to_be_hidden()
    page.locator("#ways-on").get_by_role("link").click()
    expect(page.locator("#chosen-size")).to_contain_text("4 positions")
    refusals.add(404)
    page.goto(f"{service.url}/series?name=Nothing")
    expect(page.locator("#page-problem")).to_contain_text("There is no series 'Nothing'")
