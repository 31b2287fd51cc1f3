"""The dashboard in headless Chromium, against a real service."""

import csv
import json
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.support import loan_book

# As a lender exports it: its own headers, a grade instead of a PD, and no LGD.
LENDER_BOOK = "Loan,Balance,Grade,Purpose\n" + "".join(
    f"{number},{20_000 + 37 * number},{'EAB'[number % 3]},{('car', 'house')[number % 2]}\n" for number in range(600)
)
MARKUP = ["<b>Bold</b>", '<a href="/jobs">Link</a>', "<img src=x onerror=alert(1)>", "A &amp; B %{x}"]


def choose_file(page, content, name="book.csv"):
    page.get_by_label("Portfolio file").set_input_files({"name": name, "mimeType": "text/csv", "buffer": content})


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def calculate(page, service):
    """Submit the form, wait for the charts, and return the job."""
    press(page, "Calculate capital")
    page.wait_for_url("**/jobs/*")
    expect(page.locator("#shares-chart .bars")).to_have_count(2)
    return service.job(page.url.rpartition("/")[2])


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path()


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_from_a_lenders_file_to_capital_and_downloads(page, service):
    page.goto(service.url)
    choose_file(page, LENDER_BOOK.encode(), "lender.csv")
    page.get_by_label("Column for ead").select_option("Balance")
    page.get_by_label("Column for rating").select_option("Grade")
    page.get_by_label("Default for lgd").fill("85%")
    page.get_by_label("Default for r2").fill("0.05")
    press(page, "Upload and check")
    expect(page.locator("#chosen")).to_contain_text("600 positions")

    expect(page.get_by_label("PD", exact=True)).to_have_count(3)
    assert [box.input_value() for box in page.get_by_label("Rating", exact=True).all()] == ["A", "B", "E"]
    for box, pd in zip(page.get_by_label("PD", exact=True).all(), ["2%", "0.04", "6.5%"], strict=True):
        box.fill(pd)
    page.get_by_label("Precision").fill("1")
    page.locator("#more summary").click()
    page.get_by_label("More fields").fill('{"thresholds": [2e6], "max_scenarios": 500000}')
    job = calculate(page, service)

    request, result = job["request"], service.result(job["id"])
    assert request["model"]["pd_by_rating"] == {"A": 0.02, "B": 0.04, "E": 0.065}
    assert (request["confidence"], request["precision"]) == ([0.99, 0.999], 0.01)
    assert (request["thresholds"], request["max_scenarios"]) == ([2e6], 500_000)
    losses = [0.85 * (20_000 + 37 * number) * (0.065, 0.02, 0.04)[number % 3] for number in range(600)]
    assert result["expected_loss"]["value"] == pytest.approx(sum(losses))
    capital = result["levels"][1]["economic_capital"]["value"]
    expect(page.locator("#headline .lead")).to_contain_text(re.compile(rf"99\.9%\s+{capital / 1e6:.3f} million\s+95%"))
    expect(page.locator("#curve-chart")).to_contain_text("VaR 99.9%")
    expect(page.locator("#benchmarks")).to_contain_text("IRB capital")

    page.get_by_label("Level in the charts").select_option("99%")
    expect(page.locator("#curve-chart")).to_contain_text("VaR 99%")
    page.locator("#tag").select_option("purpose")
    expect(page.locator("#shares-chart")).to_contain_text("house")
    rows = list(csv.DictReader(download(page, "csv").read_text().splitlines()))
    assert {row["key"] for row in rows} == {"car", "house"}
    assert sum(float(row["es"]) for row in rows) == pytest.approx(result["levels"][0]["es"]["value"])
    assert result["run"]["portfolio_sha256"] in download(page, "Report (HTML)").read_text()
    with download(page, "Workbook (xlsx)").open("rb") as workbook:
        assert openpyxl.load_workbook(workbook)["Summary"]["A1"].value == "lender.csv"

    page.get_by_role("link", name="Edit and rerun").click()
    expect(page.get_by_label("Seed")).to_have_value(str(request["seed"]))
    assert calculate(page, service)["request"] == request

    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("#jobs tbody tr").first).to_contain_text(f"{capital / 1e6:.3f} million at 99.9%")


