"""What a scheme provides: a plan that is plain JSON, and a sampler that draws weighted losses by it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import BaseModel

from tailcap.arrays import Floats
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.models.base import FactorLossModel
from tailcap.schema.base import Notice

if TYPE_CHECKING:
    from tailcap.sampling.pilot.stages import Survey

DRAWING_COST = 40e-9  # seconds for a scenario outside the loss kernel, and as much again for every two dimensions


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
    """A sampler for a model with normal factors, which a survey can judge without running it."""

    model: FactorLossModel

    @abstractmethod
    def weights_at(self, survey: "Survey") -> Floats:
        """The weight that this sampler would give each point of the survey."""

    def relative_variance(self, survey: "Survey") -> float:
        """Of the least precise figure, for one scenario."""
        weights = self.weights_at(survey)
        return max([1e-4, *(need.sensitivity**2 * (need.second_moment(weights) - 1) for need in survey.outlook.needs)])

    def effort(self, survey: "Survey") -> float:
        """In proportion to the time that any given precision takes."""
        return self.relative_variance(survey) * self.cost

    def untwisted(self, seed: int, blocks: range, y: Floats, weight: Floats, evenly: bool = False) -> Scenarios:
        draw = Draw(seed, blocks.start, self.model.scene(y), evenly)
        return Scenarios(draw, self.model.losses(draw, np.zeros((0, y.shape[1])), np.zeros(0))[0], weight)

    def point_cost(self, twists: int = 0) -> float:
        return self.model.cost(twists) + DRAWING_COST * (1 + self.model.dimensions / 2)


class Plan(BaseModel, ABC):
    """A scheme's fitted parameters. Each kind of plan is listed in `engine.streams`."""

    @abstractmethod
    def sampler(self, model: Any) -> Sampler: ...

    def minding(self, obligors: list[int]) -> Self:
        """This plan, made to treat with care the few obligors that a what-if touches, if it has a way to."""
        return self

    def obligors(self) -> list[int]:
        """The keys of the obligors that the plan names, so that another book's can be found by name."""
        return []


class FactorPlan(Plan):
    @abstractmethod
    def sampler(self, model: FactorLossModel) -> FactorSampler: ...


@dataclass(frozen=True)
class Fitted:
    """What fitting a scheme gives. `parameters` are the few numbers that a validator would look for."""

    method: str
    plan: Plan
    reason: str = "The request named it."
    parameters: dict[str, Any] | None = None
    warnings: tuple[Notice, ...] = ()
