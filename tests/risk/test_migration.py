"""Rating migration against the CreditMetrics examples, enumeration and quadrature."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from reference.enumeration import Law, normal_rule
from reference.papers import A_BOND, BBB_BOND, CREDITMETRICS, GRUNDKE
from tailcap.inputs.rates import zero_bond, zero_bond_call
from tailcap.schema.models import Vasicek
from tests.risk.helpers import agrees, assert_matches, codes, outcome, parts, result

RATINGS, TRANSITIONS = CREDITMETRICS["ratings"], np.array(CREDITMETRICS["transitions"])
METHODS = ["auto", "plain", "mixture", "mean_shift", "twisting", "two_step"]


def state_losses(row):
    values = []
    for curve in CREDITMETRICS["curves"].values():
        times = np.arange(row["maturity"], 0, -1)
        years = np.maximum(times - 1, 0)
        cash = row["coupon"] + (times == row["maturity"])
        values.append(cash @ (1 + np.interp(years, [1, 2, 3, 4], curve)) ** -years)
    return row["ead"] * (values[RATINGS.index(row["rating"])] - np.array([*values, 1 - row["lgd"]]))


def migration_law(rows):
    """Every combination of the obligors' states, on one factor."""
    z, weight = normal_rule()
    leaders = {row.get("obligor", row["id"]): row for row in rows}
    chances = weight[:, None]
    for row in leaders.values():
        worse = np.minimum(np.cumsum(TRANSITIONS[RATINGS.index(row["rating"])][::-1])[::-1], 1)
        below = ndtr((ndtri(np.append(1, worse[1:])) - np.sqrt(row["r2"]) * z[:, None]) / np.sqrt(1 - row["r2"]))
        chances = (chances[:, :, None] * -np.diff(below, append=0)[:, None]).reshape(len(z), -1)
    states = np.array(list(itertools.product(range(8), repeat=len(leaders))))
    owners = [list(leaders).index(row.get("obligor", row["id"])) for row in rows]
    losses = [state_losses(row)[states[:, owner]] for row, owner in zip(rows, owners, strict=True)]
    return Law(np.column_stack(losses), chances.sum(axis=0))


def test_creditmetrics_one_bond():
    answer = result([BBB_BOND], model=CREDITMETRICS, precision=0.001)
    assert 107.55 - answer.expected_loss.value == pytest.approx(107.09, abs=0.006)
    assert agrees(answer.unexpected_loss, 2.99, 0.005)


def test_creditmetrics_two_bonds():
    var = result([BBB_BOND, A_BOND], model=CREDITMETRICS, confidence=[0.99]).levels[0].var
    assert 107.55 + 106.30 - var.value == pytest.approx(204.40, abs=0.02)


MIXED = [
    BBB_BOND | {"obligor": "x"},
    BBB_BOND | {"id": "bbb2", "obligor": "x", "ead": 40, "maturity": 0.5, "lgd": 0.7},
    A_BOND | {"maturity": 7.25, "ead": 170},
    A_BOND | {"id": "short", "ead": -30, "r2": 0.5},
    BBB_BOND | {"id": "zero", "ead": 60, "coupon": 0, "maturity": 2.5, "r2": 0},
]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_matches_enumeration(method):
    answer = result(MIXED, model=CREDITMETRICS, method=method, confidence=[0.99, 0.999], precision=0.02)
    assert_matches(answer, migration_law(MIXED))


@pytest.mark.parametrize("method", ["auto", "two_step"])
def test_contributions_match_enumeration(method):
    answer = outcome(
        MIXED, model=CREDITMETRICS, method=method, contributions=True, confidence=[0.995], scenarios=200_000
    )
    law, got = migration_law(MIXED), parts(answer)
    for row, es, deviation in zip(MIXED, law.es_parts(0.995), law.deviation_parts(), strict=True):
        assert got[row["id"]]["es"] == pytest.approx(es, abs=4 * got[row["id"]]["es_std_error"])
        assert got[row["id"]]["unexpected_loss"] == pytest.approx(deviation, abs=0.01 * law.deviation)


@pytest.mark.parametrize("method", ["auto", "two_step"])
def test_a_pool_is_its_members(method):
    law = migration_law([BBB_BOND | {"id": str(member)} for member in range(4)])
    assert_matches(result([BBB_BOND | {"ead": 400, "count": 4}], model=CREDITMETRICS, method=method), law)


def test_beta_recovery_gives_its_own_quantile():
    answer = result([BBB_BOND | {"lgd": 0.6, "lgd_sd": 0.2}], model=CREDITMETRICS, confidence=[0.9995])
    unchanged = state_losses(BBB_BOND | {"lgd": 1})[-1]
    assert agrees(answer.levels[0].var, unchanged - 100 * (1 - stats.beta(3, 2).isf(0.0005 / 0.0018)))


def test_shortfall_risk_matches_enumeration():
    asked = [{"loss": "polynomial", "gamma": 2, "level": 0.01}, {"loss": "exponential", "beta": 0.2, "level": 0.05}]
    polynomial, exponential = result(MIXED, model=CREDITMETRICS, shortfall_risk=asked).shortfall_risk
    law = migration_law(MIXED)
    assert agrees(polynomial.capital, law.polynomial_shortfall(2, 0.01))
    assert agrees(exponential.capital, law.exponential_shortfall(0.2, 0.05))


