"""Prices at the one-year horizon under Vasicek's short rate, as functions of its standard normal factor."""

import numpy as np
from scipy.special import ndtr

from tailcap.arrays import Floats
from tailcap.schema.models import Vasicek


def _duration(rates: Vasicek, years: Floats) -> Floats:
    duration: Floats = -np.expm1(-rates.kappa * years) / rates.kappa
    return duration


def _rate_deviation(rates: Vasicek, years: Floats) -> Floats:
    deviation: Floats = rates.sigma * np.sqrt(-np.expm1(-2 * rates.kappa * years) / (2 * rates.kappa))
    return deviation


def zero_bond(rates: Vasicek, years: Floats) -> tuple[Floats, Floats]:
    """(P, b) such that a default-free zero with `years` left is worth P · e^(−b · factor)."""
    kappa, sigma = rates.kappa, rates.sigma
    long_yield = rates.theta + rates.price_of_risk * sigma / kappa - sigma**2 / (2 * kappa**2)
    mean_rate = rates.theta + (rates.r0 - rates.theta) * np.exp(-kappa)
    duration = _duration(rates, years)
    log_price = duration * (long_yield - mean_rate) - years * long_yield - (sigma * duration) ** 2 / (4 * kappa)
    return np.exp(np.minimum(log_price, 700)), duration * _rate_deviation(rates, np.array(1.0))


def zero_bond_call(rates: Vasicek, expiry: Floats, maturity: Floats, strike: Floats, factor: Floats) -> Floats:
    """[call, factor value]: Jamshidian's price per unit of face. Times are years left at the horizon."""
    (bond, bond_slope), (cash, cash_slope) = zero_bond(rates, maturity), zero_bond(rates, expiry)
    bond = bond[:, None] * np.exp(-np.outer(bond_slope, factor))
    cash = (strike * cash)[:, None] * np.exp(-np.outer(cash_slope, factor))
    volatility = np.maximum(_duration(rates, maturity - expiry) * _rate_deviation(rates, expiry), 1e-12)[:, None]
    moneyness = np.log(np.maximum(bond, 1e-300) / np.maximum(cash, 1e-150)) / volatility + volatility / 2
    price: Floats = bond * ndtr(moneyness) - cash * ndtr(moneyness - volatility)
    return price
