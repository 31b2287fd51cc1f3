"""Klöppel, Reda and Schachermayer's scheme: every direction stays equally likely, and only the radius is changed.

The density is proportional to exp(−(|y| − c)² / 2s). Under the t copula the shock's coordinate is one of the y.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammaln, ndtr, xlogy

from tailcap.arrays import Floats
from tailcap.kernels.twist import MEAN
from tailcap.models.base import FactorLossModel
from tailcap.sampling.defensive_mixture import DEFENSIVE_SHARE
from tailcap.sampling.normals import bounded_exp, standard_normals
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import FactorSampler, Fitted, Scenarios
from tailcap.schema.plans import RadialPlan
from tailcap.schema.request import Method

_USUAL_VARIANCE = 0.8
_WINDOW = 0.05


class RadialSampler(FactorSampler):
    def __init__(self, model: FactorLossModel, plan: RadialPlan) -> None:
        self.model, self._plan, dimensions = model, plan, model.dimensions
        self.cost = self.point_cost() + 100e-9
        mode = (plan.c + np.sqrt(plan.c**2 + 4 * (dimensions - 1) * plan.s)) / 2
        self._radii = np.linspace(max(mode - 9 * np.sqrt(plan.s), 0), mode + 9 * np.sqrt(plan.s), 8193)
        log_density = xlogy(dimensions - 1, self._radii) - (self._radii - plan.c) ** 2 / (2 * plan.s)
        mass = cumulative_trapezoid(np.exp(log_density - log_density.max()), self._radii, initial=0)
        self._chances = mass / mass[-1]
        # The two radial densities share their r^(d − 1), so only their constants are needed.
        normal_constant = (dimensions / 2 - 1) * np.log(2) + gammaln(dimensions / 2)
        self._log_constant = normal_constant - np.log(mass[-1]) - log_density.max()

    def _weights(self, radius: Floats) -> Floats:
        log_ratio = self._log_constant + radius**2 / 2 - (radius - self._plan.c) ** 2 / (2 * self._plan.s)
        return 1 / (DEFENSIVE_SHARE + (1 - DEFENSIVE_SHARE) * bounded_exp(log_ratio))

    def scenarios(self, seed: int, blocks: range) -> Scenarios:
        standard = standard_normals(seed, blocks, 1 + self.model.dimensions, quasi=False)
        u, own = (ndtr(standard[0]) - DEFENSIVE_SHARE) / (1 - DEFENSIVE_SHARE), np.linalg.norm(standard[1:], axis=0)
        standard[1, own == 0], own[own == 0] = 1e-9, 1e-9  # a float32 normal can be exactly 0
        radius = np.where(u < 0, own, np.interp(u, self._chances, self._radii))
        return self.untwisted(seed, blocks, standard[1:] * (radius / own), self._weights(radius))

    def weights_at(self, pilot: Pilot) -> Floats:
        return self._weights(np.linalg.norm(pilot.y, axis=0))


def fit_rotational(model: FactorLossModel, pilot: Pilot, method: Method) -> Fitted[RadialPlan]:
    """Their criterion (7): the density's mode is the mean radius at which the conditional mean loss is near VaR."""
    s, c = method.s or _USUAL_VARIANCE, method.c
    if c is None:
        radius, mean = np.linalg.norm(pilot.y, axis=0), pilot.model.summary_at(pilot.y)[MEAN]
        modes = []
        for target in pilot.empirical.targets:
            near = np.abs(mean - target.loss) <= _WINDOW * abs(target.loss)
            # In a lumpy book the conditional mean hardly ever reaches VaR, and the tail's own radius serves.
            weight = pilot.empirical.weight * near if near.sum() >= 30 else target.share
            modes.append(weight @ radius / weight.sum())
        mode = float(np.mean(modes))
        c = max(mode - (model.dimensions - 1) * s / mode, 0.0)
    return Fitted("rotational", RadialPlan(c=c, s=s), parameters={"c": c, "s": s})
