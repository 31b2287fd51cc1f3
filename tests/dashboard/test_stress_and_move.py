"""Stresses from a form and side by side, and the move between two runs."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.form_steps import box, menu, press
from tests.dashboard.quarter import CASE, FACTOR, MODEL, STRESS, download, loans, millions, numbers, rows_of


def started(page, service, button):
    """Press a button, and return the job that it leads to once that is shown."""
    press(page, button)
    expect(page.locator("#report details").first).to_be_visible()
    return service.job(page.url.rpartition("/")[2])


def new_case(page, number, name):
    press(page, "Add a case")
    case = page.get_by_role("group", name=f"Case {number}")
    expect(box(case, "Case name")).to_be_focused()
    page.keyboard.type(name)
    return case


def test_every_kind_of_change_is_built_from_the_form(page, service, quarter):
    run = quarter.run("jobs", portfolio_id=quarter.upload(loans(range(90))))
    page.goto(f"{service.url}/jobs/{run}/stress")
    box(page, "Case name").fill("Shocks")
    menu(page, "Applies to").select_option("sector")
    for sector in ("Energy", "<b>Retail</b>"):
        box(page, sector).check()
    press(page, "+ Narrow it by another tag")
    menu(page, "And only to").select_option("obligor")
    page.get_by_label("Which obligor, one on each line").fill("<i>Firm 0\n<i>Firm 1\n")
    moves = {
        "PD times": "2",
        "Notches down": "1",
        "LGD plus, % points": "7",
        "Exposure times": "110%",
        "r2 times": "1.5",
    }
    for label, text in moves.items():
        box(page, label).fill(text)
    recession = new_case(page, 2, "Recession")
    press(recession, "+ Hold a factor")
    menu(recession, "Factor").select_option(FACTOR)
    box(recession, "Held at").fill("-2.33")
    tails = new_case(page, 3, "Tails")
    menu(tails, "Model").select_option("The same, with Student t tails")
    box(tails, "Degrees of freedom").fill("12")
    menu(new_case(page, 4, "Saved"), "Model").select_option(MODEL)
    press(new_case(page, 5, "Unwanted"), "Remove this case")
    expect(page.get_by_role("button", name="Add a case")).to_be_focused()

    request, base = started(page, service, "Run the stress")["request"], service.job(run)["request"]
    assert [request[field] for field in quarter.basis] == [base[field] for field in quarter.basis]
    shocks, recession, tails, saved = request["cases"]
    where = {"sector": ["<b>Retail</b>", "Energy"], "obligor": ["<i>Firm 0", "<i>Firm 1"]}
    assert shocks["changes"]["shocks"] == [
        {"where": where, "pd_factor": 2, "notches": 1, "lgd_add": 0.07, "ead_factor": 1.1, "r2_factor": 1.5}
    ]
    assert (recession["changes"]["factors"], recession["changes"]["shocks"]) == ({FACTOR: -2.33}, [])
    assert (tails["model"], tails["changes"]) == (base["model"] | {"type": "student_t", "dof": 12}, None)
    assert saved["model"] == base["model"]


def test_a_case_that_says_too_little_is_refused_and_nothing_typed_is_lost(page, service, quarter, refusals):
    refusals.add(422)
    page.goto(f"{service.url}/jobs/{quarter.june}/stress")
    run = page.get_by_role("button", name="Run the stress")

    def is_refused(words):
        run.press("Enter")
        expect(page.locator("#form-problem")).to_contain_text(words)
        expect(run).to_be_focused()

    box(page, "Case name").fill("Half done")
    is_refused("Case 1 changes nothing")
    menu(page, "Applies to").select_option("sector")
    is_refused("Case 1, Shock 1: say which sector")
    box(page, "Health").check()
    is_refused("Case 1, Shock 1 moves nothing")
    box(page, "PD times").fill("twice")
    is_refused("Case 1, Shock 1, PD times: “twice” is not a number")
    box(page, "PD times").fill("-2")
    is_refused("Case 1 · PD timesInput should be greater than or equal to 0")
    expect(box(page, "Case name")).to_have_value("Half done")


def test_the_cases_stand_side_by_side(page, service, quarter):
    quarter.open(page, "stress")
    result = service.get(f"/v1/stresses/{quarter.stress}")
    expect(page.locator("h1")).to_have_text(STRESS)
    expect(page.locator("#headline")).to_contain_text(f"Worst of 3 cases: {CASE}")
    expect(page.locator("#headline .amount")).to_contain_text(
        millions(result["cases"][1]["levels"][1]["stressed_capital"]["value"])
    )
    expect(page.locator("#cases-table")).to_contain_text("ratings down by 1, LGD +7 points where sector is Energy")
    for place, level in enumerate(("99%", "99.9%")):
        menu(page, "Level").select_option(level)
        chart = page.get_by_role("img", name=f"Stressed capital at {level} in each case")
        expect(chart.locator(".ytick")).to_have_text(["Base", "Down", CASE, "Heavy tails"])
        rows = rows_of(page, "The cases")
        for case in result["cases"]:
            figures = case["levels"][place]["stressed_capital"], case["change"]["levels"][place]["var"]
            shown = [numbers(cell)[0] for cell in rows[case["name"]][:2]]
            assert shown == pytest.approx([figure["value"] / 1e6 for figure in figures], abs=0.005)


def test_a_stress_is_rerun_as_it_was_and_each_goes_into_its_own_pack(page, service, quarter):
    first = quarter.run("stresses", portfolio_id=(book := quarter.upload(loans(range(20)))), cases=quarter.cases)
    run = quarter.run("jobs", portfolio_id=book)
    page.goto(f"{service.url}/jobs/{run}/stress?cases={first}")
    expect(box(page, "Degrees of freedom").last).to_have_value("30")
    second = started(page, service, "Run the stress")
    assert second["request"] == service.job(first)["request"]

    page.get_by_role("link", name="Edit and rerun").click()
    expect(box(page, "Case name")).to_have_count(3)
    third = started(page, service, "Run the stress")
    page.goto(f"{service.url}/jobs/{second['id']}")
    pack = download(page, "Pack (HTML)").read_text()
    assert (run in pack, second["id"] in pack, third["id"] in pack) == (True, True, False)


def test_a_button_explains_the_move_from_the_date_before(page, service, quarter):
    quarter.open(page, "series")
    page.get_by_role("link", name="Explain the move").click()
    job = started(page, service, "Explain the move")
    assert [job["request"][field] for field in ("from_job", "to_job", "by")] == [quarter.march, quarter.june, "sector"]
    result = service.get(f"/v1/attributions/{job['id']}")

    for measure, title in (("economic_capital", "Economic capital"), ("es", "Expected shortfall")):
        menu(page, "Figure").select_option(title)
        chart = page.get_by_role("img", name=f"Waterfall of {title.lower()} from 31 Mar 2026 to 30 Jun 2026")
        walk = [one[measure] for one in (result["from"], *result["steps"], result["noise"], result["to"])]
        bars, whiskers = chart.evaluate("chart => chart.data")
        values = [figure["value"] / 1e6 for figure in walk]
        assert bars["x"] == pytest.approx(values)
        assert bars["base"] == pytest.approx([sum(values[:place]) for place in range(len(walk) - 1)] + [0])
        assert whiskers["error_x"]["array"] == pytest.approx([(one["high"] - one["value"]) / 1e6 for one in walk])
        shown = [numbers(row[0])[0] for row in rows_of(page, "The move by step").values()]
        assert shown == pytest.approx(values, abs=0.005)

        expect(page.get_by_role("img", name=f"The move in {title.lower()}, by sector")).to_be_visible()
        groups = {name: numbers(row[0])[0] for name, row in rows_of(page, "The move by sector").items()}
        expected = {group["key"]: group[measure]["value"] / 1e6 for group in result["groups"]}
        assert groups == pytest.approx(expected | {"Total": values[-1] - values[0]}, abs=0.0005)
