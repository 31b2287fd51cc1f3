"""Models of every type with no JSON, in headless Chromium against a real service."""

import io
import json
from urllib.parse import urljoin, urlsplit

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.dashboard.form_steps import (
    EXAMPLES,
    as_file,
    box,
    choose_book,
    fits_the_screen,
    give_sheet,
    menu,
    paste_sheet,
    press,
    start_with,
    submit,
    unfold,
    upload,
)

BOOK = "id,ead,count,rating,lgd,sector\n" + "".join(
    f"L{number},{900 + number},20,{('A', 'B+', 'B')[number % 3]},0.4,{('Mills', 'Ports')[number % 2]}\n"
    for number in range(12)
)
BONDS = "ead,count,rating,lgd,maturity,r2\n100,20,A,0.6,4,0.2\n50,20,B,0.6,3,0.2\n"
TRANSITIONS = "One-year rates (%)\nFrom/to;A;B;D;NR\nA;88,0;7,5;0,5;4,0\nB;5,0;80,0;5,0;10,0\n"


def example(name):
    return json.loads((EXAMPLES / f"{name}.model.json").read_text())


def start_with_example(page, service, name):
    start_with(page, service, (EXAMPLES / f"{name}.csv").read_bytes())
    page.get_by_label("Precision").fill("5")


def fill_all(page, title, values):
    for name, value in values.items():
        box(page, f"{title} of {name}").fill(str(value))


def has(model, fields):
    return {name: model[name] for name in fields} == fields


def as_workbook(rows):
    workbook, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append(row)
    workbook.save(content)
    return content.getvalue()


def test_a_copula_from_a_workbook_pasted_cells_and_boxes(page, service, axe):
    start_with(page, service, BOOK)
    expect(page.locator("#model-cautions")).to_contain_text("The book needs a PD for A, B+ and B.")
    paste_sheet(page, "PD by rating", [["Rating", "PD"], ["A", "0,5%"], ["B", "4%"]])
    expect(page.locator("#pd_by_rating-source .cautions")).to_contain_text("read as percentages")
    unfold(page, "Rating scale and Basel classes")
    menu(page, "The book’s ratings").select_option("notches")
    expect(page.locator("#pds .rows label")).to_have_text(["A", "B"])

    give_sheet(page, "Correlation matrix", as_workbook([[None, "Mills", "Ports"], ["Mills", 1], ["Ports", -0.4, 1]]))
    heat_map = page.get_by_role("table", name="Correlation of 2 factors")
    expect(heat_map.get_by_role("rowheader")).to_have_text(["Mills", "Ports"])
    expect(heat_map.get_by_role("cell")).to_have_text(["1.00", "\N{MINUS SIGN}0.40", "\N{MINUS SIGN}0.40", "1.00"])
    expect(box(page, "Weight of sector")).to_have_value("1")
    expect(menu(page, "Taken from")).to_have_value("basel")  # or else that weight would be an r2 of 1
    menu(page, "Taken from").select_option("column")
    menu(page, "Column of the segments").select_option("sector")
    fill_all(page, "r2", {"Mills": "24%", "Ports": 0.1})
    axe()

    press(page, "Edit as text: Correlation matrix")
    cells = box(page, "Correlation matrix: paste cells")
    cells.fill(cells.input_value().replace("-0.4", "0.35"))
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("press “Read the cells”")
    press(page, "Read the cells: Correlation matrix")
    expect(heat_map).to_contain_text("0.35")
    assert has(
        submit(page, service)["model"],
        {
            "pd_by_rating": {"A": 0.005, "B": 0.04},
            "rating_map": "notches",
            "factor_columns": {"sector": 1},
            "factors": {"names": ["Mills", "Ports"], "correlation": [[1, 0.35], [0.35, 1]], "nearest": False},
            "r2": {"column": "sector", "values": {"Mills": 0.24, "Ports": 0.1}},
        },
    )


def test_what_is_typed_wrong_is_named(page, service, refusals):
    refusals.add(422)
    start_with(page, service, BOOK)
    fill_all(page, "PD", {"A": "two", "B": "0.5"})
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("PD of A: “two” is not a number")
    expect(box(page, "PD of B")).to_have_value("50%")
    box(page, "PD of A").fill("2%")
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("B+")

    box(page, "Correlation matrix: choose a file").set_input_files(
        as_file(",Mills,Ports\nMills,1,x\nPorts,0,1", "a.csv")
    )
    expect(page.locator("#factors-source .problem")).to_be_visible()
    unfold(page, "The model as JSON")
    box(page, "Model JSON").fill('{"factors": 5}')
    box(page, "Model JSON").blur()
    expect(page.locator("#model-problem")).to_contain_text("a field of the wrong shape")
    expect(box(page, "PD of A")).to_have_value("2%")
    box(page, "Model JSON").fill('{"pd_by_ratings": {"A": 0.1}}')
    box(page, "Model JSON").blur()
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("pd_by_ratings")


def test_downturn_lgd_and_contagion(page, service, axe):
    start_with_example(page, service, "groups")
    page.get_by_label("Student t").check()
    box(page, "Degrees of freedom").fill("12")
    give_sheet(page, "PD by rating", (EXAMPLES / "loans.pds.csv").read_bytes())
    menu(page, "Taken from").select_option("number")
    box(page, "Asset correlation, r2").fill("0.2")
    unfold(page, "Downturn LGD and contagion")
    menu(page, "In a downturn, LGDs").select_option("factor")
    box(page, "Share that the factors explain").fill("0.3")
    menu(page, "Column that names the parent").select_option("group")
    box(page, "Chance of falling with the parent").fill("contagion")
    expect(page.locator("#quotes")).to_be_enabled()
    axe()
    expected = example("groups") | example("factor_lgd") | {"type": "student_t", "dof": 12}
    assert has(submit(page, service)["model"], expected)


