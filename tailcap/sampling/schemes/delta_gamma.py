"""Grundke's schemes (2006) for market risk: the delta-gamma twist of the rate factor, alone and as one of three steps.

The loss from rates alone is taken to be Q = δS + λS² in the standard normal S, his (34). Twisted by θ, S is normal
with mean θδ / (1 − 2θλ) and variance 1 / (1 − 2θλ), (35) and (36). A scenario's estimate is
g(L) · exp(−θQ + ψ_Q(θ)), by (37), where θ makes Q's mean the target (39). `three_step` multiplies that by the ratios
of a shift of the credit factors (47) and of twisted transitions, as in (43).

We have one rate factor, take δ and λ by differences, and add a defensive share (`defensive_mixture`). Where the target
lies outside (42) no θ exists: we fall back on a lower level, as he does, and warn.
"""

from typing import cast

import numpy as np
import scipy
from scipy.special import ndtr

from tailcap.models.migration.model import MigrationModel
from tailcap.models.normal_laws import normal_nodes
from tailcap.sampling.defensive_mixture import defended
from tailcap.sampling.estimands import EmpiricalLaw
from tailcap.sampling.normals import basis_from, unit
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import Fitted
from tailcap.sampling.schemes.mean_shift import chosen_twists, shifted, tail_bound_optimum
from tailcap.schema.base import Notice
from tailcap.schema.plans import Normal, ShiftPlan
from tailcap.schema.request import Method

_FALLBACK_CHANCE = 0.05  # his 95%, which the quadratic can reach on options
_MARKET_NODES = 1601  # on which the market loss's quantile is read: 0.01 deviations apart


def fit_delta_gamma(model: MigrationModel, pilot: Pilot, method: Method) -> Fitted[ShiftPlan]:
    laws, warnings = _market_laws(pilot, method, method.target)
    return shifted("delta_gamma", model, pilot, defended(laws), *warnings)


def fit_three_step(model: MigrationModel, pilot: Pilot, method: Method) -> Fitted[ShiftPlan]:
    """The credit factors' mean is the tail-bound optimum with the rate factor held at its own, as in his (47)."""
    laws, warnings = _market_laws(pilot, method, None)
    chosen = chosen_twists(pilot, method)
    for law, (target, twist) in zip(laws, chosen, strict=True):
        credit = basis_from(np.array(law.axes), model.dimensions).T[len(law.axes) :]
        law.mean = tail_bound_optimum(pilot, target, twist, credit, np.array(law.mean)).tolist()
    return shifted("three_step", model, pilot, defended(laws, [twist for _, twist in chosen]), *warnings)


def _market_laws(pilot: Pilot, method: Method, market_target: float | None) -> tuple[list[Normal], list[Notice]]:
    model = cast(MigrationModel, pilot.model)  # a sketch is of its book's own class
    centre, slope = model.rate_law
    scale, axis = float(np.linalg.norm(slope)), unit(slope)
    below, level, above = model.market_loss(centre + scale * np.array([-0.01, 0, 0.01]))
    delta, half_gamma = (above - below) / 0.02, (above - 2 * level + below) / 2e-4
    nodes, weights = normal_nodes(_MARKET_NODES)
    market = EmpiricalLaw(model.market_loss(centre + scale * nodes) - level, weights)

    laws, warnings = [], []
    for target, _ in chosen_twists(pilot, method):
        chance = min(max(pilot.empirical.targets[target].chance, float(ndtr(-7))), 0.5)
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
    theta = float(scipy.optimize.brentq(surplus, 0, top)) if surplus(0) < 0 else 0.0
    variance = 1 / (1 - 2 * theta * curve)
    return theta * b * variance, float(np.sqrt(variance))
