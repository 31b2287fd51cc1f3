"""Utility-based shortfall risk: the least capital s with E[ℓ((L − s)/unit)] at or below a level."""

import numpy as np
import scipy

from tailcap.arrays import Floats
from tailcap.schema.request import ExponentialShortfall, PolynomialShortfall


def polynomial_loss(loss: Floats, capital: float, asked: PolynomialShortfall) -> Floats:
    values: Floats = (np.maximum(loss - capital, 0) / asked.unit) ** asked.gamma / asked.gamma
    return values


def polynomial_root(loss: Floats, weight: Floats, asked: PolynomialShortfall) -> tuple[float, float]:
    """The capital for a weighted sample, and how far it moves if the expectation is out by a factor of e."""
    counted = weight > 0
    top, loss, weight = float(loss[counted].max()), loss[counted], weight[counted]
    depth = (top - loss) / asked.unit
    wanted = np.log(asked.level * asked.gamma)

    # The unknown is the log of the capital's distance below the largest loss, so that nothing overflows.
    def mean_power(log_gap: float, power: float) -> float:
        inside = 1 - depth / np.exp(log_gap)
        return float(weight @ np.where(inside > 0, np.abs(inside) ** power, 0))

    def surplus(log_gap: float) -> float:
        return float(asked.gamma * log_gap + np.log(mean_power(log_gap, asked.gamma)) - wanted)

    low = (wanted - np.log(weight.sum())) / asked.gamma
    log_gap = float(
        scipy.optimize.brentq(surplus, low - 1, float(np.logaddexp(low, np.log(depth.max() + 1e-300))) + 1, xtol=1e-13)
    )
    gap = asked.unit * float(np.exp(log_gap))
    return top - gap, gap * mean_power(log_gap, asked.gamma) / (asked.gamma * mean_power(log_gap, asked.gamma - 1))


def exponential_capital(log_moment: float, asked: ExponentialShortfall) -> float:
    """From log E[exp(beta · L / unit)]."""
    return (log_moment - float(np.log(asked.level))) * asked.unit / asked.beta
