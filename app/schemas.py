"""The resources of the API. Requests and results themselves are in `tailcap.schema`."""

from datetime import date, datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.problems import Problem
from tailcap.schema.base import Input, Notice
from tailcap.schema.models import ModelSpec
from tailcap.schema.request import Request
from tailcap.schema.result import Fit, Progress

Item = TypeVar("Item")
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]
Id = Annotated[str, Field(max_length=200)]

UNFINISHED = ("queued", "running")
_PORTFOLIO_ID = "pf_65a1c9e0b7d42f3c81a96e05d7b4"


class Page(BaseModel, Generic[Item]):
    """Part of a list."""

    items: list[Item]
    next_page_token: str | None = Field(description="Pass it as `page_token` for the next page; null on the last.")


class Stored(BaseModel):
    """The fields of every stored resource."""

    model_config = ConfigDict(from_attributes=True)

    id: str
    created_at: datetime
    created_by: str = Field(
        description="The name of the API key, or `local` while there is none.", examples=["nightly"]
    )


class PortfolioSummary(BaseModel):
    """What reading a file tells about it."""

    name: str | None = Field(examples=["Corporate loans"])
    as_of: date | None
    currency: str | None = Field(examples=["EUR"])
    positions: int = Field(examples=[10_000])
    obligors: int = Field(examples=[7_412])
    exposure: float = Field(examples=[5.2e9])
    sha256: str = Field(description="Of the positions as parsed, with `columns` and `defaults` applied.")
    options: dict[str, Any] = Field(
        description="The options that the file was read with, such as `columns` and `defaults`.",
        examples=[{"columns": {"ead": "balance"}, "defaults": {"lgd": 0.45}}],
    )
    groupings: list[str] = Field(description="What contributions can be grouped by.", examples=[["position", "sector"]])
    warnings: list[Notice]


class Portfolio(PortfolioSummary, Stored):
    """An uploaded book. It never changes."""


class Columns(BaseModel):
    """The headers of a file."""

    columns: list[str] = Field(examples=[["Loan", "Balance", "Grade"]])


class NewModel(Input):
    """A model to keep under a name. The model's fields may also stand beside `name`, without `model`."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"name": "Heavy tails", "model": {"type": "student_t", "dof": 8}}]}
    )

    name: Label | None = Field(None, description="The model's type if left out.")
    model: ModelSpec

    @model_validator(mode="before")
    @classmethod
    def _nest(cls, value: Any) -> Any:
        if not isinstance(value, dict) or "model" in value or value.keys() <= {"name"}:
            return value
        return {"name": value.get("name"), "model": {key: item for key, item in value.items() if key != "name"}}


class Model(Stored):
    """A named model. It never changes."""

    name: str = Field(examples=["Heavy tails"])
    model: ModelSpec


class JobRequest(Request):
    """A question about a stored portfolio."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"portfolio_id": _PORTFOLIO_ID, "confidence": [0.99, 0.999], "contributions": True, "seed": 1}]
        }
    )

    portfolio_id: Id
    model_id: Id | None = Field(None, description="A stored model, to stand for `model`.")
    fit_id: Id | None = Field(None, description="A stored fit to use, which may be of another day's book.")

    def question(self) -> Request:
        """The request as the risk library takes it."""
        return Request.model_construct(**{name: getattr(self, name) for name in Request.model_fields})


class JobProgress(Progress):
    """How far a job has come."""

    stage: Literal["queued", "fitting", "simulating", "allocating", "done"]  # type: ignore[assignment]


class Job(Stored):
    """A calculation that was accepted."""

    portfolio_id: str = Field(examples=[_PORTFOLIO_ID])
    status: Status
    progress: JobProgress
    request: JobRequest = Field(description="With every default filled in. Post it again for the same figures.")
    attempts: int = Field(description="0 until it starts, then 1, and one more each time that lost work is redone.")
    started_at: datetime | None
    finished_at: datetime | None
    error: Problem | None


class StoredFit(Fit, Stored):
    """A fitted sampling plan, with what it was fitted on."""

    portfolio_id: str
    job_id: str = Field(description="The job that fitted it.")
    model: ModelSpec


class Contribution(BaseModel):
    """The share of one position or group in the figures."""

    key: str | None = Field(examples=["L00042"])
    ead: float | None
    expected_loss: float | None
    unexpected_loss: float | None
    var: float | None
    var_std_error: float | None
    es: float | None
    es_std_error: float | None
    economic_capital: float | None


class ContributionPage(Page[Contribution]):
    """Contributions, largest ES first."""

    by: str = Field(examples=["position"])
    confidence: float = Field(examples=[0.999])
    total: int = Field(description="Rows on all pages.")
    groupings: list[str] = Field(description="The choices for `by`.")
    confidence_levels: list[float] = Field(description="The choices for `confidence`.")


class AuditEntry(BaseModel):
    """One change to the store."""

    model_config = ConfigDict(from_attributes=True)

    id: str
    created_at: datetime
    actor: str = Field(description="A key's name, or `local`, `command line` or `service`.", examples=["nightly"])
    action: str = Field(examples=["job.created"])
    subject: str = Field(description="The id of the resource, or the name of the key.")
    request_id: str | None


class Health(BaseModel):
    """The API process answers."""

    status: Literal["ok"] = "ok"
    version: str


class Readiness(Health):
    """The store, the queue and a worker are all up."""

    workers: int
