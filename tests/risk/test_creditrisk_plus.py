"""CreditRisk+ against negative binomial laws, enumeration, and Dunkel and Weber's book."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, roots_genlaguerre, xlogy

import tailcap
from reference.book import names
from reference.enumeration import Law
from reference.papers import ten_names
from tests.risk.helpers import agrees, assert_matches, codes, outcome, parts, result

METHODS = ["analytic", "plain", "two_step"]
ONE_FACTOR = {"type": "creditrisk_plus", "variances": {"A": 0.8}}
THREE_FACTORS = {"type": "creditrisk_plus", "variances": {"F1": 1, "F2": 1, "F3": 1}}
SMALL = [
    {"id": "a1", "obligor": "a", "ead": 3, "lgd": 1, "pd": 0.1, "w_A": 0.7},
    {"id": "a2", "obligor": "a", "ead": 4, "lgd": 0.5, "pd": 0.1, "w_A": 0.7},
    {"id": "b", "ead": 7, "lgd": 1, "pd": 0.05, "w_A": 0},
    {"id": "pool", "ead": 30, "count": 10, "lgd": 1, "pd": 0.03, "w_A": 1},
]


def enumerated(rows, variance=0.8, most=22):
    """Every combination of default counts, with the gamma factor integrated out by Gauss-Laguerre."""
    leaders = {row.get("obligor", row["id"]): row for row in rows}
    counts = np.array(list(itertools.product(range(most), repeat=len(leaders))))
    rates, shares = np.array([[row["pd"] * row.get("count", 1), row["w_A"]] for row in leaders.values()]).T
    nodes, weights = roots_genlaguerre(60, 1 / variance - 1)
    chance = 0
    for z, weight in zip(nodes * variance, weights / weights.sum(), strict=True):
        mean = rates * (1 - shares + shares * z)
        chance = chance + weight * np.exp((xlogy(counts, mean) - mean - gammaln(counts + 1)).sum(axis=1))
    owners = [list(leaders).index(row.get("obligor", row["id"])) for row in rows]
    return Law(counts[:, owners] * [row["ead"] * row["lgd"] / row.get("count", 1) for row in rows], chance)


def negative_binomial(intensity, variance, amount=1.0):
    law = stats.nbinom(1 / variance, 1 / (1 + variance * intensity))
    counts = np.arange(int(law.isf(1e-15)) * 2)
    return Law(amount * counts[:, None], law.pmf(counts))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_matches_enumeration(method):
    law = enumerated(SMALL)
    answer = outcome(
        SMALL, model=ONE_FACTOR, method=method, confidence=[0.99, 0.999], thresholds=[0, 15], precision=0.01
    )
    assert_matches(answer.result, law)
    assert all(agrees(tail.probability, law.above(tail.threshold)) for tail in answer.result.tail_probabilities)
    assert all(agrees(point.probability, law.above(point.loss)) for point in answer.distribution.points)


@pytest.mark.parametrize("method", METHODS)
def test_contributions_match_enumeration(method):
    law = enumerated(SMALL)
    got = parts(outcome(SMALL, model=ONE_FACTOR, method=method, contributions=True, confidence=[0.99]))
    for row, var, es, deviation in zip(
        SMALL, law.var_parts(0.99), law.es_parts(0.99), law.deviation_parts(), strict=True
    ):
        part = got[row["id"]]
        assert part["var"] == pytest.approx(var, abs=4.5 * part["var_std_error"] + 1e-6)
        assert part["es"] == pytest.approx(es, abs=4.5 * part["es_std_error"] + 1e-6)
        assert part["unexpected_loss"] == pytest.approx(deviation, rel=1e-6 if method == "analytic" else 0.03)


def test_auto_is_exact_on_dunkel_and_webers_book():
    answer = result(ten_names(0.1), model=THREE_FACTORS, confidence=[0.999])
    level = answer.levels[0]
    assert (answer.run.method, answer.run.scenarios, level.var.low, level.var.high) == ("analytic", 0, 35, 35)
    assert (level.es.value, level.es.std_error) == (pytest.approx(38.690464), 0)


@pytest.mark.parametrize("method", ["analytic", "two_step"])
def test_it_holds_when_the_chance_of_no_loss_underflows(method):
    rows = [{"ead": 10**6, "count": 10**6, "pd": 0.05, "lgd": 1, "w_A": 1}]
    model = {"type": "creditrisk_plus", "variances": {"A": 0.001}}
    assert_matches(result(rows, model=model, method=method, confidence=[0.9999]), negative_binomial(50_000, 0.001))


def test_far_tails_keep_their_relative_accuracy():
    rows, law = names(100, ead=1.0, lgd=1.0, pd=0.05, w_A=1.0), stats.nbinom(1 / 0.8, 1 / 5)
    answer = result(rows, model=ONE_FACTOR, confidence=[1 - 1e-9], thresholds=[250])
    assert answer.levels[0].var.value == law.isf(1e-9)
    assert answer.tail_probabilities[0].probability.value == pytest.approx(law.sf(250), rel=1e-6)


@pytest.mark.parametrize("precision", [0.02, 0.0005])
def test_amounts_off_any_lattice_are_banded_within_the_interval(precision):
    rows = [row | {"ead": row["ead"] * np.sqrt(2 + i)} for i, row in enumerate(SMALL)]
    answer, law = result(rows, model=ONE_FACTOR, precision=precision), enumerated(rows)
    level = answer.levels[0]
    assert level.var.low <= law.var(0.999) <= level.var.high
    assert level.es.low <= law.es(0.999) <= level.es.high
    assert 0 < level.var.high - level.var.low <= 2 * precision * level.var.value


def test_a_coarse_loss_unit_widens_the_interval_and_warns():
    answer = result(SMALL, model=ONE_FACTOR | {"loss_unit": 2})
    assert answer.levels[0].es.low <= enumerated(SMALL).es(0.999) <= answer.levels[0].es.high
    assert "not_converged" in codes(answer)


@pytest.mark.parametrize("pd", [1e-6, 0.002])
def test_one_huge_name_does_not_coarsen_the_lattice(pd):
    rows = [SMALL[3], {"id": "giant", "ead": 1e9 * np.pi, "lgd": 1, "pd": pd, "w_A": 0.5}]
    answer = result(rows, model=ONE_FACTOR)
    assert answer.run.converged
    assert_matches(answer, enumerated(rows))


@pytest.mark.parametrize("method", METHODS)
def test_shortfall_risk(method):
    asked = [{"loss": "polynomial", "gamma": 2, "level": 0.01}, {"loss": "exponential", "beta": 0.1, "level": 0.01}]
    polynomial, exponential = result(
        ten_names(0.1), model=THREE_FACTORS, method=method, shortfall_risk=asked, precision=0.02
    ).shortfall_risk
    assert agrees(polynomial.capital, 36.2407947)
    assert exponential.capital.value == pytest.approx(54.2108996)


def test_an_infinite_exponential_shortfall_is_refused_with_the_largest_finite_beta():
    rows, asked = names(100, ead=1.0, lgd=1.0, pd=0.05, w_A=1.0), {"loss": "exponential", "beta": 1, "level": 0.01}
    with pytest.raises(tailcap.InputError, match=f"infinite.*below {np.log(1.25):.6g}"):
        result(rows, model=ONE_FACTOR, shortfall_risk=[asked])


def test_a_held_factor_leaves_a_poisson_law():
    rows = names(100, ead=1.0, lgd=1.0, pd=0.05, w_A=0.5)
    answer = result(rows, model=ONE_FACTOR, changes={"factors": {"A": 3}})
    assert_matches(answer, Law(np.arange(99.0)[:, None], stats.poisson.pmf(np.arange(99), 10)))


def test_a_small_loans_marginal_capital_is_far_finer_than_the_banding():
    rows = names(2000, ead=np.random.default_rng(0).lognormal(10, 1, 2000), lgd=0.5, pd=0.02, w_A=1.0)
    loan = {"id": "new", "ead": 5000.0, "lgd": 0.5, "pd": 0.02, "w_A": 1}
    answer = outcome(rows, model=ONE_FACTOR, changes={"add": [loan]}, contributions=True)
    change = answer.result.change.levels[0].es
    assert change.value == pytest.approx(parts(answer)["new"]["es"], rel=0.01)
    assert change.std_error < 0.02 * change.value


@pytest.mark.parametrize("method", METHODS)
def test_a_book_that_seldom_or_never_loses(method):
    for pd in (0.0, 1e-5):
        level = result(
            names(2, ead=5.0, lgd=1.0, pd=pd, w_A=1.0), model=ONE_FACTOR, method=method, precision=0.3
        ).levels[0]
        assert level.var.value == 0
        assert agrees(level.es, 10 * pd / 0.001)
