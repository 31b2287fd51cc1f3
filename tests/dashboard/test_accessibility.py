"""Every page of results is fit for a screen reader and a phone, and keeps its users' names as text."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.form_steps import box, fits_the_screen
from tests.dashboard.quarter import MARKUP

PAGES = [
    "jobs", "books", "series", "book", "result", "contributions", "drivers",
    "move form", "move", "stress form", "stress", "quote", "offer",
]  # fmt: skip
PHONE = {"width": 375, "height": 667}


def test_the_check_finds_a_fault(page, service, axe):
    page.goto(f"{service.url}/jobs")
    axe()
    page.evaluate("document.querySelector('main').append(document.createElement('button'))")
    with pytest.raises(AssertionError, match="button-name"):
        axe()


@pytest.mark.parametrize("name", PAGES)
def test_a_page_has_no_serious_fault_at_either_width(page, quarter, axe, name):
    assert list(quarter.pages) == PAGES
    quarter.open(page, name)
    if name == "quote":
        for label, text in {"Obligor": "<i>Firm 30", "Exposure": "5m", "LGD": "0.4"}.items():
            box(page, label).fill(text)
        expect(page.locator("#limit-use")).to_contain_text("Breached")
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    expect(page.locator("#page-problem")).to_be_hidden()
    assert page.locator(MARKUP).count() == 0
    assert page.locator(".js-plotly-plot:not([role=img][aria-label])").count() == 0
    axe()

    page.set_viewport_size(PHONE)
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")  # charts redraw a moment later
    axe()


@pytest.mark.parametrize("name", ["series", "result", "move", "stress", "contributions"])
def test_on_a_phone_the_figure_that_matters_is_on_the_screen(page, quarter, name):
    page.set_viewport_size(PHONE)
    quarter.open(page, name)
    page.evaluate("document.getElementById('no-key').remove()")  # a service in use has keys
    expect(page.locator("#headline .amount, #contributions td").first).to_be_in_viewport(ratio=0.99)
    edges = page.locator(".amounts:visible tbody td:nth-child(2)").evaluate_all(
        "cells => cells.map(cell => cell.getBoundingClientRect().right)"
    )
    assert edges and max(edges) <= PHONE["width"]
    assert fits_the_screen(page)
