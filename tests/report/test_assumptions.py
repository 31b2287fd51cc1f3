"""Whatever a model can be told shows in its tables."""

import copy
from typing import get_args

import pytest
from pydantic import BaseModel, TypeAdapter

from tailcap.schema import models
from tailcap_app.report import assumptions
from tailcap_app.report.cells import Number, Table
from tailcap_app.report.page import rendered
from tailcap_app.report.paper import for_paper
from tests.report.reading import Page

MODEL = TypeAdapter(models.ModelSpec)
SHARED = {
    "rating_map": {"7": "B"},
    "basel": {"class": "sme", "class_column": "desk", "classes": {"Homes": "mortgage"}, "turnover_column": "sales"},
    "factor_columns": {"sector": 0.7},
}
FACTORS = {
    "factors": {"names": ["Oil", "rate"], "correlation": [[1, -0.25], [-0.25, 1]], "nearest": True},
    "r2": {"column": "sector", "values": {"Oil": 0.24}},
}
PDS = {"pd_by_rating": {"B": 0.045, "A": 0.0008}}
COPULA = {
    **PDS,
    "pools": "normal",
    "lgd": {"type": "factor", "r2": 0.3},
    "contagion": {"parent_column": "group", "probability": 0.6},
}
MIGRATION = {
    "ratings": ["A", "B"],
    "transitions": [[0.9, 0.059, 0.001], [0.05, 0.8, 0.05]],
    "withdrawn": [0.04, 0.1],
    "pricing_transitions": [[0.9, 0.098, 0.002], [0.05, 0.88, 0.07]],
    "spreads": {"B": 0.048, "A": 0.007},
    "rates": {"factor": "rate", "kappa": 0.3, "theta": 0.03, "sigma": 0.008, "lambda": 0.2, "r0": 0.025},
    "curves": {"A": [0.03], "B": [0.06, 0.07]},
    "value_columns": {"A": "value_A", "B": "value_B"},
}
FULL = [
    {"type": "gaussian", **SHARED, **FACTORS, **COPULA},
    {"type": "student_t", "dof": 8, **SHARED, **FACTORS, **COPULA},
    {"type": "creditrisk_plus", "variances": {"Oil": 1.2}, "loss_unit": 500, **SHARED, **PDS},
    {"type": "migration", **SHARED, **FACTORS, **MIGRATION},
]
OTHER_CHOICES = {"sme": "financial", "mortgage": "revolving", "normal": "binomial"}


def tables(model):
    return assumptions.of_model(MODEL.validate_python(model))


def printed(model):
    document = {"title": "", "name": "", "about": [], "currency": None, "warnings": [], "chart": None, "headline": ""}
    figure = {"value": 0, "low": 0, "high": 0}
    document |= {"main": [], "details": [], "record": [], "request": [], "assumptions": tables(model)}
    lead = {"label": "", "figure": figure, "before": 0, "before_label": ""}
    return Page(rendered("analysis.html", document=document | {"lead": lead})).tables


def unset(part):
    if isinstance(part, BaseModel):
        yield from type(part).model_fields.keys() - part.model_fields_set - {"type"}
        for _, value in part:
            yield from unset(value)


def leaves(part, path=()):
    if isinstance(part, dict | list):
        for key, value in part.items() if isinstance(part, dict) else enumerate(part):
            yield from leaves(value, (*path, key))
    elif path[-1] != "type":
        yield path


def test_the_models_here_use_every_type_and_field():
    built = list(map(MODEL.validate_python, FULL))
    assert set(map(type, built)) == set(get_args(get_args(models.ModelSpec)[0]))
    assert [name for model in built for name in unset(model)] == []


@pytest.mark.parametrize("model", FULL, ids=lambda model: model["type"])
def test_a_change_to_any_entry_shows(model):
    for *path, key in leaves(model):
        changed = holder = copy.deepcopy(model)
        for step in path:
            holder = holder[step]
        value = holder[key]
        if isinstance(value, str):
            holder[key] = OTHER_CHOICES.get(value, f"{value}x")
        else:
            holder[key] = not value if isinstance(value, bool) else value * 0.99
        assert tables(changed) != tables(model), (*path, key)


def test_matrices_are_matrices_and_ratings_are_in_credit_order():
    shown = printed(FULL[3])
    assert shown["Factor correlations"] == [["Factor", "Oil", "rate"], ["Oil", "1", "-0.25"], ["rate", "-0.25", "1"]]
    assert shown["Transitions in one year"] == [
        ["From", "A", "B", "Default", "Withdrawn"],
        ["A", "90%", "5.9%", "0.1%", "4%"],
        ["B", "5%", "80%", "5%", "10%"],
    ]
    assert shown["Spreads"][1:] == [["A", "0.7%"], ["B", "4.8%"]]
    assert printed(FULL[0])["PD by rating"][1:] == [["A", "0.08%"], ["B", "4.5%"]]


def test_a_matrix_wider_than_the_page_is_printed_in_slices():
    names = [f"F{number}" for number in range(20)]
    matrix = [[0.9 ** abs(row - column) for column in range(20)] for row in range(20)]
    shown = printed({"factors": {"names": names, "correlation": matrix}})
    left, right = (shown[f"Factor correlations ({part} of 2)"] for part in (1, 2))
    assert left[0][1:] + right[0][1:] == names
    assert list(map(float, left[4][1:] + right[4][1:])) == pytest.approx(matrix[3], abs=5e-5)


def test_amounts_too_long_for_the_page_are_printed_in_a_larger_unit():
    def table(amount):
        return Table("Cases", ["Case", *"abcdef", "Of base"], [["Base", *[Number(amount)] * 6, Number(0.5, "share")]])

    assert for_paper(table(123_456_789)) == [table(123_456_789)]
    [scaled] = for_paper(table(123_456_789_000_000))
    assert scaled.title == "Cases (amounts in millions)"
    assert list(map(scaled.text, scaled.rows[0][-2:])) == ["123,456,789", "50.00%"]