def test_a_pd_shock_moves_the_default_column():
    changed = result([BBB_BOND], model=CREDITMETRICS, changes={"shocks": [{"pd_factor": 10}]}, scenarios=64)
    chances = np.append(TRANSITIONS[3, :-1] * (1 - 0.018) / (1 - 0.0018), 0.018)
    assert changed.expected_loss.value == pytest.approx(chances @ state_losses(BBB_BOND))


RATES = Vasicek.model_validate(GRUNDKE["rates"])


def test_vasicek_zero_prices_are_the_discount_factors_of_a_gaussian_integral():
    kappa, sigma, years = 0.4, 0.01, 7.0
    level, duration = 0.06 + 0.5 * sigma / kappa, (1 - np.exp(-kappa * years)) / kappa
    variance = sigma**2 / kappa**2 * (years - 2 * duration + (1 - np.exp(-2 * kappa * years)) / (2 * kappa))
    price, _ = zero_bond(RATES, np.array(years))
    assert price == pytest.approx(np.exp(-level * years - (0.06 - level) * duration + variance / 2))


def test_a_call_expiring_at_the_horizon_is_worth_its_payoff():
    price, slope = zero_bond(RATES, np.array(2.0))
    factor = np.array([-2.0, 0.0, 2.0])
    calls = zero_bond_call(RATES, np.zeros(1), np.array([2.0]), np.array([0.88]), factor)[0]
    assert calls == pytest.approx(np.maximum(price * np.exp(-slope * factor) - 0.88, 0), abs=1e-12)


@pytest.mark.parametrize("method", [*METHODS, "delta_gamma", "three_step"])
def test_a_coupon_bond_whose_issuer_loads_on_the_rate(method):
    row = {"ead": 100, "rating": "B", "lgd": 0.5, "maturity": 12.5, "coupon": 0.07, "w_rate": -0.4}
    times = np.arange(12.5, 0, -1)
    years, cash = np.maximum(times - 1, 0), 0.07 + (times == 12.5)
    price, slope = zero_bond(RATES, years)
    spreads = np.array([*GRUNDKE["spreads"].values(), 0])
    x, weight = normal_rule(panels=400)

    def values(x):
        by_state = (np.exp(-np.outer(x, slope)) * cash * price) @ np.exp(-np.outer(years, spreads))
        return 100 * by_state * np.append(np.ones(7), 0.5)

    worse = np.cumsum(GRUNDKE["transitions"][5][::-1])[::-1]
    below = ndtr((ndtri(np.append(1, worse[1:] / worse[0])) + 0.4 * x[:, None]) / np.sqrt(1 - 0.16))
    law = Law(
        (values(np.zeros(1))[0, 5] - values(x)).reshape(-1, 1), (weight[:, None] * -np.diff(below, append=0)).ravel()
    )
    answer = result([row], model=GRUNDKE, method=method, confidence=[0.99])
    assert answer.expected_loss.value == pytest.approx(law.mean, rel=1e-6)
    assert agrees(answer.levels[0].es, law.es(0.99), 1e-3)


def test_a_written_call_owes_its_default_free_price_whatever_the_rating():
    call = {
        "instrument": "bond_call",
        "ead": -1e6,
        "rating": "Caa",
        "lgd": 0.9,
        "maturity": 3,
        "expiry": 2,
        "strike": 0.93,
    }
    prices = zero_bond_call(RATES, np.ones(1), np.array([2.0]), np.array([0.93]), np.array([0, ndtri(0.001)]))[0]
    answer = result([call | {"r2": 0.2}], model=GRUNDKE)
    assert agrees(answer.levels[0].var, 1e6 * (prices[1] - prices[0]))
    assert "independent_rates" in codes(answer)


def test_a_calls_counterparty_risk_comes_from_the_pricing_matrix():
    model = {
        "type": "migration",
        "ratings": ["good", "bad"],
        "transitions": [[0.5, 0.3, 0], [0, 1, 0]],
        "withdrawn": [0.2, 0],
        "pricing_transitions": [[1, 0, 0], [0, 0.64, 0.36]],
        "spreads": {"good": 0, "bad": 0},
        "rates": GRUNDKE["rates"] | {"sigma": 0},
    }
    call = {
        "instrument": "bond_call",
        "ead": 1,
        "rating": "good",
        "lgd": 0.5,
        "maturity": 4,
        "expiry": 2.5,
        "strike": 0.5,
    }
    price, default_chance = np.exp(-0.06 * 3) - 0.5 * np.exp(-0.06 * 1.5), 1 - 0.64**1.5
    answer = result([call | {"r2": 0, "pd": 0.1}], model=model)
    assert answer.expected_loss.value == pytest.approx(0.3 / 0.8 * price * 0.5 * default_chance)
    assert "unused_column" in codes(answer)


def test_exponential_shortfall_integrates_a_beta_recovery():
    asked = [{"loss": "exponential", "beta": 0.3, "level": 0.01}]
    losses, lgd = state_losses(BBB_BOND | {"lgd": 0}), stats.beta(3, 2)
    moment = TRANSITIONS[3] @ np.exp(0.3 * losses + np.log(np.append(np.ones(7), lgd.expect(lambda x: np.exp(30 * x)))))
    capital = (
        result([BBB_BOND | {"lgd": 0.6, "lgd_sd": 0.2}], model=CREDITMETRICS, shortfall_risk=asked)
        .shortfall_risk[0]
        .capital
    )
    assert agrees(capital, optimize.brentq(lambda s: moment * np.exp(-0.3 * s) - 0.01, 0, 500))
