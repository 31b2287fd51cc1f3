"""What-if questions against enumeration of both books."""

import numpy as np
import pytest

from reference.enumeration import copula_law, homogeneous_law
from reference.papers import GRUNDKE, grundke_bonds, homogeneous, ten_names
from tests.risk.helpers import agrees, assert_matches, codes, outcome, parts, result, sectors
from tests.risk.test_copula import MIXED, SCHEMES

TAGGED = [row | {"desk": "one" if row["id"] in ("a1", "pool") else "two"} for row in MIXED]


def assert_change(changes, after, held=None, **request):
    answer, old, new = result(TAGGED, changes=changes, **request), copula_law(TAGGED), copula_law(after, held=held)
    assert_matches(answer, new)
    base, change = answer.base.levels[0], answer.change.levels[0]
    assert agrees(base.es, old.es(0.999))
    assert agrees(change.es, new.es(0.999) - old.es(0.999))
    assert agrees(change.var, new.var(0.999) - old.var(0.999), 1e-9)
    assert answer.change.expected_loss.value == pytest.approx(new.mean - old.mean, abs=1e-7)
    assert base.var.value + change.var.value == pytest.approx(answer.levels[0].var.value)
    return answer


def test_adding_and_removing_positions():
    added = [{"id": "a3", "obligor": "a", "ead": 2, "lgd": 1, "pd": 0.03, "r2": 0.3}, MIXED[6] | {"id": "new"}]
    after = [row for row in TAGGED if row["id"] != "short"] + added
    answer = assert_change({"add": added, "remove": ["short"]}, after)
    assert answer.exposure == pytest.approx(sum(row["ead"] for row in after))


def test_shocks_by_tag_move_pd_and_r2_for_the_whole_obligor():
    def shocked(row):
        row = row | {"ead": row["ead"] * 1.5, "lgd": row["lgd"] + 0.1} if row["desk"] == "one" else row
        return row | {"pd": row["pd"] * 2, "r2": row["r2"] * 1.2} if row["id"] in ("a1", "a2", "pool") else row

    shock = {"where": {"Desk": "ONE"}, "pd_factor": 2, "lgd_add": 0.1, "ead_factor": 1.5, "r2_factor": 1.2}
    assert_change({"shocks": [shock]}, [shocked(row) for row in TAGGED])


@pytest.mark.parametrize("method", SCHEMES)
def test_holding_the_only_factor(method):
    assert_change({"factors": {"common": -2}}, TAGGED, held=-2, method=method, precision=0.03)


def test_other_factors_follow_a_held_one():
    rows = [{"id": "p", "ead": 100, "count": 100, "lgd": 1, "pd": 0.02, "r2": 0.3, "w_B": 1}]
    model = {"factors": {"names": ["A", "B"], "correlation": [[1, 0.6], [0.6, 1]]}}
    law = copula_law([rows[0] | {"w_A": 0.6, "w_B": 0.8}], held=-2.5)
    assert_matches(result(rows, model=model, changes={"factors": {"a": -2.5}}), law)


def test_one_small_loans_marginal_capital_is_estimated_directly():
    loan = {"id": "new", "ead": 5, "pd": 0.02, "lgd": 1, "r2": 0.2}
    truth = homogeneous_law(1000, 0.01, 0.09, loan).es(0.999) - homogeneous_law(1000, 0.01, 0.09).es(0.999)
    change = result(homogeneous(), changes={"add": [loan]}).change.levels[0].es
    assert truth == pytest.approx(1.4808, abs=1e-4)
    assert agrees(change, truth)
    assert change.std_error < 0.03 * truth


@pytest.mark.parametrize("method", ["line", "mixture", "two_step"])
def test_a_highly_rated_loan_that_no_scenario_defaults_is_not_called_free(method):
    """At 99.9% this book's VaR is all but tied between 73 and 74, and the loan's part differs by 7% between them.

    At the second level so many lines leave no doubt that it is 74, and only there can the change be sharp.
    """
    loan, levels = {"id": "new", "ead": 5, "pd": 1e-6, "lgd": 1, "r2": 0.04}, [0.999, 0.99904]
    before, after = homogeneous_law(1000, 0.01, 0.09), homogeneous_law(1000, 0.01, 0.09, loan)
    answer = result(homogeneous(), changes={"add": [loan]}, method=method, scenarios=16_384, confidence=levels)
    for level in answer.change.levels:
        truth = after.es(level.confidence) - before.es(level.confidence)
        assert agrees(level.es, truth)
    assert method != "line" or level.es.std_error < 0.02 * truth


def test_a_tiny_change_in_var_is_far_finer_than_either_var():
    answer = result(sectors(3000), method="line", changes={"shocks": [{"ead_factor": 1.0001}]})
    base, change = answer.base.levels[0].var, answer.change.levels[0].var
    assert change.value == pytest.approx(1e-4 * base.value, rel=0.02)
    assert change.std_error < 0.01 * base.std_error


@pytest.mark.parametrize(
    ("rows", "request_"),
    [
        (homogeneous(), {}),
        (sectors(3000), {}),
        (MIXED, {"method": "two_step", "scenarios": 1000}),
        (grundke_bonds("B", 0.1), {"model": GRUNDKE, "precision": 0.02}),
        (
            ten_names(0.1) | {"ead": np.sqrt(np.arange(10))},
            {"model": {"type": "creditrisk_plus", "variances": {"F1": 1, "F2": 1, "F3": 1}}},
        ),
    ],
)
def test_no_change_is_exactly_zero(rows, request_):
    change = result(rows, changes={}, **request_).change
    for estimate in (
        change.expected_loss,
        change.levels[0].var,
        change.levels[0].es,
        change.levels[0].economic_capital,
    ):
        assert (estimate.low, estimate.value, estimate.high, estimate.std_error) == (0, 0, 0, 0)


def test_contributions_are_those_of_the_changed_book():
    changes = {"add": [MIXED[6] | {"id": "new", "desk": "three"}], "remove": ["a1", "pool"]}
    answer = outcome(TAGGED, changes=changes, contributions=True)
    assert set(parts(answer)) == {row["id"] for row in MIXED} - {"a1", "pool"} | {"new"}
    assert set(parts(answer, "desk")) == {"two", "three"}


def test_a_shock_past_one_is_held_there_with_a_warning():
    answer = result(homogeneous(), changes={"shocks": [{"pd_factor": 500}]})
    assert (answer.levels[0].var.value, "shock_capped" in codes(answer)) == (1000, True)


@pytest.mark.parametrize("seed", range(8))
def test_a_thin_tail_leaves_the_changed_books_var_at_or_below_its_es(seed):
    request = {"changes": {"factors": {"all": -2.33}}, "method": "plain", "max_scenarios": 1000, "seed": seed}
    (level,) = result(sectors(300), **request).levels
    assert level.var.value <= level.es.value
