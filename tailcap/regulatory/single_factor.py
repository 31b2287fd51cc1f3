"""The VaR of an infinitely granular book on one factor, and the two causes of the book's own VaR being another."""

import math
from functools import partial

import numpy as np
from scipy.special import ndtri

from tailcap.arrays import Floats, Ints
from tailcap.inputs.terms import Terms
from tailcap.models.conditional_pd import downturn_pd
from tailcap.portfolio import Portfolio
from tailcap.regulatory.many_factors import granular_ratio
from tailcap.regulatory.rows import by_row, guarantors, pieces
from tailcap.schema.estimate import Estimate
from tailcap.schema.regulatory import GranularLevel
from tailcap.schema.result import Level


def granular_levels(portfolio: Portfolio, terms: Terms, levels: list[Level]) -> list[GranularLevel]:
    """The mean loss given the factor's quantile. That is a VaR only if loss rises as the factor falls."""
    backed, backer = guarantors(portfolio)
    loss = terms.ead * terms.lgd
    if _has_two_sides(portfolio, loss, backed):
        return []
    figures, stressed = [], np.empty(len(loss))
    for level in levels:
        depth = float(ndtri(level.confidence))
        for piece in pieces(len(loss)):
            stressed[piece] = by_row(partial(downturn_pd, depth=depth), terms.pd[piece], terms.r2[piece])
        stressed[backed] *= stressed[backer] * portfolio.guarantor_lgd[backed]
        stressed *= loss
        var = float(stressed.sum())
        figure = GranularLevel(confidence=level.confidence, var=var, concentration_add_on=level.var.shifted(-var))
        if ratio := granular_ratio(terms, stressed, level.confidence, has_guarantees=len(backed) > 0):
            figure.sector_add_on = _scaled(ratio, var).shifted(-var)
            figure.name_add_on = _less(figure.concentration_add_on, figure.sector_add_on)
        figures.append(figure)
    return figures


def _scaled(figure: Estimate, scale: float) -> Estimate:
    return Estimate(**{name: part * scale for name, part in figure})


def _less(figure: Estimate, other: Estimate) -> Estimate:
    """Either interval may hold more than sampling error, so their widths add."""
    return Estimate(
        value=figure.value - other.value,
        std_error=math.hypot(figure.std_error, other.std_error),
        low=figure.low - other.high,
        high=figure.high - other.low,
    )


def _has_two_sides(portfolio: Portfolio, loss: Floats, backed: Ints) -> bool:
    """Whether some obligor is held short on balance, or obligors load on the only factor with both signs."""
    weights = portfolio.weights.data
    if len(portfolio.factor_names) == 1 and (weights > 0).any() and (weights < 0).any():
        return True
    if loss.min() >= 0:
        return False
    net = np.bincount(np.delete(portfolio.obligor.codes, backed), np.delete(loss, backed))
    return bool((net < -1e-12 * np.abs(loss).max()).any() or (loss[backed] < 0).any())
