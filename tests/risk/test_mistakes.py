"""What is legal and almost surely a mistake gets a warning, and an ordinary book gets none."""

import json
from pathlib import Path

import numpy as np
import pytest

from reference.books import DESIGNS, LARGE, drawn
from tailcap import Request, read_portfolio
from tailcap.inputs.changes import resolve_books
from tests.risk.helpers import book, outcome, parts

EXAMPLES = Path(__file__).parents[2] / "examples"
LOAN = {"ead": 100, "pd": 0.01, "lgd": 0.45, "r2": 0.2}
LOANS = [LOAN | {"ead": 10_007 + 1_313 * number} for number in range(30)]
BOND = {"ead": 100, "lgd": 0.6, "rating": "A", "maturity": 5, "r2": 0.3}
MIGRATION = {
    "type": "migration",
    "ratings": ["A", "BBB"],
    "transitions": [[0.95, 0.049, 0.001], [0.05, 0.947, 0.003]],
    "curves": {"A": [0.025], "BBB": [0.032]},
}


def warnings(rows, model, changes=None):
    request = Request(model=model, changes=changes)
    portfolio = book(rows) if isinstance(rows, list | dict) else rows
    found = resolve_books(portfolio, request.model, request.changes).main.warnings
    return {notice.code: notice.detail for notice in found if notice.code != "unused_column"}


def rated(**table):
    return [LOAN | {"pd": None, "rating": rating} for rating in table], {"pd_by_rating": table}


@pytest.mark.parametrize(
    ("rows", "model", "code", "words"),
    [
        ([LOAN | {"r2": None, "s": "x"}], {"factor_columns": {"s": 1}}, "r2_near_one", "the model's r2"),
        ([LOAN | {"r2": None, "w_a": 0.6, "w_b": 0.79}], {}, "r2_near_one", "r2 = 0.984 in 1 position (row 1)"),
        ([LOAN | {"w_market": 0.35, "w_Idiosyncratic": 0.65}], {}, "idiosyncratic_weight", "w_Idiosyncratic"),
        ([LOAN | {"w_market": 0.35, "w_specific": 0.65}], {}, "idiosyncratic_weight", "`ignore`"),
        ([BOND], MIGRATION | {"curves": {"A": [0.4], "BBB": [0.9]}}, "looks_like_percent", "write 0.009"),
        ([BOND], MIGRATION | {"curves": {"A": [0.02], "BBB": [3.2]}}, "looks_like_percent", "write 0.032"),
        ([BOND | {"coupon": 0.75}], MIGRATION, "looks_like_percent", "coupon of 1 position"),
        (*rated(AA=0.02, A=0.06, BBB=0.2, BB=0.9), "looks_like_percent", "write 0.002"),
        (*rated(R1=0.03, R2=0.25, R3=0.8), "looks_like_percent", "'R3' (row 3)"),
        ([LOAN | {"rating": "Baa2", "pd": 0.17}], {}, "looks_like_percent", "pd column"),
        (*rated(A=0.0025, BBB=0.0008, BB=0.011), "pd_out_of_order", "'A' (row 1)"),
        (*rated(Ba3=0.005, Ba1=0.02), "pd_out_of_order", "worse rating 'Ba3'"),
        (*rated(R1=0.001, R2=0.05, R9=0.01, R10=0.1), "pd_out_of_order", "'R2' (row 2)"),
        ([LOAN | {"rating": "BB", "pd": 0.001}, LOAN | {"rating": "A"}], {}, "pd_out_of_order", "pd column"),
        ([BOND], MIGRATION | {"ratings": ["BBB", "A"], "transitions": [[0.9, 0.09, 0.01], [0.1, 0.899, 0.001]]},
         "pd_out_of_order", "transitions"),
        ([LOAN | {"Recovery rate": "45%"}], {}, "recovery_as_lgd", "`recovery`"),
        ([LOAN | {"rank": "Senior secured", "lgd": 0.7}, LOAN | {"rank": "Subordinated", "lgd": 0.25}], {},
         "recovery_as_lgd", "mean LGD of 70%"),
        ([*LOANS, LOAN | {"ead": -250}], {}, "negative_balances", "row 31"),
        ([LOAN | {"ead": -5}, LOAN | {"ead": -7}], {}, "negative_balances", "Every exposure"),
        ([*LOANS, LOAN | {"ead": sum(loan["ead"] for loan in LOANS)}], {}, "dominant_position", "row 31"),
        ([*LOANS[:3], LOAN | {"ead": 11e6}], {}, "dominant_position", "99.7%"),
        ([*LOANS, LOANS[4]], {}, "duplicate_rows", "row 31 is the same as row 5"),
        (LOANS * 2, {}, "duplicate_rows", "row 31 is the same as row 1"),
        ([LOAN | {"maturity": months} for months in (36, 60, 60)], {}, "maturity_not_in_years", "divide it by 12"),
        ([LOAN | {"desk": "Rates"}, LOAN | {"desk": "RATES"}], {}, "similar_tags", "separate groups"),
        ([LOAN], {"r2": 0.1}, "unused_field", "r2"),
        ([LOAN], {"basel": {"class": "sme"}}, "sme_turnover", "turnover_column"),
    ],
)  # fmt: skip
def test_a_likely_mistake_is_named_with_its_cure(rows, model, code, words):
    found = warnings(rows, model)
    assert list(found) == [code]
    assert words in found[code]


