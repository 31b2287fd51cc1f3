"""A stream is one book sampled by one plan into one tally.

A job has a main stream, one for the base book of a what-if, and one for each polynomial shortfall risk, which is
aimed at its own root. All run on the same blocks.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from tailcap.engine.threads import batches
from tailcap.measures.sampled_law import SampledLaw
from tailcap.measures.tally import Tally
from tailcap.models.base import LossModel
from tailcap.sampling.defensive_mixture import ShiftPlan
from tailcap.sampling.schemes.eigen_scaling import EigenPlan
from tailcap.sampling.schemes.line import LinePlan
from tailcap.sampling.schemes.poisson import PoissonPlan
from tailcap.sampling.schemes.rotational import RadialPlan
from tailcap.schema.base import Notice

AnyPlan = Annotated[ShiftPlan | LinePlan | RadialPlan | EigenPlan | PoissonPlan, Field(discriminator="kind")]

MAIN, BASE = "main", "base"


def shortfall_role(number: int) -> str:
    return f"shortfall {number}"


class Sight(BaseModel):
    """What the pilot found at one aim, and how much of it the plan would seldom reach."""

    loss: float
    scale: float  # how far the figure moves if its expectation is out by a factor of e
    unseen: list[float]  # the share of it that a run of 2^k scenarios would hit only a couple of times in all
    variance_gain: float | None

    def unseen_after(self, scenarios: int) -> float:
        return self.unseen[min(scenarios.bit_length() - 1, len(self.unseen) - 1)]


class StreamFit(BaseModel):
    method: str
    reason: str
    parameters: dict[str, Any]
    warnings: list[Notice]
    plan: AnyPlan
    knots: list[float]
    sights: list[Sight]  # for each level from the lowest up, or for the shortfall risk


class Stream:
    def __init__(self, model: LossModel, fit: StreamFit) -> None:
        self.model, self.fit, self.knots = model, fit, np.array(fit.knots)
        self.sampler = fit.plan.sampler(model)  # type: ignore[arg-type]

    def simulate(self, seed: int, blocks: range, tally: Tally) -> None:
        for batch in batches(blocks, self.sampler.batch):
            tally.count(*self.sampler.sample(seed, batch), self.knots, self.model.expected_loss)

    def law(self, tally: Tally, scenarios: int) -> SampledLaw:
        return SampledLaw(tally, scenarios, self.model.expected_loss, self.model.loss_range, self.model.bounded)
