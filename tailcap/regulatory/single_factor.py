"""The VaR of an infinitely granular book on one factor."""

import numpy as np
from scipy.special import ndtri

from tailcap.arrays import Flags, Floats
from tailcap.models.conditional_pd import downturn_pd
from tailcap.portfolio import Portfolio
from tailcap.regulatory.irb import of_guarantor
from tailcap.schema.regulatory import GranularLevel
from tailcap.schema.result import Level


def granular_levels(
    portfolio: Portfolio, loss: Floats, pd: Floats, r2: Floats, levels: list[Level]
) -> list[GranularLevel]:
    """The mean loss given the factor's quantile. That is a VaR only if loss rises as the factor falls."""
    backed = portfolio.guarantor >= 0
    if _has_two_sides(portfolio, loss, backed):
        return []
    figures = []
    for level in levels:
        chance = downturn_pd(pd, r2, ndtri(level.confidence))
        chance[backed] *= of_guarantor(portfolio, chance) * portfolio.guarantor_lgd[backed]
        var = float(loss @ chance)
        figures.append(
            GranularLevel(confidence=level.confidence, var=var, concentration_add_on=level.var.shifted(-var))
        )
    return figures


def _has_two_sides(portfolio: Portfolio, loss: Floats, backed: Flags) -> bool:
    """Whether some obligor is held short on balance, or obligors load on the only factor with both signs."""
    net = np.bincount(portfolio.obligor.codes[~backed], loss[~backed])
    weights = portfolio.weights.data
    opposed = len(portfolio.factor_names) == 1 and (weights > 0).any() and (weights < 0).any()
    return bool(opposed or (net < -1e-12 * np.abs(loss).max()).any() or (loss[backed] < 0).any())
