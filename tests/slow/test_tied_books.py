"""Contagion and LGDs that follow the cycle, under every method and in every mix, against brute force."""

import numpy as np
import pytest

import tailcap
from reference.enumeration import Law
from tests.risk.helpers import agrees, outcome, parts, result, sectors
from tests.risk.test_richer_models import CURVES, RATED, VALUED, changed, valued_law
from tests.risk.tied import CASES, FRYE_JACOBS, LEVEL, ON_FACTOR, T, assert_case, assert_figures, law_of, truth

_HELD = -1.6  # a node of the reference's rule


@pytest.mark.parametrize("method", ["auto", "transform", "plain", "mixture", "two_step"])
@pytest.mark.parametrize("case", CASES)
def test_figures_and_contributions(case, method):
    assert_case(case, method, precision=0.01)


@pytest.mark.parametrize("method", ["transform", "mixture"])
@pytest.mark.parametrize("case", ["groups", "groups_t", "frye_jacobs", "factor_groups"])
def test_what_ifs_and_shortfall_risk(case, method):
    rows, model = CASES[case]
    name = "state" if rows[0]["id"] == "state" else "g"
    shocked = law_of([row | {"pd": 1.25 * row["pd"]} if row["id"] == name else row for row in rows], model).law
    asked = [{"loss": "polynomial", "gamma": 2, "level": 0.02}]
    asked += [{"loss": "exponential", "beta": 0.3, "level": 1}] * ("lgd" not in model)
    request = {"model": model, "method": method, "confidence": [LEVEL], "precision": 0.01}
    found = result(
        rows, changes={"shocks": [{"where": {"id": name}, "pd_factor": 1.25}]}, shortfall_risk=asked, **request
    )
    assert_figures(found, shocked)
    change = shocked.es(LEVEL) - truth(case).law.es(LEVEL)
    assert agrees(found.change.levels[0].es, change, 1e-3 * abs(change)), (found.change.levels[0].es, change)
    listed = Law(shocked.loss[:, None], np.maximum(shocked.mass, 0))
    known = [listed.polynomial_shortfall(2, 0.02), listed.exponential_shortfall(0.3, 1)]
    for risk, capital in zip(found.shortfall_risk, known, strict=False):
        assert agrees(risk.capital, capital, 4e-4 * capital), (risk, capital)
    stressed = result(rows, changes={"factors": {"A": _HELD}}, **request)
    assert_figures(stressed, law_of(rows, model, held=_HELD).law)


@pytest.mark.parametrize("model", [FRYE_JACOBS, ON_FACTOR, ON_FACTOR | T], ids=["frye_jacobs", "factor", "factor_t"])
@pytest.mark.parametrize("tied", [False, True], ids=["quadrature", "lines"])
def test_a_large_book_agrees_between_transform_and_sampling(model, tied):
    """Cumulants, tables and the sketch come in only here. The two methods share none of them but the LGD's tables."""
    rows = sectors(3000)
    rows["lgd_sd"] = np.resize([0.2, 0.2, 0], 3000)
    if tied:
        correlation = np.eye(5) + np.diag([0, 0.4, -0.2, 0.3], 1) + np.diag([0, 0.4, -0.2, 0.3], -1)
        model = model | {"factors": {"names": ["all", "S0", "S1", "S2", "S3"], "correlation": correlation.tolist()}}
    exact, sampled = (
        outcome(rows, model=model, method=method, precision=0.004, contributions=True)
        for method in ("transform", "mixture")
    )
    ours, theirs = exact.result.levels[0], sampled.result.levels[0]
    assert agrees(theirs.var, ours.var.value, ours.var.high - ours.var.low)
    assert agrees(theirs.es, ours.es.value, ours.es.high - ours.es.low)
    for key, part in parts(sampled, "sector").items():
        own = parts(exact, "sector")[key]
        assert own["es"] == pytest.approx(part["es"], abs=4 * np.hypot(part["es_std_error"], own["es_std_error"]))


def test_an_attribution_follows_a_new_parent_and_new_values():
    rows, model = CASES["groups"]
    later = changed(rows, 2, parent="head")[::-1]  # in another order, so that obligors have other numbers
    steps = tailcap.attribute(rows, later, {"model": model, "confidence": [LEVEL], "seed": 1}).steps
    other = next(step for step in steps if step.step == "other")
    assert other.positions == 1
    assert agrees(other.es, law_of(later, model).law.es(LEVEL) - truth("groups").law.es(LEVEL), 1e-4)

    doubled = changed(VALUED, 0, **{"ead": 200, "In A": 208, "In B": 186})[::-1]
    steps = tailcap.attribute(VALUED, doubled, {"model": RATED | CURVES, "confidence": [0.995], "seed": 1}).steps
    (moved,) = (step for step in steps if step.positions)
    assert moved.step == "exposure"
    assert agrees(moved.es, valued_law(2).es(0.995) - valued_law().es(0.995), 1e-3)
