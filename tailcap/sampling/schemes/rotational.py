"""Klöppel, Reda and Schachermayer's scheme (2009): every direction stays equally likely, and only the radius changes.

y is drawn from the density q ∝ exp(−(|y| − c)² / 2s), their (3), by way of its radius (5). A scenario's estimate is
g(L) · φ(y) / q(y). They label that ratio dQ/dP; it is dP/dQ.

Their criterion (7) is one equation in two unknowns, so we hold s and solve (6) for c, with the mean radius weighted by
that ratio. We also add a defensive share (`defensive_mixture`). Under the t copula the shock is one of the y.
"""

import numpy as np
import scipy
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

_USUAL_VARIANCE = 0.8  # the s of their section 3
_WINDOW = 0.05  # of VaR: their η
_LEAST_IN_WINDOW = 30  # pilot points, below which their mean radius is too noisy
_RADIAL_REACH, _RADIAL_POINTS = 9, 8193  # the radius is tabulated to so many deviations from its mode, this finely
_RADIAL_COST = 100e-9  # modelled seconds for a scenario's radius and weight


class RadialSampler(FactorSampler):
    def __init__(self, model: FactorLossModel, plan: RadialPlan) -> None:
        self.model, self._plan, dimensions = model, plan, model.dimensions
        self.cost = self.point_cost() + _RADIAL_COST
        mode = (plan.c + np.sqrt(plan.c**2 + 4 * (dimensions - 1) * plan.s)) / 2
        reach = _RADIAL_REACH * np.sqrt(plan.s)
        self._radii = np.linspace(max(mode - reach, 0), mode + reach, _RADIAL_POINTS)
        log_density = xlogy(dimensions - 1, self._radii) - (self._radii - plan.c) ** 2 / (2 * plan.s)
        mass = scipy.integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), self._radii, initial=0)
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
            weight = pilot.empirical.weight * near if near.sum() >= _LEAST_IN_WINDOW else target.share
            modes.append(weight @ radius / weight.sum())
        mode = float(np.mean(modes))
        c = max(mode - (model.dimensions - 1) * s / mode, 0.0)
    return Fitted("rotational", RadialPlan(c=c, s=s), parameters={"c": c, "s": s})
