"""What a calculation answers."""

from typing import Literal

from pydantic import BaseModel, Field

from tailcap.schema.base import Notice
from tailcap.schema.drivers import Drivers
from tailcap.schema.estimate import Estimate as Estimate
from tailcap.schema.limits import LimitUse
from tailcap.schema.regulatory import Benchmarks as Benchmarks


class Level(BaseModel):
    """The figures at one confidence level. The last three fields are null where nothing was sampled for them."""

    confidence: float = Field(examples=[0.999])
    var: Estimate
    es: Estimate
    economic_capital: Estimate
    stressed_capital: Estimate | None = Field(
        None,
        exclude_if=lambda figure: figure is None,
        description="Of a changed book: its VaR less the base book's expected loss.",
    )
    variance_gain: float | None = Field(None, description="Plain scenarios that one scenario is worth for P(L > VaR).")
    effective_tail_size: float | None = Field(None, description="(Σw)² / Σw² over the points at or beyond VaR.")
    largest_weight_share: float | None = Field(None, description="The largest weight's share of those points.")

    def stressed(self, base_expected_loss: float) -> "Level":
        return self.model_copy(update={"stressed_capital": self.var.shifted(-base_expected_loss)})


class TailProbability(BaseModel):
    """P(L > threshold)."""

    threshold: float
    probability: Estimate


class ShortfallRisk(BaseModel):
    """The least capital that makes the expected value of the loss function acceptable."""

    loss: Literal["polynomial", "exponential"]
    gamma: float | None = None
    beta: float | None = None
    level: float
    unit: float
    capital: Estimate


class Figures(BaseModel):
    """The base book's figures, or the changed book's less the base's."""

    expected_loss: Estimate
    levels: list[Level]


class TracePoint(BaseModel):
    """The estimates at the highest level after some number of scenarios."""

    scenarios: int
    confidence: float
    var: Estimate
    es: Estimate


class Progress(BaseModel):
    """How far a calculation has come."""

    stage: Literal["fitting", "simulating", "allocating", "done"]
    fraction: float = Field(ge=0, le=1, description="Share of the work that is thought to be done.")
    scenarios: int = 0
    estimate: TracePoint | None = None


class Seconds(BaseModel):
    """Time spent. `total` also covers preparing the book and the contributions."""

    fit: float
    simulate: float
    total: float


class Allowance(BaseModel):
    """A part of an interval that is not sampling error."""

    figure: str = Field(examples=["ES at 99.9%"])
    cause: str = Field(examples=["bin_width"])
    amount: float = Field(description="The most that it adds to one side of the interval, in the figure's own unit.")


class RunRecord(BaseModel):
    """What is needed to judge and repeat a run."""

    method: str = Field(description="The method that ran; never `auto`.")
    method_reason: str = Field(description="Why it was chosen.")
    fit_id: str | None = None
    seed: int
    scenarios: int
    converged: bool
    convergence: list[TracePoint]
    allowances: list[Allowance] = []
    seconds: Seconds
    engine_version: str
    portfolio_sha256: str


class Result(BaseModel):
    """The figures for a portfolio. With `changes` they are the changed book's, and `base` and `change` are set."""

    job_id: str | None = None
    currency: str | None
    exposure: float
    expected_loss: Estimate
    unexpected_loss: Estimate
    levels: list[Level]
    tail_probabilities: list[TailProbability]
    shortfall_risk: list[ShortfallRisk]
    benchmarks: Benchmarks
    base: Figures | None = Field(None, exclude_if=lambda figures: figures is None)
    change: Figures | None = Field(None, exclude_if=lambda figures: figures is None)
    limits: list[LimitUse] = Field([], exclude_if=lambda limits: not limits)
    drivers: list[Drivers] = Field([], exclude_if=lambda drivers: not drivers)
    warnings: list[Notice]
    run: RunRecord


class CurvePoint(BaseModel):
    """P(L > loss)."""

    loss: float
    probability: Estimate


class Distribution(BaseModel):
    """The loss curve, from the body to beyond the highest level, in order of rising loss."""

    points: list[CurvePoint]
