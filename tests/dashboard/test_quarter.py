"""The quarter of docs/guide.md in the dashboard: by keyboard alone, with no JSON, and with axe-core on every page.

`RETAKE_PICTURES=1 pytest tests/dashboard/test_quarter.py` also retakes the manual's pictures.
"""

import io
import json
import os

import openpyxl
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.dashboard.form_steps import EXAMPLES, box, menu, stop_clock
from tests.dashboard.keyboard import Keyboard

DOCS = EXAMPLES.parent / "docs"
SERIES = "Corporate loans"


def example(name):
    return json.loads((EXAMPLES / f"loans.{name}.json").read_text())


def holds(whole, part):
    """Whether `whole` is `part` with defaults filled in. One value and a list of only that value are the same."""
    if isinstance(part, dict):
        return all(holds(whole[name], value) for name, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole in (part, [part])


def millions(estimate):
    return f"{estimate['value'] / 1e6:#.4g} million"


class Walk:
    """The guide's steps. Each ends on a page that axe-core has passed."""

    def __init__(self, page, service, axe):
        self.page, self.service, self.axe, self.keys = page, service, axe, Keyboard(page)

    def picture(self, name, top, bottom):
        if os.environ.get("RETAKE_PICTURES"):
            self.page.evaluate("scrollTo(0, 0)")
            first, last = (self.page.locator(part).first.bounding_box() for part in (top, bottom))
            clip = first | {"height": last["y"] + last["height"] - first["y"]}
            shot = Image.open(io.BytesIO(self.page.screenshot(clip=clip, full_page=True))).convert("RGB")
            # A palette makes the file a third of the size.
            shot.quantize(method=Image.Quantize.MAXCOVERAGE).save(DOCS / f"{name}.png", optimize=True)

    def finished(self, chart):
        """The id of the job whose page comes next, once that shows its result."""
        expect(self.page.locator(f"{chart} .main-svg").first).to_be_visible()
        self.axe()
        return self.page.url.rpartition("/")[2]

    def upload(self, name, as_of=None):
        self.keys.give_file(box(self.page, "Portfolio file"), EXAMPLES / name)
        expect(box(self.page, "Column for exposure")).to_have_value("ead")
        if as_of:
            self.keys.reach(self.page.get_by_role("textbox", name="As of"))
            self.page.keyboard.type(as_of)
        self.axe()
        self.keys.button("Upload and check")
        expect(self.page.locator("#chosen")).to_be_focused()

    def build_model(self):
        for title, name in (("PD by rating", "loans.pds.csv"), ("Correlation matrix", "loans.correlation.csv")):
            self.keys.give_file(box(self.page, f"{title}: choose a file"), EXAMPLES / name)
            expect(self.page.get_by_text(f"Read {name}.")).to_be_visible()
        self.keys.type(box(self.page, "Save this model under a name"), "House view\n")
        expect(self.page.locator("#model-saved")).to_have_text("Saved as “House view”.")
        self.picture("guide-model", "#model-step", "[data-part=factor_columns]")

    def add_limit(self, name, measure, applies_to, most):
        self.keys.button("+ Add a limit")
        self.page.keyboard.type(name)
        self.keys.choose(menu(self.page, "Measure").last, measure)
        self.keys.choose(menu(self.page, "Applies to").last, applies_to)
        self.keys.type(box(self.page, "At most").last, most)

    def calculate(self):
        self.axe()
        self.keys.button("Calculate capital")
        return self.finished("#shares-chart")

    def explain_move(self):
        self.keys.link("Move")
        expect(self.page.get_by_label("Also split by")).to_have_value("sector")
        self.axe()
        self.keys.button("Explain the move")
        return self.finished("#groups-chart")

    def stress(self):
        page, keys = self.page, self.keys
        keys.link("Stress")
        case = page.locator(".case").last
        keys.type(case.get_by_label("Case name"), "Property crash")
        keys.choose(case.get_by_label("Applies to"), "sector")
        keys.tick(case.get_by_role("checkbox", name="Property"))
        keys.type(case.get_by_label("LGD plus"), "15")
        keys.press(case.get_by_role("button", name="Hold a factor"))
        keys.choose(case.get_by_role("combobox", name="Factor"), "Property")
        keys.type(case.get_by_label("Held at"), "-3")
        for name, move, size in (
            ("All down one rating", "Notches down", "1"),
            ("Correlations up by a quarter", "r2 times", "1.25"),
        ):
            keys.button("Add a case")
            page.keyboard.type(name)
            keys.type(case.get_by_label(move), size)
        self.axe()
        keys.button("Run the stress")
        return self.finished("#cases-chart")

    def quote(self):
        self.keys.link("Quote")
        deal = self.page.locator("#deal")
        # The page asks for a quote at any pause in the typing, and half of a sector's name would be refused.
        stop_clock(self.page)
        self.keys.choose(deal.get_by_label("Rating"), "BB")
        typed = {"Exposure": "5m", "LGD": "45%", "r2": "0.2", "Sector": "Energy", "Region": "North"}
        for label, text in (typed | {"Margin": "2.5", "Hurdle": "12"}).items():
            self.keys.type(deal.get_by_label(label), text)
        self.page.clock.resume()
        expect(self.page.locator("#headline")).to_contain_text("the hurdle of 12%")
        self.axe()


@pytest.fixture
def walk(page, new_service, axe, refusals):
    refusals.add(401)
    with new_service() as service:
        service.client.headers.update(header := service.new_key("risk-team"))
        page.set_viewport_size({"width": 1100, "height": 900})
        page.goto(service.url)
        expect(page.get_by_label("API key")).to_be_focused()
        page.keyboard.type(header["Authorization"].removeprefix("Bearer ") + "\n")
        yield Walk(page, service, axe)


def test_a_quarter_by_keyboard(walk):
    page, keys, service = walk.page, walk.keys, walk.service

    walk.upload("loans-2026-03-31.csv")
    walk.build_model()
    keys.type(menu(page, "Series"), SERIES)
    walk.add_limit("Single name", "Exposure", "Each obligor", "100 million")
    walk.add_limit("Sector capital", "Allocated capital", "Each sector", "50 million")
    march = walk.calculate()

    keys.link(SERIES)
    keys.press(page.get_by_role("link", name="Next quarter"))
    expect(page.locator("#purpose")).to_contain_text(SERIES)
    walk.upload("loans.csv", as_of="06302026")
    expect(page.locator("#series-note")).to_have_text("Adds 30 Jun 2026 to the series.")
    keys.type(box(page, "Name of the job"), "Corporate loans, June")
    june = walk.calculate()
    request = service.job(june)["request"]
    assert holds(request["model"], example("model"))
    assert holds(request["limits"], example("limits")["limits"][::2])
    assert request["model_id"] == service.job(march)["request"]["model_id"] is not None
    capital = service.result(june)["levels"][-1]["economic_capital"]
    expect(page.locator("#headline .amount")).to_contain_text(millions(capital))
    walk.picture("dashboard", "body", "#capital-result > .card:has(#curve-chart)")

    for tab, part in (("Contributions", "#grid table"), ("Drivers", "#factors-chart .main-svg")):
        keys.link(tab)
        expect(page.locator(part).first).to_be_visible()
        walk.axe()

    move_id = walk.explain_move()
    move = service.get(f"/v1/attributions/{move_id}")
    assert holds(service.job(move_id)["request"], {"from_job": march, "to_job": june})
    assert move["to"]["economic_capital"] == capital
    walk.picture("guide-move", "#headline", "#steps-chart")

    stress_id = walk.stress()
    wanted = [example("stresses")["cases"][place] for place in (1, 2, 4)]
    assert holds(service.job(stress_id)["request"]["cases"], wanted)
    expect(page.locator("#cases-table tbody tr")).to_have_count(4)
    walk.picture("guide-stress", "#stress-result", "#stress-result")

    walk.quote()
    position = {"ead": 5e6, "rating": "BB", "lgd": 0.45, "r2": 0.2, "sector": "Energy", "region": "North"}
    deal = {"positions": [position], "pricing": {"margin": 0.025, "hurdle": 0.12}}
    quote = service.client.post(f"/v1/jobs/{june}/quotes", json=deal).json()
    expect(page.locator("#verdict")).to_contain_text(f"RAROC {quote['raroc']:.1%}")
    walk.picture("guide-quote", "#content", "#deal")

    pack = keys.download("Pack (HTML)").read_text()
    names = ["House view", "Sector capital", *(case["name"] for case in wanted)]
    assert [word for word in (millions(capital), *names, march, june, move_id, stress_id) if word not in pack] == []
    with keys.download("Pack (xlsx)").open("rb") as file:
        cells = {cell for sheet in openpyxl.load_workbook(file) for row in sheet.values for cell in row}
    assert {*names[1:], move_id, stress_id} <= cells
    assert any(cell == pytest.approx(capital["value"]) for cell in cells if isinstance(cell, float))

    keys.link(SERIES)
    expect(page.locator("#history-table tbody tr")).to_have_count(2)
    walk.axe()
