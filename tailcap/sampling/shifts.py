"""Sampling from a mixture of normal laws for the factors, each with or without a twist of the defaults.

Every shifting and twisting scheme is a plan of this one kind. A scenario's weight is dP/dQ for the mixture as a
whole, so a share s of scenarios drawn from the model's own law keeps every weight below 1/s.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from tailcap.arrays import Floats
from tailcap.kernels import scene as rows
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.twist import PER_TARGET
from tailcap.models.base import FactorLossModel
from tailcap.sampling.normals import Normal, Normals, Vector, basis_from, bounded_exp, choose, standard_normals
from tailcap.sampling.sampler import NO_NUDGES, FactorPlan, FactorSampler, Fitted, Scenarios
from tailcap.schema.request import Method

if TYPE_CHECKING:
    from tailcap.sampling.survey import Survey

DEFENSIVE_SHARE = 1 / 16


class ShiftPlan(FactorPlan):
    kind: Literal["shifts"] = "shifts"
    laws: list[Normal]
    targets: list[tuple[float, float]] = []  # each twist's loss to aim at, and its reach
    shares: list[list[float]]  # [law][0 for no twist, or 1 + target]
    leading: list[Vector] | None = None  # the directions that get the first Sobol coordinates; None for no Sobol

    def sampler(self, model: FactorLossModel) -> "ShiftSampler":
        return ShiftSampler(model, self)


@dataclass(frozen=True)
class Sample:
    """Scenarios with what it takes to weigh them for other plans."""

    scenarios: Scenarios
    y: Floats
    twists: Floats  # [0 for no twist, or 1 + target; scenario]: dQ/dP of the defaults


class ShiftSampler(FactorSampler):
    def __init__(self, model: FactorLossModel, plan: ShiftPlan) -> None:
        self.model, self._laws = model, Normals(plan.laws)
        self._targets = np.array(plan.targets).reshape(-1, 2)
        self._shares = np.array(plan.shares) / np.sum(plan.shares)
        self._basis = None if plan.leading is None else basis_from(np.array(plan.leading), model.dimensions)
        self.cost = self.point_cost(len(plan.targets)) + 12e-9 * len(plan.laws)

    def factors(self, seed: int, blocks: range) -> tuple[Floats, Floats]:
        """Points y, and the twist that each is to be drawn under."""
        standard = standard_normals(seed, blocks, 1 + self.model.dimensions, quasi=self._basis is not None)
        law, twist = np.divmod(choose(self._shares.ravel(), standard[0]), self._shares.shape[1])
        return self._laws.draw(law, standard[1:] if self._basis is None else np.dot(self._basis, standard[1:])), twist

    def weights(self, y: Floats, twists: Floats | None = None) -> Floats:
        by_twist = np.dot(self._shares.T, self._laws.ratios(y))
        weights: Floats = 1 / (by_twist if twists is None else by_twist * twists).sum(axis=0)
        return weights

    def draw(self, seed: int, blocks: range) -> Sample:
        y, twist = self.factors(seed, blocks)
        if not len(self._targets):
            return Sample(self.untwisted(seed, blocks, y, self.weights(y)), y, np.ones((1, y.shape[1])))
        scene = self.model.scene(y)
        thetas, reaches = self.model.summary(scene, self._targets)[PER_TARGET::2], self._targets[:, 1]
        target = np.maximum(twist - 1, 0)
        scene[:, rows.THETA] = (thetas[target, np.arange(len(twist))] * (twist > 0)).reshape(-1, WIDTH)
        scene[:, rows.REACH] = reaches[target].reshape(-1, WIDTH)
        draw = Draw(seed, blocks.start, scene, True, NO_NUDGES)
        loss, logs = self.model.losses(draw, thetas, reaches)
        twists = np.vstack([np.ones(len(loss)), bounded_exp(logs)])
        usual = int(self._shares[:, 1:].sum(axis=0).argmax())
        return Sample(Scenarios(draw, loss, self.weights(y, twists), thetas[usual], float(reaches[usual])), y, twists)

    def scenarios(self, seed: int, blocks: range) -> Scenarios:
        return self.draw(seed, blocks).scenarios

    def weights_at(self, survey: "Survey") -> Floats:
        """Each twist is stood in for by the survey's with the nearest target."""
        theirs = np.array([loss for loss, _ in survey.targets])
        nearest = [1 + int(np.abs(theirs - loss).argmin()) if len(theirs) else 0 for loss in self._targets[:, 0]]
        return self.weights(survey.y, survey.twists[[0, *nearest]])


def defended(laws: list[Normal], targets: list[tuple[float, float]] | None = None) -> ShiftPlan:
    """Equal shares of each law, twisted to its own target if there are any, beside a defensive share of the model's."""
    size, twists = len(laws), targets or []
    shares = np.zeros((1 + size, 1 + len(twists)))
    shares[0, 0] = DEFENSIVE_SHARE
    shares[1 + np.arange(size), 1 + np.arange(size) if twists else 0] = (1 - DEFENSIVE_SHARE) / size
    return ShiftPlan(laws=[Normal(mean=[0.0] * len(laws[0].mean)), *laws], targets=twists, shares=shares.tolist())


def plain_plan(dimensions: int) -> ShiftPlan:
    return ShiftPlan(laws=[Normal(mean=[0.0] * dimensions)], shares=[[1.0]])


def fit_plain(model: FactorLossModel, survey: "Survey", method: Method) -> Fitted:
    """Plain Monte Carlo. The survey only places the histogram and tells what a short run cannot have seen."""
    return Fitted("plain", plain_plan(model.dimensions))
