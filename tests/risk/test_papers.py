"""The papers' own results. The slower tables are in benchmarks/papers.py."""

import numpy as np
import pytest
from scipy import integrate, stats

from reference.papers import GRUNDKE, grundke_bonds, grundke_calls, homogeneous, lumpy
from tailcap.engine.prepared import prepare
from tailcap.sampling.schemes.eigen_scaling import leading_eigenvector, scaling_errors
from tailcap.schema.request import Request
from tests.risk.helpers import agrees, book, codes, outcome, parts, result, sectors


@pytest.mark.parametrize(
    ("sigma", "of_weights", "of_tail"),
    [
        (1.1, 0.12, 19.2),
        (1.5, 0.45, 6.92),
        (2, 0.72, 4.48),
        (3, 1.09, 3.53),
        (4, 1.37, 3.51),
        (5, 1.60, 3.69),
        (6, 1.81, 3.91),
    ],
)
def test_morokoff_table_3(sigma, of_weights, of_tail):
    def moment(low):
        return (
            2 * integrate.quad(lambda x: sigma * np.exp(-(1 - sigma**-2) * x * x / 2) * stats.norm.pdf(x), low, 20)[0]
        )

    by_quadrature = np.sqrt([moment(0) - 1, moment(stats.norm.isf(0.0005)) / 1e-6 - 1])
    assert scaling_errors(sigma, 0.001) == pytest.approx(by_quadrature, rel=1e-6)
    # The paper prints 4.48 at sigma 2, where its own formula gives 4.39.
    assert by_quadrature == pytest.approx((of_weights, 4.39 if sigma == 2 else of_tail), rel=0.005, abs=0.005)


def test_morokoff_criterion_13_does_better_than_any_sigma_in_his_table():
    sigma = outcome(lumpy(), method="eigen_scaling", scenarios=64).fit.parameters["sigma"]
    assert round(sigma) == 3
    assert sum(scaling_errors(sigma, 0.001)) < 4.62


def test_the_power_method_finds_the_leading_eigenvector_of_the_full_matrix():
    model = prepare(book(sectors(60)), Request()).main
    slopes = model.directions(model.loading)
    values, vectors = np.linalg.eigh(slopes @ slopes.T + np.diag(model.spread**2))
    value, vector = leading_eigenvector(model)
    assert (value, abs(vector @ vectors[:, -1])) == pytest.approx((values[-1], 1))


def test_el_harrak_tail_bound_shift():
    fit = outcome(homogeneous(), method={"name": "two_step", "target": 80}, scenarios=64).fit
    assert fit.parameters["mu"][0]["common"] == pytest.approx(-3.18, abs=0.01)


def test_el_harrak_variance_falls_with_the_shift():
    def error(mu):
        method = {"name": "two_step", "target": 80, "mu": {"common": mu}}
        return result(homogeneous(), method=method, confidence=[0.9999], scenarios=40_000).levels[0].es.std_error

    assert error(0) > 2 * error(-0.98) > 4 * error(-2.5)


def test_a_given_mu_is_the_mean_of_correlated_named_factors_and_components_limit_the_shift():
    model = {"factors": {"names": ["all", "S0", "S1", "S2", "S3"], "correlation": (0.5 + 0.5 * np.eye(5)).tolist()}}

    def shift(**given):
        return outcome(sectors(200), model=model, method={"name": "mean_shift", **given}, scenarios=64).fit.parameters[
            "mu"
        ][0]

    assert list(shift(mu={"ALL": -2, "s1": 0.5}).values()) == pytest.approx([-2, 0, 0.5, 0, 0], abs=1e-9)
    assert np.ptp(list(shift(components=1).values())) < 1e-3 < np.ptp(list(shift().values()))


@pytest.mark.parametrize("jitter", [0, 1e-8], ids=["equal", "differing in the eighth digit"])
def test_el_harrak_spread_among_equal_names(jitter):
    rows = lumpy()
    rows["ead"] = rows["ead"] * (1 + jitter * np.arange(100) / 10)
    shares = parts(outcome(rows, scenarios=100_000, contributions=True))
    largest = [shares[str(position)]["es"] for position in range(81, 101)]
    assert np.ptp(largest) / np.mean(largest) < 0.01
    assert np.mean(largest) == pytest.approx(3.98121914, rel=0.005)


@pytest.mark.parametrize(
    ("rating", "correlation", "published"),
    [
        ("Aa", 0.1, [17.59, 15.41, 11.68, 8.34]),
        ("Baa", 0.4, [50.25, 32.51, 15.57, 9.84]),
        ("B", 0.1, [70.33, 60.27, 44.64, 32.66]),
    ],
)
def test_grundke_table_1(rating, correlation, published):
    answer = result(grundke_bonds(rating, correlation), model=GRUNDKE, confidence=[0.9998, 0.999, 0.99, 0.95])
    assert all(agrees(level.var, var, 0.002 * var) for level, var in zip(answer.levels, published, strict=True))


def test_the_second_loss_region_that_grundke_missed():
    rows = grundke_bonds("Aa", 0.4)
    assert agrees(result(rows, model=GRUNDKE, confidence=[0.9998]).levels[0].var, 18.897, 0.03)
    assert "missed_region" in codes(
        result(rows, model=GRUNDKE, confidence=[0.9998], method="two_step", scenarios=10_000)
    )


@pytest.mark.parametrize("method", ["auto", "two_step", "twisting", "delta_gamma", "three_step"])
def test_grundke_table_7_where_no_twist_reaches_the_target(method):
    rows = grundke_calls("Aa", 0.1)
    answer = result(rows, model=GRUNDKE, method=method, confidence=[0.999, 0.95], scenarios=20_000)
    assert all(agrees(level.var, var, 0.002) for level, var in zip(answer.levels, [1.6996, 1.3780], strict=True))
    assert ("delta_gamma_fallback" in codes(answer)) == (method in ("delta_gamma", "three_step"))
