"""Euler contributions under the copulas, against enumeration and the scatter between seeds."""

import numpy as np
import pytest

from reference.enumeration import copula_law
from tests.risk.helpers import outcome, parts, sectors
from tests.risk.test_copula import MIXED, SCHEMES


@pytest.mark.parametrize("dof", [None, 4], ids=["gaussian", "student_t"])
@pytest.mark.parametrize("method", SCHEMES)
def test_a_guaranteed_loan_a_short_a_pool_and_an_obligors_loans_match_enumeration(method, dof):
    model, law = {"type": "student_t", "dof": dof} if dof else {}, copula_law(MIXED, dof)
    answer = outcome(MIXED, model=model, method=method, confidence=[0.99, 0.9], contributions=True, scenarios=60_000)
    got = parts(answer)
    for row, es, deviation, mean in zip(
        MIXED, law.es_parts(0.99), law.deviation_parts(), law.chance @ law.parts, strict=True
    ):
        part = got[row["id"]]
        assert part["es"] == pytest.approx(es, abs=4.5 * part["es_std_error"] + 1e-9)
        assert part["unexpected_loss"] == pytest.approx(deviation, abs=0.03 * law.deviation)
        assert part["expected_loss"] == pytest.approx(mean, rel=1e-6)
    for level in answer.result.levels:
        for by in ("position", "obligor"):
            table = answer.contributions.table(by, level.confidence)
            totals = [level.var, level.es, level.economic_capital, answer.result.unexpected_loss]
            sums = [sum(table[name].to_pylist()) for name in ("var", "es", "economic_capital", "unexpected_loss")]
            assert sums == pytest.approx([total.value for total in totals], rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "line"])
def test_var_is_split_on_its_atom(method):
    rows = [{"id": str(ead), "ead": ead, "lgd": 1, "pd": 0.04, "r2": 0.2} for ead in (1, 2, 3, 4, 5, 7)]
    got = parts(outcome(rows, method=method, confidence=[0.99], contributions=True, scenarios=60_000))
    for row, var in zip(rows, copula_law(rows).var_parts(0.99), strict=True):
        assert got[row["id"]]["var"] == pytest.approx(var, abs=4.5 * got[row["id"]]["var_std_error"] + 1e-9)


def test_a_contribution_is_the_slope_of_the_total_even_with_a_beta_lgd():
    rows = sectors(400) | {"lgd_sd": np.full(400, 0.2)}
    request = {
        "method": "mixture",
        "scenarios": 8192,
        "changes": {"shocks": [{"where": {"sector": "B"}, "ead_factor": 1.01}]},
    }
    answer = outcome(rows, contributions=True, **request)
    part, change = parts(answer, "sector")["B"], answer.result.change.levels[0]
    for name in ("var", "es"):
        error = np.hypot(part[f"{name}_std_error"], 101 * getattr(change, name).std_error)
        assert part[name] == pytest.approx(101 * getattr(change, name).value, abs=4 * error, rel=0.01)


def test_a_groups_error_is_its_scatter_between_seeds_and_not_the_sum_of_its_members():
    rows, request = sectors(400), {"method": "mixture", "scenarios": 1024, "contributions": True}
    fit = outcome(rows, **request).fit
    answers = [outcome(rows, fit=fit, seed=seed, **request) for seed in range(25)]
    groups = [parts(answer, "sector") for answer in answers]
    for name in ("var", "es"):
        scatter = np.mean([np.std([run[key][name] for run in groups], ddof=1) for key in "ABCD"])
        claimed = np.mean([run[key][f"{name}_std_error"] for run in groups for key in "ABCD"])
        assert 0.7 < claimed / scatter < 1.4
    members = sum(row["es_std_error"] for row in parts(answers[0]).values())
    assert sum(row["es_std_error"] for row in groups[0].values()) < 0.9 * members
