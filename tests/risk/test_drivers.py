"""Reverse stress, against enumeration and sums over the factor."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from reference import papers
from reference.enumeration import copula_law, normal_rule
from tests.risk.helpers import agrees, codes, result

POOL = {"id": "pool", "count": 50, "ead": 50, "lgd": 1, "pd": 0.02, "r2": 0.2}
ROWS = [
    POOL,
    {"id": "big", "ead": 8, "lgd": 1, "pd": 0.01, "r2": 0.4},
    {"id": "huge", "ead": 900, "lgd": 1, "pd": 1e-5, "r2": 0.1},
]
GUARANTEED = [*ROWS[:2], {"id": "backed", "ead": 6, "lgd": 1, "pd": 0.05, "r2": 0.2, "guarantor": "big"}]


@pytest.mark.parametrize("method", ["transform", "line", "plain"])
def test_the_factor_is_its_mean_given_the_loss(method):
    answer = result([POOL], drivers=True, thresholds=[25, 3.5, 34], method=method, max_scenarios=200_000)
    z, weight = normal_rule()
    assert [each.confidence for each in answer.drivers] == [None, None, None, 0.999]
    for found in answer.drivers if method != "plain" else answer.drivers[1::2]:
        beyond = weight * stats.binom.sf(found.loss, 50, ndtr((ndtri(0.02) - 0.2**0.5 * z) / 0.8**0.5))
        assert agrees(found.probability, beyond.sum())
        mean = found.factors["common"]
        assert agrees(mean, z @ beyond / beyond.sum()) and mean.std_error < 0.02


@pytest.mark.parametrize(("rows", "dof"), [(ROWS, None), (ROWS, 4), (GUARANTEED, None)])
def test_names_default_as_enumeration_has_it(rows, dof):
    model = {"type": "student_t", "dof": dof} if dof else {}
    (found,) = result(rows, drivers=True, model=model).drivers
    law = copula_law(
        [row | {"ead": 1e-7, "id": f"{row['id']}?", "obligor": row["id"], "guarantor": None} for row in rows] + rows,
        dof,
    )
    beyond = law.chance * (law.loss > found.loss + 0.5)
    chances = dict(zip((row["id"] for row in rows), 1e7 * beyond @ law.parts / beyond.sum(), strict=False))
    assert {name.key for name in found.names} == set(chances) and (found.shock is None) == (dof is None)
    for name in found.names:
        assert name.default_probability == pytest.approx(chances[name.key], abs=4 * name.std_error + 1e-6)
        assert name.std_error < 0.01


@pytest.mark.parametrize("method", ["analytic", "two_step"])
def test_creditrisk_plus_is_exact(method):
    rows = [{"id": "A", "ead": 1, "lgd": 1, "pd": 0.9, "w_F": 1}, {"id": "B", "ead": 3, "lgd": 1, "pd": 0.1, "w_F": 1}]
    model = {"type": "creditrisk_plus", "variances": {"F": 0.5}}
    found = result(rows, model=model, drivers=True, thresholds=[8], method=method).drivers[0]
    factor, a, b = np.ix_(np.linspace(0, 25, 2001), np.arange(60), np.arange(20))
    beyond = stats.gamma.pdf(factor, 2, scale=0.5) * stats.poisson.pmf(a, 0.9 * factor)
    beyond = beyond * stats.poisson.pmf(b, 0.1 * factor) * (a + 3 * b > 8)
    assert found.factors["F"].value == pytest.approx((beyond * factor).sum() / beyond.sum(), rel=1e-5)
    chances = {"A": beyond[:, 1:].sum() / beyond.sum(), "B": beyond[:, :, 1:].sum() / beyond.sum()}
    assert {name.key: name.default_probability for name in found.names} == pytest.approx(chances, rel=1e-5)


def test_under_migration_a_safe_book_loses_by_rates():
    answer = result(papers.grundke_bonds("Aa", 0.1, instrument="bond"), model=papers.GRUNDKE, drivers=True)
    (found,) = answer.drivers
    rate = found.factors[papers.GRUNDKE["rates"]["factor"]]
    # So safe a book loses almost only by rates, whose mean is then that of a normal tail.
    assert rate.value == pytest.approx(stats.norm.pdf(ndtri(0.001)) / 0.001, rel=0.01)


def test_a_held_factor_stays_where_it_is_and_an_impossible_loss_has_no_drivers():
    answer = result(ROWS[:2], drivers=True, thresholds=[58, -1, 0], changes={"factors": {"common": -2}})
    never, always, any_loss, var = answer.drivers
    assert (always.probability.value, always.factors) == (1, {})
    assert (never.probability.value, never.factors, never.names) == (0, {}, []) and "no_drivers" in codes(answer)
    assert var.factors["common"].value == -2
    big = next(name for name in any_loss.names if name.key == "big")
    assert big.default_probability * any_loss.probability.value == pytest.approx(
        ndtr((ndtri(0.01) + 2 * 0.4**0.5) / 0.6**0.5), rel=1e-3
    )


@pytest.mark.parametrize("pull", [0.5, 1])
def test_a_child_falls_with_its_parent(pull):
    """Only the parent's default passes the threshold, so the child's chance is the one that the model asks for."""
    child = {"id": "child", "ead": 1, "lgd": 1, "pd": 0.03, "r2": 0.2, "parent": "big"}
    model = {"contagion": {"parent_column": "parent", "probability": pull}}
    found = result([ROWS[1], child], model=model, drivers=True, thresholds=[4]).drivers[0]
    assert agrees(found.factors["common"], -(0.4**0.5) * stats.norm.pdf(ndtri(0.01)) / 0.01)
    for name, chance in zip(found.names, (1, pull), strict=True):
        assert name.default_probability == pytest.approx(chance, abs=4 * name.std_error + 1e-6)
        assert name.std_error < 0.02


def test_an_lgd_that_follows_the_cycle_moves_the_factor():
    rows, (z, weight) = [POOL | {"lgd": 0.4}], normal_rule(panels=3000)
    found = result(rows, model={"lgd": {"type": "frye_jacobs"}}, drivers=True, thresholds=[6]).drivers[0]
    pd, lost = (ndtr((ndtri(chance) - 0.2**0.5 * z) / 0.8**0.5) for chance in (0.02, 0.008))
    beyond = weight * stats.binom.sf(6 * pd / lost, 50, pd)
    assert agrees(found.factors["common"], z @ beyond / beyond.sum()) and found.factors["common"].std_error < 0.02
