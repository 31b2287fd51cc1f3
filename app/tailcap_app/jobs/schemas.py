"""What the API says about a job."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from tailcap.schema.base import Confidence, Input, Name
from tailcap.schema.request import Request
from tailcap.schema.result import Progress
from tailcap.schema.stress import StressRequest
from tailcap_app.problems import Problem
from tailcap_app.schemas import Id, Stored

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
View = Literal["full", "status"]
UNFINISHED = ("queued", "running")
_PORTFOLIO_ID = "pf_65a1c9e0b7d42f3c81a96e05d7b4"
_CASES: Any = [
    {"name": "Recession", "changes": {"factors": {"common": -2.33}}},
    {"name": "PDs double", "changes": {"shocks": [{"pd_factor": 2}]}},
]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")]


class Order(Input):
    """The fields of every kind of job's request."""

    name: Label | None = Field(None, exclude_if=lambda name: name is None, description="Shown wherever the job is.")
    callback_url: str | None = Field(
        None,
        max_length=2000,
        exclude_if=lambda url: url is None,
        description="Gets a signed POST when the job ends. Its host must be one that the service is set up to call.",
    )


class JobRequest(Order, Request):
    """A question about a stored portfolio."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"portfolio_id": _PORTFOLIO_ID, "confidence": [0.99, 0.999], "contributions": True, "seed": 1}]
        }
    )

    portfolio_id: Id
    model_id: Id | None = Field(None, description="A stored model, to stand for `model`.")
    fit_id: Id | None = Field(None, description="A stored fit to use, which may be of another day's book.")
    series: Label | None = Field(
        None,
        exclude_if=lambda name: name is None,
        description="Files the job under /v1/series, at its portfolio's `as_of`.",
    )

    def question(self) -> Request:
        """The request as the risk library takes it."""
        return Request.model_construct(**{name: getattr(self, name) for name in Request.model_fields})


class StressJobRequest(JobRequest, StressRequest):
    """A job request and its cases. It takes no changes, contributions, shortfall_risk, limits or series of its own."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"portfolio_id": _PORTFOLIO_ID, "cases": _CASES}]})


class AttributionRequest(Order):
    """Two capital jobs that have succeeded, on books whose positions have ids."""

    from_job: Id
    to_job: Id
    confidence: Confidence | None = Field(None, description="A level that both jobs have; by default the highest.")
    by: Name | None = Field(None, description="Also split the move by `position`, `obligor` or a tag of both books.")

    def sources(self) -> dict[str, str]:
        """The two jobs, by their pointers."""
        return {"/from_job": self.from_job, "/to_job": self.to_job}


class JobProgress(Progress):
    """How far a job has come."""

    stage: Literal["queued", "fitting", "simulating", "allocating", "done"]  # type: ignore[assignment]


class JobSummary(Stored):
    """A job without its request, which may be large."""

    kind: str
    name: str | None = None
    portfolio_id: str = Field(examples=[_PORTFOLIO_ID])
    status: Status
    progress: JobProgress
    attempts: int = Field(description="0 until it starts, then 1, and one more each time that lost work is redone.")
    started_at: datetime | None
    finished_at: datetime | None
    error: Problem | None


class JobBase(JobSummary):
    """A whole job. Each kind narrows `kind` and `request`, and adds no field."""

    request: Order


@dataclass(frozen=True)
class Submission:
    """A request that has passed its checks, and what in the store must last as long as its job."""

    request: Order
    portfolio_id: str
    fit_id: str | None = None
    sources: Mapping[str, str] = field(default_factory=dict)  # ids of earlier jobs, by their pointer in the request
    series: str | None = None