def test_basel_classes(page, service):
    start_with_example(page, service, "bank")
    menu(page, "Taken from").select_option("basel")
    unfold(page, "Rating scale and Basel classes")
    menu(page, "Column with each row’s class").select_option("segment")
    menu(page, "Column with turnover, in € million").select_option("turnover")
    fill_all(page, "Class", example("bank")["basel"]["classes"])
    model = submit(page, service)["model"]
    assert model["r2"] == "basel" and has(model["basel"], example("bank")["basel"])


def test_creditrisk_plus(page, service):
    start_with_example(page, service, "retail")
    page.get_by_label("CreditRisk+").check()
    expect(page.locator("#model-cautions")).to_contain_text("With no variance, defaults are independent")
    fill_all(page, "Weight", example("retail")["factor_columns"])
    fill_all(page, "Variance", example("retail")["variances"])
    assert has(submit(page, service)["model"], example("retail"))


def test_migration_from_published_tables(page, service, axe):
    page.set_viewport_size({"width": 375, "height": 700})
    start_with(page, service, BONDS)
    page.get_by_label("Rating migration").check()
    give_sheet(page, "Transition matrix", TRANSITIONS)
    heat_map = page.get_by_role("table", name="One-year transitions")
    expect(heat_map.get_by_role("columnheader")).to_have_text(["From/to", "A", "B", "Default", "NR"])
    press(page, "Edit as text: Transition matrix")
    press(page, "Read the cells: Transition matrix")
    expect(page.locator("#transitions-source")).to_contain_text("Read the pasted cells.")
    unfold(page, "Value positions by spreads")
    box(page, "Spread of A").fill("1%")
    unfold(page, "Value positions by forward curves")
    paste_sheet(page, "Forward curves", [["Rating", "1Y", "2Y"], ["A", "3%", "3.2%"], ["B", "6%", "6.5%"]])
    expect(page.locator("#curves-source")).to_contain_text("have taken the place of the spreads")
    axe()
    assert fits_the_screen(page)
    assert has(
        submit(page, service)["model"],
        {
            "transitions": [[0.88, 0.075, 0.005], [0.05, 0.8, 0.05]],
            "withdrawn": [0.04, 0.1],
            "curves": {"A": [0.03, 0.032], "B": [0.06, 0.065]},
            "spreads": None,
        },
    )


@pytest.mark.parametrize("name", ["bonds", "own_values"])
def test_migration_by_spreads_and_by_own_values(page, service, name):
    model = example(name)
    start_with_example(page, service, name)
    page.get_by_label("Rating migration").check()
    rows = [[rating, *row] for rating, row in zip(model["ratings"], model["transitions"], strict=True)]
    paste_sheet(page, "Transition matrix", [["", *model["ratings"], "D"], *rows])
    if name == "bonds":
        unfold(page, "Value positions by spreads")
        fill_all(page, "Spread", model["spreads"])
        for field in model["rates"].keys() - {"type"}:
            page.locator(f"[data-part=rates] [name={field}]").fill(str(model["rates"][field]))
    else:
        menu(page, "Taken from").select_option("number")
        box(page, "Asset correlation, r2").fill("0.2")
        unfold(page, "Value positions by the book’s own columns")
        fill_all(page, "Value column", model["value_columns"])
    assert has(submit(page, service)["model"], model)


def test_calibrations_show_their_intervals_and_go_into_the_model_with_every_digit(page, service, axe):
    start_with_example(page, service, "loans")
    unfold(page, "Calibrate from a history")
    give_sheet(page, "History", (EXAMPLES / "default_counts.csv").read_bytes(), "counts.csv")
    counts = service.get("/v1/calibrations")["items"][0]
    r2 = counts["r2"]
    expect(page.get_by_role("row", name="Asset correlation")).to_contain_text(f"{r2['low']:.3} to {r2['high']:.3}")
    expect(page.locator("#fit-warnings")).to_contain_text("No default was seen in 'AAA'")
    press(page, "Apply to the model")
    expect(page.locator("#fit-applied")).to_contain_text("own r2 still comes first")
    expect(page.locator("#model-cautions")).to_contain_text("With a PD of 0, AAA can never default")
    box(page, "PD of AAA").fill("0.01%")
    axe()

    menu(page, "The history holds").select_option("returns")
    give_sheet(page, "History", (EXAMPLES / "factor_returns.csv").read_bytes(), "returns.csv")
    returns = service.get("/v1/calibrations")["items"][0]
    press(page, "Apply to the model")
    model = submit(page, service)["model"]
    assert model["pd_by_rating"] == counts["model"]["pd_by_rating"] | {"AAA": 0.0001}
    assert model["r2"] == r2["value"] and has(model["factors"], returns["model"]["factors"])
    assert model["factor_columns"] == {"sector": 1, "region": 1}


def test_files_and_tables_go_with_the_key_and_under_the_prefix(page, new_service, refusals):
    refusals.add(401)
    key, paths = "a-long-key-for-this-test-only", []
    page.on("request", lambda request: paths.append(urlsplit(request.url).path))
    with new_service(workers=0, api_key=key, root_path="/risk") as service:
        page.goto(urljoin(service.url, "/risk/"))
        page.get_by_label("API key").fill(key)
        press(page, "Use this key")
        choose_book(page, BOOK)
        upload(page)
        give_sheet(page, "PD by rating", "rating,pd\nA,1%\nB+,2%\nB,3%\n")
        press(page, "Calculate capital")
        page.wait_for_url("**/risk/jobs/*")
        page.goto("about:blank")
    assert "/risk/v1/models/tables" in paths and all(path.startswith("/risk/") for path in paths)
