"""A fit as it is stored: a plan for each stream of a job.

A stream is one book estimated by one plan. A job has a main stream, one for the base book of a what-if, and one for
each polynomial shortfall risk, whose target is its own root.
"""

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator, with_config
from typing_extensions import TypedDict

from tailcap.schema.base import Notice
from tailcap.schema.plans import AnyPlan

MAIN, BASE = "main", "base"


def shortfall_role(number: int) -> str:
    return f"shortfall {number}"


class TargetCoverage(BaseModel):
    """What the pilot found at one target, and how much of it the plan would seldom reach."""

    loss: float
    scale: float  # how far the figure moves if its expectation is out by a factor of e
    unseen: list[float]  # the share of it that a run of 2^k scenarios would hit only a couple of times in all
    variance_gain: float | None

    def unseen_after(self, scenarios: int) -> float:
        return self.unseen[min(scenarios.bit_length() - 1, len(self.unseen) - 1)]


class StreamFit(BaseModel):
    """The aliases are the names under which format 1 stores those fields."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    method: str
    reason: str = "The request named it."
    parameters: dict[str, Any] = {}  # the few numbers that a validator would look for
    warnings: list[Notice] = []
    plan: AnyPlan
    bin_edges: list[float] = Field([], alias="knots")
    coverage: list[TargetCoverage] = Field([], alias="sights")  # from the lowest level up, or of the shortfall risk


@with_config(extra="allow")
class FitParameters(TypedDict):
    """The main stream's own `parameters` stand beside these."""

    given: dict[str, Any]  # the method's parameters that the request fixed
    key: str  # see `checks.fit_key`
    factors: list[str]
    obligors: dict[str, int]  # the key of each obligor that the main plan names
    streams: dict[str, dict[str, Any]]  # by role, each a `StreamFit`
    tuned_for: NotRequired[dict[str, Any]]  # what else of the request the fit depends on; it serves only the same


class PilotFigures(TypedDict):
    loss: float
    variance_gain: float | None


class FitDiagnostics(TypedDict):
    reason: str
    pilot: list[PilotFigures]
    warnings: list[dict[str, str]]


class Fit(BaseModel):
    """A fitted sampling plan, as plain JSON."""

    format: Literal[1] = Field(1, description="The version of the layout of `parameters`.")
    method: str
    model_type: str
    confidence: list[float]
    portfolio_sha256: str
    engine_version: str
    parameters: FitParameters
    diagnostics: FitDiagnostics

    def streams(self, context: Mapping[str, Any] | None = None) -> dict[str, StreamFit]:
        """By role. `context` reads the plans for another book, as `schema.plans` describes."""
        stored = sorted(self.parameters["streams"].items())
        return {role: StreamFit.model_validate(stream, context=context) for role, stream in stored}

    @model_validator(mode="after")
    def _streams_are_well_formed(self) -> Self:
        self.streams()
        return self
