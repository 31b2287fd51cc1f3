"""The page that starts a calculation, in headless Chromium against a real service."""

import re

import pytest
from playwright.sync_api import expect

# As a lender exports it: its own headers, a grade instead of a PD, and no LGD.
LENDER_BOOK = "Loan,Balance,Grade,Purpose\n" + "".join(
    f"{number},{20_000 + 37 * number},{'EAB'[number % 3]},{('car', 'house')[number % 2]}\n" for number in range(600)
)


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

    page.get_by_role("link", name="Edit and rerun").click()
    expect(page.get_by_label("Seed")).to_have_value(str(request["seed"]))
    assert calculate(page, service)["request"] == request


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
