"""Morokoff's scheme (2004): the asset returns' leading eigenvector is drawn with σ times its deviation, his (8).

In terms of the independent normals ξ = (y, ε) behind the returns, that stretches ξ along one unit vector v. With
z = v·ξ before the stretch, a scenario's estimate is g(L) · σ · exp(−(σ² − 1) · z² / 2), his (9). σ minimises his (13).

Members of a pool have no ε of their own here, so v leaves them out; any unit vector gives an unbiased estimate. Under
the t copula we also shift the shock. No weight of the stretch exceeds σ, so it needs no defensive share.
"""

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from tailcap.arrays import Floats, sums_by
from tailcap.kernels import systematic as rows
from tailcap.kernels.copula import Draw, project_noise
from tailcap.kernels.lanes import WIDTH
from tailcap.models.base import FactorLossModel
from tailcap.sampling.defensive_mixture import ShiftSampler, defended, plain_plan
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import FactorSampler, Fitted, Scenarios
from tailcap.schema.plans import EigenPlan, Normal
from tailcap.schema.request import Method

_POWER_STEPS = 100  # at most: an unfinished eigenvector costs variance, and no bias
_SIGMA_RANGE = (1, 10)  # in which his criterion's minimum is sought


def leading_eigenvector(model: FactorLossModel) -> tuple[float, Floats]:
    """Of the returns' correlation matrix, by the power method on its factor form. Entries are for one pool member."""
    count, root = model.terms.count[model.leader], model.terms.factors.space.root
    # Not all ones, which is orthogonal to the eigenvector of a book that is evenly long and short a factor.
    vector, value = 1 + np.random.default_rng(0).uniform(-0.5, 0.5, len(count)), 0.0
    for _ in range(_POWER_STEPS):
        on_factors = model.loadings.T @ sums_by(model.loading, count * vector)
        image = (model.loadings @ (root.T @ (root @ on_factors)))[model.loading] + model.spread**2 * vector
        before, value = value, float(np.sqrt(count @ image**2))
        vector = image / value
        if abs(value - before) < 1e-9 * value:
            break
    return value, vector


class EigenSampler(FactorSampler):
    def __init__(self, model: FactorLossModel, plan: EigenPlan) -> None:
        self.model, self._sigma, self._shock = model, plan.sigma, ShiftSampler(model, plan.shock)
        self.cost = self.point_cost() + 1e-9 * len(model.leader)
        vector, count = leading_eigenvector(model)[1], model.terms.count[model.leader]
        on_factors = np.zeros(model.dimensions)
        named = model.loadings.T @ sums_by(model.loading, count * vector)
        on_factors[: model.factor_count] = model.terms.factors.space.root @ named
        on_noise = np.where(count == 1, vector * model.spread, 0)
        length = float(np.sqrt(on_factors @ on_factors + on_noise @ on_noise))
        if length < 1e-9:  # pools with no correlation: nothing to stretch
            self._sigma, length = 1.0, 1.0
        self._on_factors, self._on_noise = on_factors / length, (on_noise / length).astype(np.float32)
        self._keys = model.obligor_keys()

    def _weights(self, stretched: Floats) -> Floats:
        return self._sigma * np.exp(-(1 - self._sigma**-2) * stretched**2 / 2)

    def scenarios(self, seed: int, blocks: range) -> Scenarios:
        y, _ = self._shock.factors(seed, blocks)
        noise = np.empty((len(blocks), WIDTH))
        project_noise(self._keys, self._on_noise, seed, blocks.start, noise)
        along = self._on_factors @ y + noise.ravel()
        systematic = self.model.systematic(y + np.outer(self._on_factors, (self._sigma - 1) * along))
        systematic[:, rows.NUDGE] = ((self._sigma - 1) * along).reshape(-1, WIDTH)
        draw = Draw(seed, blocks.start, systematic, nudges=self._on_noise)
        loss, _ = self.model.losses(draw, np.zeros((0, len(along))), np.zeros(0))
        return Scenarios(draw, loss, self._shock.weights(y) * self._weights(self._sigma * along))

    def weights_at(self, pilot: Pilot) -> Floats:
        """On the factors alone, which overstates the weights of a small book."""
        return self._shock.weights(pilot.y) * self._weights(self._on_factors @ pilot.y)


def scaling_errors(sigma: float, chance: float) -> tuple[float, float]:
    """The two terms of his criterion (13): the deviation of the weights, and the relative one of the tail estimate."""
    stretch = np.sqrt(2 - sigma**-2)
    tail_moment = sigma / stretch * 2 * ndtr(ndtri(chance / 2) * stretch)
    return float(np.sqrt(max(sigma / stretch - 1, 0))), float(np.sqrt(tail_moment - chance**2) / chance)


def fit_eigen_scaling(model: FactorLossModel, pilot: Pilot, method: Method) -> Fitted[EigenPlan]:
    targets, sigma = pilot.empirical.targets, method.sigma
    if sigma is None:
        chance = float(np.clip(min(target.chance for target in targets), 1e-30, 0.5))
        sigma = float(
            scipy.optimize.minimize_scalar(
                lambda s: sum(scaling_errors(s, chance)), bounds=_SIGMA_RANGE, method="bounded"
            ).x
        )
    shock = plain_plan(model.dimensions)
    if model.has_shock:
        (last,) = model.shock_axes
        shock = defended([Normal.at(last * (pilot.y[-1] @ target.share)) for target in targets])
    return Fitted("eigen_scaling", EigenPlan(sigma=sigma, shock=shock), parameters={"sigma": sigma})