def test_faults_are_shown_by_row_and_can_be_mended(page, service, refusals):
    refusals.add(422)
    page.goto(service.url)
    choose_file(page, b"ead,rating,lgd\n100,A,0.4\n100,A,<i>low</i>\n100,B,-0.4\n")
    press(page, "Upload and check")
    faults = page.locator("#upload-problem tbody tr")
    expect(faults).to_have_text([re.compile("^3lgd<i>low</i>"), re.compile(r"^4lgd-0\.4")])

    choose_file(page, b"ead,rating,lgd\n100,A,0.4\n100,B,0.4\n")
    press(page, "Upload and check")
    page.get_by_label("PD", exact=True).first.fill("two")
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("“two” is not a number")
    page.get_by_label("PD", exact=True).first.fill("0.02")
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("pd_by_rating")

    page.get_by_label("PD", exact=True).last.fill("0.05")
    page.get_by_label("CreditRisk+").check()
    page.get_by_label("Variance", exact=True).fill("1.5")
    page.get_by_text("Save this model for later").click()
    page.get_by_label("Model name").fill("Sector view")
    press(page, "Save")
    page.get_by_label("Model as JSON").check()
    page.locator("#saved-models").select_option("Sector view")
    model = calculate(page, service)["request"]["model"]
    assert (model["variances"], model["pd_by_rating"]) == ({"common": 1.5}, {"A": 0.02, "B": 0.05})


def test_names_stay_text_and_pages_fit_a_phone(page, service):
    page.set_viewport_size({"width": 375, "height": 700})
    positions = [
        {"id": name, "ead": 100 + place, "pd": 0.05, "lgd": 0.5, "r2": 0.2, "<u>desk</u>": name}
        for place, name in enumerate(MARKUP)
    ]
    page.goto(service.url)
    choose_file(page, json.dumps({"positions": positions}).encode(), "<s>book.json")
    expect(page.get_by_label("Column for id")).to_contain_text("<u>desk</u>")
    assert fits_the_screen(page)
    press(page, "Upload and check")
    page.get_by_label("Load a model file").set_input_files(
        {"name": "t.json", "mimeType": "application/json", "buffer": b'{"type": "student_t", "dof": 5}'}
    )
    expect(page.get_by_label("Model JSON")).to_have_value(re.compile("student_t"))
    page.get_by_label("Precision").fill("5")
    assert calculate(page, service)["request"]["model"]["dof"] == 5

    expect(page.locator("h1")).to_have_text("<s>book.json")
    for chart in ("#names-chart", "#shares-chart"):
        labels = page.locator(f"{chart} .ytick text").all_text_contents()
        assert sorted(labels) == sorted(name if len(name) <= 22 else f"{name[:21]}…" for name in MARKUP)
    assert page.locator("main :is(b, s, u, img, svg a, .ytick tspan)").count() == 0
    assert fits_the_screen(page)
    page.goto(f"{service.url}/jobs")
    expect(page.locator("#jobs a").first).to_have_text("<s>book.json")
    assert fits_the_screen(page)


def test_a_running_job_shows_its_estimate_and_can_be_cancelled(page, service):
    job_id = service.submit(service.upload(loan_book()), scenarios=10**10, max_seconds=60)
    try:
        page.goto(f"{service.url}/jobs/{job_id}")
        expect(page.locator("#running-estimate")).to_contain_text("Value at risk at 99.9%")
        expect(page.locator("#live-chart .point").nth(2)).to_be_attached()
        press(page, "Cancel")
        expect(page.locator("#stage")).to_have_text("Cancelled")
        assert service.job(job_id)["status"] == "cancelled"
    finally:
        service.client.post(f"/v1/jobs/{job_id}/cancel")


def test_it_asks_for_a_key_when_the_service_needs_one(page, new_service, refusals):
    refusals.add(401)
    key = "a-long-key-for-this-test-only"
    with new_service(workers=0, api_key=key) as service:
        job_id = service.submit(service.upload(loan_book(), name="Guarded"))
        page.goto(f"{service.url}/jobs")
        page.get_by_label("API key").fill("a-wrong-key")
        press(page, "Use this key")
        expect(page.locator("#key-refused")).to_be_visible()
        page.get_by_label("API key").fill(key)
        press(page, "Use this key")

        with page.expect_response(f"**/{job_id}/events?view=status") as events:
            page.get_by_role("link", name="Guarded").click()
        assert events.value.status == 200
        press(page, "Cancel")
        expect(page.locator("#stage")).to_have_text("Cancelled")
        press(page, "Forget key")
        expect(page.get_by_role("dialog")).to_be_visible()
