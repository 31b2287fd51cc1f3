"""Sampling from a mixture of normal laws for the factors, with the defaults as they are, twisted, or one forced.

Every shifting and twisting scheme is a plan of this one kind. For Q = Σⱼ sⱼ · Qⱼ the estimator is

    Σ w · g(L) / n,        w = dP/dQ = 1 / Σⱼ sⱼ · dQⱼ/dP,

whichever part drew the scenario. Each dQⱼ/dP is the ratio of the factors' densities times that of the defaults given
the factors. If one part is P itself, with the share s, the sum is at least s and so no weight exceeds 1/s. Then
E_Q[w² · g²] = E_P[w · g²] ≤ E_P[g²] / s: however badly the other parts are placed, the second moment is at most 1/s
times that of plain Monte Carlo. In the same way it is at most 1/sⱼ times that of any part alone.
"""

from dataclasses import dataclass

import numpy as np

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.kernels import systematic as rows
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.twist import PER_TARGET
from tailcap.models.base import FactorLossModel
from tailcap.sampling.normals import Normals, basis_from, bounded_exp, choose, standard_normals
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import FactorSampler, Scenarios
from tailcap.schema.plans import Normal, ShiftPlan

DEFENSIVE_SHARE = 1 / 16  # bounds the weights at 16, and raises a good scheme's second moment by at most 1/15
_LAW_COST, _FORCING_COST = 12e-9, 8e-9  # modelled seconds in each scenario, for one more law or forced event
_OFTEN_FORCED = 10  # times its PD: contributions count a name that is forced so often as it falls


@dataclass(frozen=True)
class Sample:
    """Scenarios with what it takes to weigh them for other plans."""

    scenarios: Scenarios
    y: Floats
    ways: Floats  # [way, scenario]: dQ/dP of the defaults given y


class ShiftSampler(FactorSampler):
    def __init__(self, model: FactorLossModel, plan: ShiftPlan) -> None:
        self.model, self._laws = model, Normals(plan.laws)
        self._targets = np.array(plan.targets).reshape(-1, 2)
        self._shares = np.array(plan.shares) / np.sum(plan.shares)
        self._basis = None if plan.leading is None else basis_from(np.array(plan.leading), model.dimensions)
        self._forced, self._slots = plan.forced, model.slots_of(np.array(plan.forced, np.int64).reshape(-1, 2))
        self._first_forced = 1 + len(plan.targets)
        self.cost = self.point_cost(len(plan.targets)) + _LAW_COST * len(plan.laws) + _FORCING_COST * len(plan.forced)
        present, forced_shares = self._slots >= 0, self._shares[:, self._first_forced :].sum(axis=0)
        often = sums_by(self._slots[present], forced_shares[present.nonzero()[0]])
        self.counted = tuple(
            np.flatnonzero(often > _OFTEN_FORCED * model.terms.pd[model.leader[: len(often)]]).tolist()
        )

    def factors(self, seed: int, blocks: range) -> tuple[Floats, Ints]:
        """Points y, and the way in which the defaults are to be drawn at each."""
        standard = standard_normals(seed, blocks, 1 + self.model.dimensions, quasi=self._basis is not None)
        law, way = np.divmod(choose(self._shares.ravel(), standard[0]), self._shares.shape[1])
        return self._laws.draw(law, standard[1:] if self._basis is None else np.dot(self._basis, standard[1:])), way

    def weights(self, y: Floats, ways: Floats | None = None) -> Floats:
        by_way = np.dot(self._shares.T, self._laws.ratios(y))
        weights: Floats = 1 / (by_way if ways is None else by_way * ways).sum(axis=0)
        return weights

    def draw(self, seed: int, blocks: range) -> Sample:
        y, way = self.factors(seed, blocks)
        systematic, reaches = self.model.systematic(y), self._targets[:, 1]
        draw = Draw(
            seed,
            blocks.start,
            systematic,
            self._basis is not None,
            twisted=len(reaches) > 0,
            forcing=len(self._slots) > 0,
        )
        thetas: Floats = np.zeros((0, len(way)))
        usual_theta, usual_reach = None, 1.0
        if draw.twisted:
            thetas = self.model.summary(systematic, self._targets)[PER_TARGET::2]
            twisted = (way > 0) & (way < self._first_forced)
            target = (way - 1) * twisted
            systematic[:, rows.THETA] = (thetas[target, np.arange(len(way))] * twisted).reshape(-1, WIDTH)
            systematic[:, rows.REACH] = reaches[target].reshape(-1, WIDTH)
            likeliest = int(self._shares[:, 1 : self._first_forced].sum(axis=0).argmax())
            usual_theta, usual_reach = thetas[likeliest], float(reaches[likeliest])
        if draw.forcing:
            slots = np.pad(self._slots, ((self._first_forced, 0), (0, 0)), constant_values=-1)[way]
            systematic[:, rows.FORCED : rows.FORCED + 2] = slots.reshape(-1, WIDTH, 2).swapaxes(1, 2)
        loss, logs = self.model.losses(draw, thetas, reaches)
        ways = np.vstack(
            [np.ones(len(loss)), bounded_exp(logs), *([self._forcing_ratios(draw)] if draw.forcing else [])]
        )
        return Sample(Scenarios(draw, loss, self.weights(y, ways), usual_theta, usual_reach), y, ways)

    def _forcing_ratios(self, draw: Draw) -> Floats:
        slots, place = np.unique(np.append(-1, self._slots), return_inverse=True)
        each = np.vstack([np.ones(len(draw.systematic) * WIDTH), self.model.forcing_ratios(draw, slots[1:])])
        return each[place[1::2]] * each[place[2::2]]

    def scenarios(self, seed: int, blocks: range) -> Scenarios:
        return self.draw(seed, blocks).scenarios

    def weights_at(self, pilot: Pilot) -> Floats:
        """Each twist is stood in for by the pilot's nearest."""
        theirs = np.array([loss for loss, _ in pilot.twists])
        twists = [1 + int(np.abs(theirs - loss).argmin()) if len(theirs) else 0 for loss in self._targets[:, 0]]
        return self.weights(pilot.y, np.vstack([pilot.ways[[0, *twists]], pilot.forcing_ratios(self._forced)]))


def defended(laws: list[Normal], targets: list[tuple[float, float]] | None = None) -> ShiftPlan:
    """Equal shares of each law, twisted to its own target if there are any, beside a defensive share of the model's."""
    size, twists = len(laws), targets or []
    shares = np.zeros((1 + size, 1 + len(twists)))
    shares[0, 0] = DEFENSIVE_SHARE
    shares[1 + np.arange(size), 1 + np.arange(size) if twists else 0] = (1 - DEFENSIVE_SHARE) / size
    return ShiftPlan(laws=[Normal(mean=[0.0] * len(laws[0].mean)), *laws], targets=twists, shares=shares.tolist())


def plain_plan(dimensions: int) -> ShiftPlan:
    return ShiftPlan(laws=[Normal(mean=[0.0] * dimensions)], shares=[[1.0]])
