"""Contagion and LGDs that follow the cycle, under every method and in every mix, against brute force."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import tailcap
from reference.enumeration import Law
from tests.risk.helpers import agrees, outcome, parts, result, sectors
from tests.risk.test_richer_models import CURVES, RATED, VALUED, changed, valued_law
from tests.risk.tied import CASES, FRYE_JACOBS, LEVEL, ON_FACTOR, assert_case, assert_figures, law_of, truth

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


@pytest.mark.parametrize("case", ["frye_jacobs", "factor", "factor_t", "groups"])
@pytest.mark.parametrize("tied", [False, True], ids=["quadrature", "lines"])
def test_a_large_book_agrees_between_transform_and_sampling(case, tied):
    """Cumulants, tables and the sketch come in only here. The two methods share none of them but the LGD's tables."""
    rows, model, row = sectors(3000), CASES[case][1], np.arange(3000)
    rows["id"], rows["pull"] = np.char.add("N", row.astype(str)), np.full(3000, 0.6)
    heads = np.flatnonzero(np.asarray(rows["sector"]) == "A")[:200]
    rows["parent"] = np.full(3000, "", object)
    children = np.flatnonzero(np.asarray(rows["sector"]) == "A")[200:] if not tied else row[heads[-1] + 1 :][:500]
    rows["parent"][children] = rows["id"][np.resize(heads, len(children))]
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


def test_the_interval_holds_the_var_of_equal_names_under_frye_and_jacobs():
    """k defaults lose k · LGD(z), which passes x on one side of a single z."""
    defaults, z = np.arange(1, 501), np.linspace(-9, 9, 9001)
    pd, lost = (ndtr((ndtri(p) - np.sqrt(0.2) * z) / np.sqrt(0.8)) for p in (0.02, 0.008))
    density = stats.binom.pmf(defaults[:, None], 500, pd) * stats.norm.pdf(z)
    below = integrate.cumulative_trapezoid(density, z, initial=0)

    def tail(x):
        ends = np.interp(-x / defaults, -lost / pd, z)
        return sum(np.interp(end, z, own) for end, own in zip(ends, below, strict=True))

    rows = {"ead": np.ones(500), "pd": np.full(500, 0.02), "lgd": np.full(500, 0.4), "r2": np.full(500, 0.2)}
    var = result(rows, model=FRYE_JACOBS, precision=0.0002).levels[0].var
    assert var.low <= optimize.brentq(lambda x: tail(x) - 0.001, 10, 200) <= var.high
    assert var.high - var.low < 1e-4 * var.value


@pytest.mark.parametrize("model", [FRYE_JACOBS, ON_FACTOR], ids=["frye_jacobs", "factor"])
@pytest.mark.parametrize("pools", ["binomial", "normal"])
def test_a_large_pool_draws_its_lgds_with_the_right_mean_and_variance(model, pools):
    rows = [{"ead": 300, "count": 300, "pd": 0.2, "lgd": 0.4, "lgd_sd": 0.3, "r2": 0.01}]
    exact = result(rows, model=model, method="transform").unexpected_loss.value
    assert agrees(result(rows, model=model | {"pools": pools}, method="plain", scenarios=2**16).unexpected_loss, exact)
