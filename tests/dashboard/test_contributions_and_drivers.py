"""Who uses the capital, and what lies behind a loss."""

import csv

import pytest
from playwright.sync_api import expect

from tests.dashboard.form_steps import box, menu, press
from tests.dashboard.quarter import FACTOR, download, loans, millions, numbers, rows_of


def test_the_table_is_searched_sorted_and_paged_by_keyboard(page, service, quarter):
    quarter.open(page, "contributions")
    names, status = page.locator("#contributions tbody th"), page.locator("#shown")
    firms = service.get(f"/v1/jobs/{quarter.june}/contributions", by="obligor")["items"]
    largest = max(firms, key=lambda firm: firm["economic_capital"])
    expect(names.first).to_have_text(largest["key"])
    capital, error = numbers(rows_of(page, "Contributions")[largest["key"]][0])
    assert capital == pytest.approx(largest["economic_capital"], abs=0.5)
    assert error == pytest.approx(2 * largest["var_std_error"], rel=0.05)

    page.get_by_role("button", name="Next").press("Enter")
    expect(status).to_contain_text(f"Rows 21 to {len(firms)} of {len(firms)}")
    expect(status).to_be_focused()

    exposure = page.get_by_role("button", name="Exposure", exact=True)
    for order, first in (("descending", "<i>Firm 34"), ("ascending", "<i>Firm 2")):
        exposure.press("Enter")
        expect(page.locator(f"[aria-sort={order}]")).to_have_text("Exposure")
        expect(names.first).to_have_text(first)
        expect(exposure).to_be_focused()

    box(page, "Search").press_sequentially("firm 3")
    found = [f"<i>Firm {number}" for number in (3, 30, 31, 32, 33, 34)]
    expect(names).to_have_text(found)
    assert [row["key"] for row in csv.DictReader(download(page, "csv").read_text().splitlines())] == found
    box(page, "Search").fill("nobody")
    expect(status).to_have_text("No obligor has “nobody” in its name.")


def test_allocated_capital_has_the_interval_of_a_limit_on_it(page, service, quarter):
    quarter.open(page, "contributions")
    menu(page, "By").select_option("sector")
    expect(page.locator("#shown")).to_contain_text("of 3. Amounts in EUR million.")
    limit = service.result(quarter.june)["limits"][1]
    value, error = numbers(rows_of(page, "Contributions")[limit["key"]][2])
    assert value == pytest.approx(limit["amount"]["value"] / 1e6, abs=0.0005)
    assert error == pytest.approx((limit["amount"]["high"] - limit["amount"]["value"]) / 1e6, rel=0.05)


def test_any_two_tags_are_crossed(page, quarter):
    quarter.open(page, "contributions")
    total = rows_of(page, "Economic capital: sector by region")["Total"][0]
    assert numbers(total) == pytest.approx([quarter.capital(quarter.june) / 1e6], abs=0.005)

    menu(page, "Figure").select_option("Exposure")
    menu(page, "Rows").select_option("rating")
    expect(page.locator("#grid tbody th")).to_have_text(["A", "BBB", "BB", "B"])
    column = page.locator("#grid thead th").all_text_contents().index(FACTOR) - 1
    for rating, row in list(rows_of(page, "Exposure: rating by region").items())[:-1]:
        held = [one["ead"] for one in loans(range(4, 70), 1.1) if (one["rating"], one["region"]) == (rating, FACTOR)]
        assert numbers(row[column]) == pytest.approx([sum(held) / 1e6], abs=0.005)


def test_a_run_without_contributions_gets_them_from_a_second_and_keeps_its_place(page, service, quarter):
    job_id = quarter.run("jobs", portfolio_id=quarter.upload(loans(range(20))), series="Plain")
    page.goto(f"{service.url}/jobs/{job_id}/contributions")
    page.get_by_role("button", name="Work out the contributions").press("Enter")
    expect(page.locator("#shown")).to_contain_text("of 10")
    expect(page.locator("h1")).to_be_focused()
    second = page.get_by_role("link", name="a second run").get_attribute("href")
    assert [point["job_id"] for point in service.get("/v1/series/Plain")["points"]] == [job_id]
    page.reload()
    expect(page.get_by_role("link", name="a second run")).to_have_attribute("href", second)
    expect(page.locator("#grid table")).to_be_visible()


def test_the_drivers_of_a_var_and_of_a_loss_that_is_typed(page, service, quarter):
    quarter.open(page, "drivers")
    found = service.result(quarter.june)["drivers"][1]
    expect(page.locator("#story")).to_contain_text(f"A loss above EUR {millions(found['loss'])}")
    page.locator(".chart-figures summary").press("Enter")
    means = {name: numbers(row[0])[0] for name, row in rows_of(page, "The mean of each factor, given the loss").items()}
    assert means == pytest.approx({name: mean["value"] for name, mean in found["factors"].items()}, abs=0.005)
    first = found["names"][0]
    chance = numbers(rows_of(page, "Who defaults")[first["key"]][0])[0]
    assert chance == pytest.approx(100 * first["default_probability"], abs=0.05)

    box(page, "Another loss").fill("12,5")
    press(page, "Work it out")
    expect(page.locator("#loss-problem")).to_contain_text("“12,5” is not an amount")
    box(page, "Another loss").fill("12.5m")
    press(page, "Work it out")
    expect(page.locator("#story")).to_contain_text("A loss above EUR 12.50 million")
    box(page, "Another loss").fill("1bn")
    press(page, "Work it out")
    expect(page.locator("#warnings")).to_contain_text("no_drivers")
    expect(page.locator("#found")).to_be_hidden()
