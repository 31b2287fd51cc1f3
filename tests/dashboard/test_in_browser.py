"""The dashboard in headless Chromium, against a real service."""

import csv
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.dashboard.form_steps import fits_the_screen, press
from tests.dashboard.quarter import download
from tests.support import loan_book

# As a lender exports it: its own headers, a grade instead of a PD, and no LGD.
LENDER_BOOK = "Loan,Balance,Grade,Purpose\n" + "".join(
    f"{number},{20_000 + 37 * number},{'EAB'[number % 3]},{('car', 'house')[number % 2]}\n" for number in range(600)
)
MARKUP = ["<b>Bold</b>", '<a href="/jobs">Link</a>', "<img src=x onerror=alert(1)>", "A &amp; B %{x}"]


def show(page, service, job_id):
    """Open a job's page, and wait for its charts."""
    page.goto(f"{service.url}/jobs/{job_id}")
    expect(page.locator("#shares-chart .bars")).to_have_count(2)


def test_a_result_its_charts_and_its_downloads(page, service):
    options = {"columns": '{"ead": "Balance", "rating": "Grade"}', "defaults": '{"lgd": 0.85, "r2": 0.05}'}
    book = service.upload(LENDER_BOOK, name="lender.csv", **options)
    model = {"pd_by_rating": {"A": 0.02, "B": 0.04, "E": 0.065}}
    job_id = service.submit(book, model=model, confidence=[0.99, 0.999], precision=0.01, contributions=True)
    show(page, service, job_id)
    result = service.result(job_id)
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

    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("#jobs tbody tr").first).to_contain_text(f"{capital / 1e6:.3f} million at 99.9%")


def test_names_stay_text_and_pages_fit_a_phone(page, service):
    page.set_viewport_size({"width": 375, "height": 700})
    positions = [
        {"id": name, "ead": 100 + place, "pd": 0.05, "lgd": 0.5, "r2": 0.2, "<u>desk</u>": name}
        for place, name in enumerate(MARKUP)
    ]
    book = service.client.post("/v1/portfolios", json={"positions": positions, "name": "<s>book.json"}).json()
    show(page, service, service.submit(book["id"], precision=0.05, contributions=True))

    expect(page.locator("h1")).to_have_text("<s>book.json")
    for chart in ("#names-chart", "#shares-chart"):
        labels = page.locator(f"{chart} .ytick text").all_text_contents()
        assert sorted(labels) == sorted(name if len(name) <= 22 else f"{name[:21]}…" for name in MARKUP)
    assert page.locator("main :is(b, s, u, img, svg a, .ytick tspan)").count() == 0
    assert fits_the_screen(page)
    page.goto(f"{service.url}/jobs")
    expect(page.locator("#jobs tbody a").first).to_have_text("<s>book.json")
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
