"""Changing one thing of an earlier job keeps all the others."""

import json

import pytest
from playwright.sync_api import expect

from tests.dashboard.form_steps import EXAMPLES, box, choose_book, menu, press, start_from, submit, unfold, upload

BOOK = "id,ead,count,rating,lgd,lgd_sd,sector\n" + "".join(
    f'L{number},{900 + number},20,{("A", "B+", "B")[number % 3]},0.4,0.1,"{("Mills", "Ports, docks")[number % 2]}"\n'
    for number in range(12)
)
MODEL = {
    "pd_by_rating": {"A": 1 / 300, "B": 0.04, "Not in the book": 0.2},
    "rating_map": {"B+": "B"},
    "r2": 1 / 7,
    "factor_columns": {"Sector": 1},
    "factors": {"names": ["Mills", "Ports, docks"], "correlation": [[1, 1 / 3], [1 / 3, 1]], "nearest": True},
    "basel": {"class": "sme"},
}
QUESTION = {
    "name": "Everything",
    "confidence": [0.999, 0.975],
    "precision": 0.05,
    "thresholds": [1234.5678],
    "max_scenarios": 500_000,
    "drivers": True,
    "method": {"name": "mean_shift", "components": 1},
    "shortfall_risk": [{"loss": "polynomial", "gamma": 2, "level": 0.01, "unit": 100}],
    "changes": {"shocks": [{"pd_factor": 2}]},
    "limits": [
        {"name": "Docks", "measure": "es", "where": {"sector": "Ports, docks", "rating": ["A", "B"]}, "max": 1e3 / 3},
        {"name": "Names", "measure": "allocated_capital", "by": "obligor", "max": 50, "confidence": 0.975},
    ],
}


def earlier_job(service, book=BOOK, **request):
    job_id = service.submit(service.upload(book), **request)
    return job_id, service.job(job_id)["request"]


def with_model(request, **fields):
    return request | {"model": request["model"] | fields}


def test_another_type_keeps_every_other_field(page, service, axe):
    job_id, request = earlier_job(service, model=MODEL, **QUESTION)
    start_from(page, service, job_id)
    expect(page.locator("#question-cautions")).to_contain_text("max_scenarios, shortfall_risk and changes")
    page.get_by_label("CreditRisk+").check()
    expect(page.locator("#not-carried")).to_contain_text("the factors’ correlation and the asset correlation")
    axe()
    page.get_by_label("Student t").check()
    expect(page.locator("#not-carried")).to_be_hidden()
    assert submit(page, service) == with_model(request, type="student_t", dof=8)


def test_another_pd_keeps_every_digit_of_the_rest(page, service):
    job_id, request = earlier_job(service, model=MODEL, **QUESTION)
    start_from(page, service, job_id)
    box(page, "PD of B").fill("5%")
    assert submit(page, service) == with_model(request, pd_by_rating=MODEL["pd_by_rating"] | {"B": 0.05})


@pytest.mark.parametrize(("book", "name"), [("bonds", "bonds"), ("retail", "retail"), ("groups", "frye_jacobs")])
def test_a_rerun_with_no_change_is_the_same_request(page, service, book, name):
    model = json.loads((EXAMPLES / f"{name}.model.json").read_text())
    job_id, request = earlier_job(service, (EXAMPLES / f"{book}.csv").read_bytes(), model=model, precision=0.05)
    start_from(page, service, job_id)
    assert submit(page, service) == request


def test_what_cannot_carry_over_is_said(page, service):
    model = MODEL | {"lgd": {"type": "frye_jacobs"}}
    job_id, request = earlier_job(service, model=model, precision=0.05, method=QUESTION["method"])
    start_from(page, service, job_id)
    page.get_by_label("Student t").check()
    expect(page.locator("#not-carried")).to_contain_text("Not carried over to Student t copula: this downturn LGD.")
    page.locator("#method").select_option("auto")
    expect(page.locator("#question-cautions")).to_contain_text(
        "Not carried over from the method mean_shift: components"
    )
    again = submit(page, service)
    assert (again["model"].get("lgd"), again["method"]["components"]) == (None, None)
    assert again["model"]["factors"] == request["model"]["factors"]


def test_a_saved_model_keeps_its_id_until_it_is_changed(page, service):
    job_id, request = earlier_job(service, model=MODEL, precision=0.05)
    start_from(page, service, job_id)
    box(page, "Save this model under a name").fill("House view")
    page.keyboard.press("Enter")
    expect(page.locator("#model-identity")).to_have_text("This is the saved model “House view”.")
    model_id = service.get("/v1/models")["items"][0]["id"]
    assert submit(page, service) == request | {"model_id": model_id}

    saved_job = service.get("/v1/jobs")["items"][0]["id"]
    start_from(page, service, saved_job)
    page.get_by_label("Precision").fill("4")
    assert submit(page, service) == request | {"model_id": model_id, "precision": 0.04}

    start_from(page, service, saved_job)
    box(page, "Asset correlation, r2").fill("0.3")
    expect(page.locator("#model-identity")).to_contain_text("Changed from the saved model “House view”")
    assert submit(page, service) == with_model(request, r2=0.3)

    start_from(page, service, job_id)
    page.get_by_label("CreditRisk+").check()
    menu(page, "Start from a saved model").select_option(model_id)
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("A saved model is chosen, but not in use")
    press(page, "Use this model")
    expect(page.get_by_role("radio", name="Gaussian copula")).to_be_checked()
    assert submit(page, service)["model_id"] == model_id


def test_limits_from_the_form_and_the_next_quarter_of_a_series(page, service):
    march = service.upload(BOOK.replace("ead", "Drawn"), columns='{"ead": "Drawn"}', as_of="2026-03-31")
    start_from(page, service, service.submit(march, model=MODEL, precision=0.05, name="March"))
    series = "Ships & docks/EU"
    menu(page, "Series").fill(series)
    press(page, "+ Add a limit")
    page.keyboard.type("Weak names")
    menu(page, "Measure").select_option("Allocated capital")
    box(page, "At most").fill("1,5 million")
    press(page, "+ Only some positions")
    menu(page, "Only where").select_option("rating")
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("The limit “Weak names”: say which rating it applies to.")
    for rating in ("B+", "B"):
        page.locator("#limits").get_by_role("checkbox", name=rating, exact=True).check()
    press(page, "Calculate capital")
    expect(page.locator("#job-problem")).to_contain_text("“1,5 million” is not an amount")
    box(page, "At most").fill("1.5 million")
    unfold(page, "Losses to look into")
    page.locator("#thresholds").fill("1,000; 2k")
    request = submit(page, service)
    limit = {"name": "Weak names", "measure": "allocated_capital", "by": "obligor", "max": 1.5e6, "confidence": None}
    assert request["limits"] == [limit | {"where": {"rating": ["B+", "B"]}}]
    assert request["thresholds"] == [1000, 2000]

    start_from(page, service, service.get("/v1/jobs")["items"][0]["id"])
    expect(page.locator("#series-note")).to_contain_text("will replace the series’ figure for 31 Mar 2026")

    page.goto(f"{service.url}/?series=Ships%20%26%20docks%2FEU")
    expect(page.locator("#purpose")).to_contain_text(series)
    choose_book(page, BOOK.replace("ead", "Drawn"), "2026-06-30.csv")
    upload(page)
    expect(page.locator("#series-note")).to_have_text("Adds 30 Jun 2026 to the series.")
    june = submit(page, service)
    assert june["portfolio_id"] != march and "name" not in june
    assert june | {"portfolio_id": march, "name": "March"} == request
