"""The copulas under every scheme, against enumeration and closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

from reference.book import names
from reference.enumeration import copula_law, homogeneous_law, normal_rule, random_book
from reference.papers import homogeneous
from tailcap.inputs.basel import basel_correlation
from tests.risk.helpers import agrees, assert_matches, codes, outcome, result

SCHEMES = [
    "auto",
    "transform",
    "plain",
    "line",
    "mixture",
    "mean_shift",
    "twisting",
    "two_step",
    "rotational",
    "eigen_scaling",
]
# Two loans to one obligor, a short, a pool, a guarantor behind two loans, and PDs and r2 at their ends.
MIXED = [
    {"id": "a1", "obligor": "a", "ead": 7, "lgd": 0.5, "pd": 0.03, "r2": 0.3},
    {"id": "a2", "obligor": "a", "ead": 11, "lgd": 1, "pd": 0.03, "r2": 0.3, "guarantor": "g"},
    {"id": "b", "ead": 13, "lgd": 1, "pd": 0.08, "r2": 0.2, "guarantor": "g"},
    {"id": "g", "ead": 3, "lgd": 0.8, "pd": 0.02, "r2": 0.5},
    {"id": "short", "ead": -4.3, "lgd": 1, "pd": 0.04, "r2": 0.4},
    {"id": "pool", "ead": 34, "count": 20, "lgd": 0.6, "pd": 0.05, "r2": 0.25},
    {"id": "alone", "ead": 5.9, "lgd": 1, "pd": 0.02, "r2": 0},
    {"id": "gone", "ead": 1.1, "lgd": 1, "pd": 1, "r2": 0.2},
    {"id": "safe", "ead": 1e3, "lgd": 1, "pd": 0, "r2": 0.2},
]


@pytest.fixture(scope="module", params=[None, 4], ids=["gaussian", "student_t"])
def mixed(request):
    dof = request.param
    return {"type": "student_t", "dof": dof} if dof else {}, copula_law(MIXED, dof)


@pytest.mark.parametrize("method", SCHEMES)
def test_every_scheme_matches_enumeration(mixed, method):
    model, law = mixed
    answer = result(MIXED, model=model, method=method, confidence=[0.999, 0.99], precision=0.02, thresholds=[20, 1.1])
    assert method in ("auto", answer.run.method)
    assert answer.run.converged
    assert [level.confidence for level in answer.levels] == [0.999, 0.99]
    assert_matches(answer, law)
    assert all(agrees(tail.probability, law.above(tail.threshold)) for tail in answer.tail_probabilities)


@pytest.mark.parametrize("seed", range(60))
def test_auto_matches_enumeration_on_random_books(seed):
    rows = random_book(np.random.default_rng(seed))
    confidence = [[0.999], [0.99, 0.9999], [0.95, 0.999, 0.9997]][seed % 3]
    assert_matches(
        result(rows, confidence=confidence, seed=seed, precision=0.02, max_scenarios=10**6), copula_law(rows)
    )


@pytest.mark.parametrize("method", ["auto", "line", "plain"])
@pytest.mark.parametrize("count", [1000, 5000], ids=["swept", "walked"])
def test_a_pool_is_its_members(method, count):
    rows = [{"ead": count, "count": count, "lgd": 1, "pd": 0.01, "r2": 0.09}]
    assert_matches(result(rows, method=method, confidence=[0.99], precision=0.02), homogeneous_law(count, 0.01, 0.09))


@pytest.mark.parametrize("method", ["auto", "line", "two_step", "eigen_scaling"])
def test_normal_pools_follow_the_conditional_normal_law(method):
    z, weight = normal_rule()
    p = ndtr((ndtri(0.02) - np.sqrt(0.1) * z) / np.sqrt(0.9))
    var = optimize.brentq(lambda x: weight @ stats.norm.sf(x, 50 * p, np.sqrt(50 * p * (1 - p))) - 0.001, 0, 50)
    rows = [{"ead": 50, "count": 50, "lgd": 1, "pd": 0.02, "r2": 0.1}]
    assert agrees(result(rows, model={"pools": "normal"}, method=method, precision=0.01).levels[0].var, var)


@pytest.mark.parametrize("method", ["auto", "line", "plain", "two_step"])
def test_a_beta_lgd_gives_its_own_quantile(method):
    level = result([{"ead": 100, "pd": 0.05, "lgd": 0.4, "lgd_sd": 0.2, "r2": 0.3}], method=method).levels[0]
    lgd = stats.beta(2, 3)
    assert agrees(level.var, 100 * lgd.isf(0.02))
    assert agrees(level.es, 100 * integrate.quad(lgd.isf, 0, 0.02)[0] / 0.02)


@pytest.mark.parametrize("method", ["auto", "line"])
@pytest.mark.parametrize("count", [30, 3000])
def test_pool_members_draw_their_lgds_apart(method, count):
    rows = [{"ead": count, "count": count, "pd": 0.1, "lgd": 0.4, "lgd_sd": 0.3, "r2": 0}]
    deviation = np.sqrt(count * (0.1 * (0.09 + 0.16) - 0.04**2))
    assert agrees(result(rows, method=method, scenarios=4096).unexpected_loss, deviation)


def test_the_two_spellings_of_correlated_factors_agree():
    rows = [
        {"id": "a", "ead": 3, "lgd": 1, "pd": 0.02, "r2": 0.5, "region": "EU", "sector": "Oil"},
        {"id": "b", "ead": 4, "lgd": 1, "pd": 0.03, "r2": 0.4, "region": "eu ", "sector": "Gas"},
    ]
    factors = {"names": ["EU", "oil", "Gas"], "correlation": [[1, 0.2, 0.1], [0.2, 1, 0.7], [0.1, 0.7, 1]]}
    weights, correlation = np.array([[2, 1, 0], [2, 0, 1]]), np.array(factors["correlation"])
    covariance = weights @ correlation @ weights.T
    rho = np.sqrt(0.5 * 0.4) * covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(ndtri([0.02, 0.03]))

    by_cells = result(rows, model={"factors": factors, "factor_columns": {"Region": 2, "sector": 1}}, thresholds=[6])
    spelt = [row | {"w_EU": 2, "w_OIL": w[1], "w_gas": w[2]} for row, w in zip(rows, weights.tolist(), strict=True)]
    by_columns = result(spelt, model={"factors": factors}, thresholds=[6])
    assert agrees(by_cells.tail_probabilities[0].probability, both)
    assert by_columns.levels == by_cells.levels


def test_weights_without_r2_are_the_loadings():
    rows = [{"id": str(i), "ead": 1 + i, "lgd": 1, "pd": 0.05, "w_A": 0.3, "w_B": 0.4} for i in range(5)]
    assert_matches(result(rows), copula_law([row | {"r2": 0.25, "w_B": 0} for row in rows]))


def test_pds_come_from_ratings_and_r2_from_basel():
    answer = result(names(200, ead=1.0, lgd=1.0, rating="bb"), model={"pd_by_rating": {" BB": 0.02}})
    assert "basel_correlation" in codes(answer)
    assert_matches(answer, homogeneous_law(200, 0.02, float(basel_correlation(np.array(0.02)))))


@pytest.mark.parametrize("method", SCHEMES)
@pytest.mark.parametrize("scale", [1e-6, 1e15])
def test_figures_scale_with_the_amounts(method, scale):
    rows = names(50, ead=scale, pd=0.02, lgd=1.0, r2=0.2)
    level, law = result(rows, method=method, precision=0.03).levels[0], homogeneous_law(50, 0.02, 0.2)
    assert agrees(level.var, scale * law.var(0.999))
    assert agrees(level.es, scale * law.es(0.999))


@pytest.mark.parametrize("method", SCHEMES)
@pytest.mark.parametrize(("pd", "loss"), [(0, 0), (1, 6)])
def test_a_book_with_no_risk_has_exact_figures(method, pd, loss):
    answer = outcome(names(3, ead=4.0, lgd=0.5, pd=float(pd), r2=[0, 0.5, 1]), method=method, contributions=True)
    level = answer.result.levels[0]
    assert (level.var.low, level.var.high, level.es.low, level.es.high) == (loss,) * 4
    assert (answer.result.unexpected_loss.value, answer.result.run.converged) == (0, True)
    assert answer.contributions.table()["es"].to_pylist() == [loss / 3] * 3


@pytest.mark.parametrize("method", SCHEMES)
def test_names_with_r2_of_one_default_together(method):
    level = result(names(10, ead=1.0, lgd=1.0, pd=0.002, r2=1.0), method=method).levels[0]
    assert (level.var.value, level.es.value) == (10, 10)


def test_the_loss_curve_matches_from_the_body_to_beyond_the_highest_level():
    points, law = outcome(homogeneous()).distribution.points, homogeneous_law(1000, 0.01, 0.09)
    assert points[0].probability.value > 0.9
    assert points[-1].probability.value < 1e-4
    assert [point.loss for point in points] == sorted({point.loss for point in points})
    assert all(agrees(point.probability, law.above(point.loss)) for point in points)


def test_thresholds_far_beyond_the_levels_are_aimed_at():
    law, answer = homogeneous_law(1000, 0.01, 0.09), result(homogeneous(), thresholds=[300, 1000, -1])
    far, impossible, certain = (tail.probability for tail in answer.tail_probabilities)
    assert law.above(300) < 1e-8
    assert agrees(far, law.above(300))
    assert far.std_error < 0.1 * far.value
    assert (impossible.high, certain.low) == (0, 1)
