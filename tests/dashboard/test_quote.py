"""A deal's quote, as one types."""

import re

from playwright.sync_api import expect

from tests.dashboard.form_steps import box, menu, press, stop_clock
from tests.dashboard.quarter import FACTOR, LIMIT, SINGLE_NAME_MAX, download, loans, millions, rows_of

DEAL = {"ead": 12e6, "lgd": 0.45, "rating": "B", "r2": 0.2, "sector": "Energy", "region": "South"}


def type_deal(page, **others):
    menu(page, "Rating").select_option(DEAL["rating"])
    typed = {"r2": "0.2", "Sector": "Energy", "Region": "South", "LGD": "45%", "Exposure": "12,000,000"}
    for label, text in (typed | others).items():
        box(page, label).fill(text)


def quote_of(service, job_id, pricing=None, **changes):
    body = {"positions": [DEAL | changes], "pricing": pricing or {}}
    return service.client.post(f"/v1/jobs/{job_id}/quotes", json=body).json()


def shows(page, quote):
    expect(page.locator("#quote:not([aria-busy]) .amount")).to_contain_text(
        millions(quote["allocated_capital"]["value"])
    )


def test_a_new_name_is_priced_and_its_limits_and_warnings_are_shown(page, service, quarter, refusals):
    quarter.open(page, "quote")
    expect(page.locator("#verdict")).to_have_text("Still to fill in: Exposure, LGD, Rating")
    type_deal(
        page, **{"Margin, %": "4", "Costs, %": "0.7", "Hurdle, %": "12%", "Tax, %": "25", "Capital earns, %": "2"}
    )
    pricing = {"margin": 0.04, "costs": 0.007, "hurdle": 0.12, "tax": 0.25, "capital_rate": 0.02}
    quote = quote_of(service, quarter.june, pricing)
    shows(page, quote)
    expect(page.locator("#headline")).to_contain_text(f"RAROC{quote['raroc']:.1%}below the hurdle of 12%")
    expect(page.locator("#headline")).to_contain_text(f"Break-even margin{quote['break_even_margin']:.2%}")
    assert rows_of(page, "Use of limits")[LIMIT][:2] == [f"{DEAL['ead'] / SINGLE_NAME_MAX:.1%}", "Breached"]

    box(page, "r2").fill("")
    expect(page.locator("#warnings")).to_contain_text("missing_added_column")
    refusals.add(422)
    box(page, "LGD").fill("-0.45")
    expect(page.locator("#quote-problem")).to_contain_text("lgd")
    expect(page.locator("#quote")).to_be_hidden()
    expect(box(page, "LGD")).to_be_focused()


def test_a_known_obligor_brings_its_details(page, service, quarter):
    quarter.open(page, "quote")
    type_deal(page, Obligor="<i>Firm 3")
    expect(box(page, "Region")).to_have_value(FACTOR)
    shows(page, quote_of(service, quarter.june, obligor="<i>Firm 3", region=FACTOR))


def test_typing_asks_once_and_a_late_answer_is_dropped(page, service, quarter):
    quarter.open(page, "quote")
    type_deal(page)
    shows(page, quote_of(service, quarter.june))
    held = []
    page.route("**/quotes", lambda route: held.append(route))
    stop_clock(page)
    for amount in ("9000000", "14000000"):
        box(page, "Exposure").clear()
        box(page, "Exposure").press_sequentially(amount)
        expect(page.locator("#quote")).to_have_attribute("aria-busy", "true")
        with page.expect_request("**/quotes"):
            page.clock.run_for(1000)
    page.evaluate("0")  # lets the last route be handed over
    assert [route.request.post_data_json["positions"][0]["ead"] for route in held] == [9e6, 14e6]

    latest = quote_of(service, quarter.june, ead=14e6)
    held[1].continue_()
    shows(page, latest)
    with page.expect_event("requestfinished"):
        held[0].continue_()
    page.evaluate("fetch('/healthz').then(answer => answer.text())")  # by now the page has read the late answer
    assert millions(latest["allocated_capital"]["value"]) in page.locator("#quote .amount").inner_text()


def test_under_a_key_a_run_is_prepared_for_quotes_and_its_pack_is_saved(page, new_service, refusals):
    refusals.add(401)
    key = "a-long-key-for-this-test-only"
    with new_service(api_key=key) as service:
        book = service.client.post("/v1/portfolios", json={"positions": loans(range(60))}).json()["id"]
        model = {"pd_by_rating": {"A": 0.001, "BBB": 0.004, "BB": 0.015, "B": 0.05}}
        job_id = service.submit(book, model=model, precision=0.02)
        page.goto(f"{service.url}/jobs/{job_id}/quote")
        page.get_by_label("API key").fill(key)
        press(page, "Use this key")
        press(page, "Prepare for quotes")
        type_deal(page)
        expect(page.locator("#verdict")).to_have_text(re.compile(r"Capital [\d.]+ million"))
        assert job_id in download(page, "Pack (HTML)").read_text()
