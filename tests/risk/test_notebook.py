"""The Python interface as a notebook uses it."""

import os
from importlib import import_module

import pytest

import tailcap

pandas = import_module("pandas") if os.environ.get("CI") == "true" else pytest.importorskip("pandas")

COLUMNS = {"ead": [90, 40, 70], "pd": [0.01] * 3, "lgd": [0.45] * 3, "r2": [0.2] * 3, "sector": ["A", "B", "C"]}
REQUEST = {"seed": 1, "scenarios": 2000, "method": "plain"}
MATRIX = [[1, 0.5, 0.2], [0.5, 1, 0.35], [0.2, 0.35, 1]]
FRAME = pandas.DataFrame(MATRIX, index=list("ABC"), columns=list("ABC"))


@pytest.fixture(scope="module")
def outcome():
    columns = COLUMNS | {"currency": ["<i>"] * 3, "<b>x": ["<script>", "<SCRIPT>", "y"]}
    return tailcap.calculate(columns, REQUEST | {"contributions": True, "confidence": [0.99, 0.999]})


@pytest.mark.parametrize("form", [dict, pandas.DataFrame, lambda columns: pandas.DataFrame(columns).to_dict("records")])
def test_a_book_in_any_form_gives_the_same_figures(form):
    usual = tailcap.calculate(tailcap.portfolio_from_table(COLUMNS), tailcap.Request(**REQUEST))
    assert tailcap.calculate(form(COLUMNS), REQUEST).result.levels == usual.result.levels


@pytest.mark.parametrize(
    "factors",
    [
        FRAME,
        {"correlation": FRAME.loc[list("CAB")]},
        {"correlation": FRAME.reset_index(drop=True)},
        {"names": list("ABC"), "correlation": FRAME.loc[list("BCA"), list("CBA")].rename(index=str.lower)},
        {"names": list("ABC"), "correlation": pandas.DataFrame(MATRIX)},
        {"names": list("ABC"), "correlation": FRAME.to_numpy()},
    ],
)
def test_a_frame_serves_as_a_correlation_by_its_labels(factors):
    found = tailcap.Request(model={"factors": factors}).model.factors
    assert (found.names, found.correlation) == (list("ABC"), MATRIX)


def test_a_series_serves_as_a_table():
    assert tailcap.Request(model={"pd_by_rating": pandas.Series({"A": 0.001})}).model.pd_by_rating == {"A": 0.001}


@pytest.mark.parametrize(
    ("request_", "pointer"),
    [
        ({"confidence": [0.9, "high"]}, "/confidence/1"),
        ({"model": {"type": "student_t"}}, "/model/dof"),
        ({"model": {"factors": FRAME.rename(index={"A": "Z"})}}, "/model/factors"),
        ({"model": {"factors": FRAME.iloc[:2]}}, "/model/factors"),
    ],
)
def test_a_bad_request_is_an_input_error_with_its_place(request_, pointer):
    with pytest.raises(tailcap.InputError) as refused:
        tailcap.calculate(COLUMNS, request_)
    assert [fault.pointer for fault in refused.value.faults] == [pointer]


@pytest.mark.parametrize("odd", [3.5, "text", [1], {1: 2}, object(), FRAME, FRAME["A"], FRAME.to_numpy()], ids=type)
def test_anything_else_is_an_input_error_or_a_type_error(odd):
    calls = [
        lambda: tailcap.calculate(odd),
        lambda: tailcap.calculate(COLUMNS, odd),
        lambda: tailcap.portfolio_from_table(odd),
        lambda: tailcap.portfolio_from_table(COLUMNS, odd),
        lambda: tailcap.read_portfolio(b"ead,pd,lgd\n1,0.01,1", limits=odd),
        *(lambda name=name: tailcap.calculate(COLUMNS, **{name: odd}) for name in ("fit", "threads", "on_progress")),
    ]
    for call in calls:
        with pytest.raises((tailcap.InputError, TypeError)):
            call()


def test_the_repr_is_short_and_the_html_keeps_text_as_text(outcome):
    assert len(repr(outcome)) < 400
    assert "at 99.9%: VaR" in repr(outcome)
    html = outcome._repr_html_()
    assert "&lt;script&gt;" in html
    assert not any(tag in html.lower() for tag in ("<script", "<i>", "<b>x"))


def test_to_pandas(outcome):
    figures = outcome.to_pandas().set_index(["measure", "confidence"])
    assert figures.loc[("es", 0.999)].to_dict() == outcome.result.levels[1].es.model_dump()
    shares = outcome.to_pandas("contributions", by="sector", confidence=0.99)
    assert (sorted(shares["key"]), shares["es"].sum()) == (
        list("ABC"),
        pytest.approx(outcome.result.levels[0].es.value),
    )
    assert outcome.to_pandas("distribution")["loss"].tolist() == [point.loss for point in outcome.distribution.points]
    with pytest.raises(tailcap.InputError, match="Choose from"):
        outcome.to_pandas("levels")
