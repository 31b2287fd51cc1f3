"""Shortfall risk under the copulas, against enumeration and closed forms."""

import numpy as np
import pytest
from scipy import stats

from reference.book import names
from reference.enumeration import copula_law, homogeneous_law
from reference.papers import GRUNDKE, grundke_bonds, homogeneous, ten_names
from tailcap import InputError
from tests.risk.helpers import agrees, codes, result
from tests.risk.test_copula import MIXED, SCHEMES


def polynomial(gamma, level, unit=1):
    return {"loss": "polynomial", "gamma": gamma, "level": level, "unit": unit}


def exponential(beta, level, unit=1):
    return {"loss": "exponential", "beta": beta, "level": level, "unit": unit}


def capitals(rows, *asked, **request):
    return [risk.capital for risk in result(rows, shortfall_risk=list(asked), **request).shortfall_risk]


@pytest.mark.parametrize("dof", [None, 4], ids=["gaussian", "student_t"])
@pytest.mark.parametrize("method", SCHEMES)
def test_every_scheme_matches_enumeration(method, dof):
    model, law = {"type": "student_t", "dof": dof} if dof else {}, copula_law(MIXED, dof)
    got = capitals(MIXED, polynomial(2, 0.05), exponential(0.5, 0.01), model=model, method=method, precision=0.02)
    assert agrees(got[0], law.polynomial_shortfall(2, 0.05))
    assert agrees(got[1], law.exponential_shortfall(0.5, 0.01))


@pytest.mark.parametrize("method", ["auto", "line", "two_step"])
def test_roots_far_beyond_var_are_reached(method):
    law = homogeneous_law(1000, 0.01, 0.09)
    got = capitals(homogeneous(), polynomial(2, 1e-9, 10), exponential(1, 0.01, 10), method=method)
    for capital, truth in zip(
        got, [law.polynomial_shortfall(2, 1e-9, 10), law.exponential_shortfall(1, 0.01, 10)], strict=True
    ):
        assert agrees(capital, truth)
        assert capital.high - capital.low <= 0.0101 * truth


def test_dunkel_and_webers_book():
    got = capitals(ten_names(0.05), polynomial(2, 0.001), exponential(1, 0.01))
    assert agrees(got[0], 29.2206827)
    assert agrees(got[1], 36.9777243)


@pytest.mark.parametrize(("gamma", "level"), [(1, 0.01), (1.5, 500), (6, 1e-3)])
def test_other_powers_and_roots_below_every_loss(gamma, level):
    assert agrees(capitals(MIXED, polynomial(gamma, level))[0], copula_law(MIXED).polynomial_shortfall(gamma, level))


@pytest.mark.parametrize("beta", [1e-9, 1e-3, 50, 1e6])
def test_exponential_loss_neither_overflows_nor_drowns_in_rounding(beta):
    rows = [row | {"ead": row["ead"] * 1e6} for row in MIXED]
    answer = result(rows, shortfall_risk=[exponential(beta, 1)])
    assert agrees(answer.shortfall_risk[0].capital, copula_law(rows).exponential_shortfall(beta, 1))
    assert "not_converged" not in codes(answer)


def test_independent_names_with_beta_lgds_have_a_closed_form():
    moment = 1 + 0.02 * (stats.beta(2, 3).expect(lambda lgd: np.exp(8 * lgd)) - 1)
    (capital,) = capitals(names(30, ead=4.0, pd=0.02, lgd=0.4, lgd_sd=0.2, r2=0.0), exponential(2, 0.1))
    assert capital.value == pytest.approx((30 * np.log(moment) - np.log(0.1)) / 2, rel=1e-6)


def test_a_vanishing_beta_gives_the_expected_loss():
    assert capitals(MIXED, exponential(1e-30, 1, 1e15))[0].value == pytest.approx(copula_law(MIXED).mean)


def test_a_root_within_rounding_of_the_largest_loss():
    rows = names(3, ead=[1e14, 2e14, 3e14], lgd=1.0, pd=0.3, r2=0.2)
    assert capitals(rows, polynomial(1, 0.001))[0].value == pytest.approx(6e14)


def test_an_exponential_loss_that_rests_on_impossible_rate_moves_is_refused():
    with pytest.raises(InputError, match="Use a larger unit"):
        capitals(grundke_bonds("B", 0.1) | {"ead": np.full(500, 1e6)}, exponential(1, 0.01), model=GRUNDKE)