def test_a_few_copies_are_found_in_a_long_book():
    columns = drawn("sectors").columns
    again = np.r_[np.arange(10_000), 17, 4000, 9000]
    copied = {name: column[again] for name, column in columns.items() if name != "id"}
    assert "3 positions (rows 10002, 10003, 10004)" in warnings(copied, {})["duplicate_rows"]


@pytest.mark.parametrize(
    ("rows", "model"),
    [
        ([LOAN] * 2, {}),
        ([LOAN, LOAN | {"ead": 250}, LOAN, LOAN | {"ead": 80}], {}),
        ([*LOANS, LOANS[0] | {"sector": "other"}], {}),
        ([*LOANS, LOAN | {"ead": 1e9, "count": 5000}], {}),
        ([*LOANS, LOAN | {"obligor": "X"}, LOAN | {"obligor": "X", "ead": -60}], {}),
        ([LOAN | {"w_residential": 1, "w_specialty": 1}], {}),
        ([LOAN | {"rank": "Senior", "lgd": 0.45}, LOAN | {"rank": "Subordinated", "lgd": 0.75}], {}),
        ([LOAN | {"maturity": 30}, LOAN | {"maturity": 100}, LOAN | {"maturity": 10}], {}),
        rated(A=0.02, B=0.04, C=0.065, D=0.095, E=0.13, F=0.18, G=0.22),
        rated(R9=0.001, R5=0.01, R1=0.1),
        rated(AAA=0, AA=0.0002, A=0.0001, BBB=0.002, CCC=0.27, D=1),
        rated(strong=0.001, good=0.004, weak=0.08),
    ],
)
def test_a_book_that_is_only_unusual_gets_none(rows, model):
    assert warnings(rows, model) == {}


@pytest.mark.parametrize("rounding", [0, -2, -3])
@pytest.mark.parametrize("exchange_rate", [1, 1.0873])
@pytest.mark.parametrize("size", [30, 1000, 30_000])
def test_amounts_that_repeat_by_chance_are_no_duplicates(size, rounding, exchange_rate):
    random = np.random.default_rng(size)
    columns = {"ead": random.lognormal(9.5, 0.6, size).round(rounding), "pd": random.choice([0.01, 0.03], size)}
    columns["ead"] *= exchange_rate
    assert warnings(columns | {"lgd": np.full(size, 0.8)}, {"r2": 0.1}) == {}


@pytest.mark.parametrize("name", [name for name in DESIGNS if name not in LARGE])
def test_no_reference_book_gets_one(name):
    reference = drawn(name)
    assert warnings(reference.columns, reference.model) == {}


@pytest.mark.parametrize("model", sorted(EXAMPLES.glob("*.model.json")), ids=lambda path: path.name)
def test_no_example_gets_one(model):
    name = model.name.split(".")[0]
    book = {"loans_t": "loans", "frye_jacobs": "groups", "factor_lgd": "groups"}.get(name, name)
    portfolio = read_portfolio(EXAMPLES / f"{book}.csv")
    assert warnings(portfolio, json.loads(model.read_text())) == {}


def test_spellings_of_one_factor_are_one_group():
    rows = [LOAN | {"sector": sector} for sector in ("Retail", "RETAIL", "Energy")]
    answer = outcome(rows, model={"factor_columns": {"sector": 1}}, contributions=True, scenarios=1000)
    assert answer.result.benchmarks.herfindahl.by_tag["sector"] == pytest.approx(5 / 9)
    assert {key: row["ead"] for key, row in parts(answer, "sector").items()} == {"Retail": 200, "Energy": 100}
    assert "similar_tags" in [notice.code for notice in answer.result.warnings]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, {}),
        ({"lgd_sd": 0, "ead": 1e9}, {}),
        (
            {"sector": None, "sectr": "Mills"},
            {"unknown_added_column": "'sector' for 'sectr'", "missing_added_column": "'sector'"},
        ),
        ({"w_Energy": 0.5}, {"unknown_added_column": "'w_Energy'"}),
        ({"lgd_sd": None}, {"missing_added_column": "'lgd_sd', which is missing in 1 position (/changes/add/0)"}),
        ({"r2": None}, {"missing_added_column": "'r2'"}),
    ],
)
def test_the_columns_of_an_added_position(change, expected):
    row = LOAN | {"sector": "Mills", "region": "North", "lgd_sd": 0.2}
    found = warnings([row], {"factor_columns": {"sector": 0.4, "region": 0.3}}, {"add": [row | change]})
    assert found.keys() == expected.keys()
    assert all(words in found[code] for code, words in expected.items()), found
