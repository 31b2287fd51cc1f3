"""Grundke's schemes for market risk: the delta-gamma twist of the rate factor, alone and as one of three steps."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from tailcap.models.base import FactorLossModel
from tailcap.models.migration.model import MigrationModel
from tailcap.models.normal_laws import normal_nodes
from tailcap.sampling.defensive_mixture import defended
from tailcap.sampling.estimands import Outlook
from tailcap.sampling.normals import Normal, basis_from, unit
from tailcap.sampling.pilot.stages import Survey
from tailcap.sampling.sampler import Fitted
from tailcap.sampling.schemes.mean_shift import aimed_at, shifted, tail_bound_optimum
from tailcap.schema.base import Notice
from tailcap.schema.request import Method

_FALLBACK_CHANCE = 0.05


def fit_delta_gamma(model: FactorLossModel, survey: Survey, method: Method) -> Fitted:
    laws, warnings = _market_laws(survey, method, method.target)
    return shifted("delta_gamma", model, survey, defended(laws), *warnings)


def fit_three_step(model: FactorLossModel, survey: Survey, method: Method) -> Fitted:
    """The credit factors' mean is the tail-bound optimum with the rate factor held at its own, as in his (47)."""
    laws, warnings = _market_laws(survey, method, None)
    aims = aimed_at(survey, method)
    for law, (peak, target) in zip(laws, aims, strict=True):
        credit = basis_from(np.array(law.axes), model.dimensions).T[len(law.axes) :]
        law.mean = tail_bound_optimum(survey, peak, target, credit, np.array(law.mean)).tolist()
    return shifted("three_step", model, survey, defended(laws, [target for _, target in aims]), *warnings)


def _market_laws(survey: Survey, method: Method, market_target: float | None) -> tuple[list[Normal], list[Notice]]:
    model = survey.model
    assert isinstance(model, MigrationModel)
    centre, slope = model.rate_law
    scale, axis = float(np.linalg.norm(slope)), unit(slope)
    below, level, above = model.market_loss(centre + scale * np.array([-0.01, 0, 0.01]))
    delta, half_gamma = (above - below) / 0.02, (above - 2 * level + below) / 2e-4
    nodes, weights = normal_nodes(1601)
    market = Outlook(model.market_loss(centre + scale * nodes) - level, weights)

    laws, warnings = [], []
    for peak, _ in aimed_at(survey, method):
        chance = min(max(survey.outlook.peaks[peak].chance, float(ndtr(-7))), 0.5)
        twist = _twist(delta, half_gamma, market.quantile(chance) if market_target is None else market_target - level)
        if twist is None:
            twist = _twist(delta, half_gamma, market.quantile(_FALLBACK_CHANCE))
            outcome = "The twist for 95% is used instead" if twist else "The rate factor is left as it is"
            detail = f"The delta-gamma approximation of the market loss cannot reach the level asked for. {outcome}."
            warnings = [Notice(code="delta_gamma_fallback", detail=detail)]
        mean, deviation = twist or (0.0, 1.0)
        laws.append(Normal.at(mean * axis, axis[None], np.array([deviation])) if scale else Normal.at(axis))
    return laws, warnings


def _twist(delta: float, half_gamma: float, target: float) -> tuple[float, float] | None:
    """The mean and deviation of S under the twist that gives Q = delta · S + half_gamma · S² the mean `target`."""
    size = abs(delta) + abs(half_gamma)
    if size == 0:
        return None
    b, curve, wanted = delta / size, half_gamma / size, target / size

    def surplus(theta: float) -> float:
        variance = 1 / (1 - 2 * theta * curve)
        mean = theta * b * variance
        return b * mean + curve * (mean**2 + variance) - wanted

    top = min(0.4999 / curve, 1e3) if curve > 0 else 1e3
    if surplus(top) <= 0:
        return None
    theta = float(brentq(surplus, 0, top)) if surplus(0) < 0 else 0.0
    variance = 1 / (1 - 2 * theta * curve)
    return theta * b * variance, float(np.sqrt(variance))
