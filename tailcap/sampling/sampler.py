"""What a scheme provides: a fitted plan, and a sampler that draws weighted losses by it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from tailcap.arrays import Floats
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.models.base import FactorLossModel
from tailcap.sampling.pilot_sample import Pilot
from tailcap.schema.base import Notice
from tailcap.schema.plans import AnyPlan

SomePlan = TypeVar("SomePlan", bound=AnyPlan, covariant=True)

DRAWING_COST = 40e-9  # seconds for a scenario outside the loss kernel, and as much again for every two dimensions
_LEAST_VARIANCE = 1e-4  # a pilot cannot tell smaller relative variances apart, and cost alone then decides


@dataclass(frozen=True)
class Scenarios:
    """Whole blocks of single scenarios. The weights are dP/dQ, so they average 1."""

    draw: Draw
    loss: Floats
    weight: Floats
    # A twist that depends on the factors alone, for `kernels.allocate`.
    theta: Floats | None = None
    reach: float = 1.0


class Sampler(ABC):
    """Draws scenarios for one book by one plan. Any blocks may be drawn, in any order, on any thread."""

    cost: float  # modelled seconds for one scenario
    batch = 64  # blocks to draw at a time
    counted: tuple[int, ...] = ()  # slots that it makes default far more often than they would
    exact_in: tuple[int, ...] = ()  # keys of obligors whose default it integrates out
    least_blocks = 32  # below this many, error bars cannot be trusted

    def sample(self, seed: int, blocks: range) -> tuple[Floats, Floats]:
        """Losses and their weights as [block, point, lane]. A scenario's weights add up to 1 on average."""
        drawn = self.scenarios(seed, blocks)
        return drawn.loss.reshape(-1, 1, WIDTH), drawn.weight.reshape(-1, 1, WIDTH)

    @abstractmethod
    def scenarios(self, seed: int, blocks: range) -> Scenarios:
        """One point for each scenario."""

    def points(self, seed: int, blocks: range, interest: Callable[[Floats], Floats]) -> list[Scenarios]:
        """The same scenarios again, for contributions. A scheme with many points picks those of most interest."""
        return [self.scenarios(seed, blocks)]


class FactorSampler(Sampler):
    """A sampler for a model with normal factors, which a pilot can judge without running it."""

    model: FactorLossModel

    @abstractmethod
    def weights_at(self, pilot: Pilot) -> Floats:
        """The weight that this sampler would give each point of the pilot."""

    def relative_variance(self, pilot: Pilot) -> float:
        """Of the least precise figure, for one scenario."""
        weights = self.weights_at(pilot)
        variances = [each.sensitivity**2 * (each.second_moment(weights) - 1) for each in pilot.empirical.estimands]
        return max([_LEAST_VARIANCE, *variances])

    def effort(self, pilot: Pilot) -> float:
        """In proportion to the time that any given precision takes."""
        return self.relative_variance(pilot) * self.cost

    def untwisted(self, seed: int, blocks: range, y: Floats, weight: Floats, evenly: bool = False) -> Scenarios:
        draw = Draw(seed, blocks.start, self.model.systematic(y), evenly)
        return Scenarios(draw, self.model.losses(draw, np.zeros((0, y.shape[1])), np.zeros(0))[0], weight)

    def point_cost(self, twists: int = 0) -> float:
        return self.model.cost(twists) + DRAWING_COST * (1 + self.model.dimensions / 2)


@dataclass(frozen=True)
class Fitted(Generic[SomePlan]):
    """What fitting a scheme gives. `parameters` are the few numbers that a validator would look for."""

    method: str
    plan: SomePlan
    reason: str = "The request named it."
    parameters: dict[str, Any] | None = None
    warnings: tuple[Notice, ...] = ()
