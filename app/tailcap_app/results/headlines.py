"""A job in one line: what it is about, the figure that it leads with, and what to read before using that."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from tailcap.schema.attribution import Attribution
from tailcap.schema.base import Notice
from tailcap.schema.result import Estimate, Level, Result
from tailcap.schema.stress import StressResult
from tailcap_app.http.context import Service
from tailcap_app.jobs.routes import JobFilters
from tailcap_app.jobs.schemas import JobSummary
from tailcap_app.schemas import Page
from tailcap_app.store import resources
from tailcap_app.store.tables import JobRow, ModelRow, PortfolioRow, ResultRow

router = APIRouter(tags=["results"])


class Lead(BaseModel):
    """The figure that a job leads with, at its highest level."""

    measure: Literal["economic_capital", "stressed_capital"]
    confidence: float
    amount: Estimate
    case: str | None = Field(None, description="In a stress, the case that costs most.")
    earlier: Estimate | None = Field(None, description="The economic capital of the base book, or of the earlier job.")


class Headline(JobSummary):
    """A job of any kind, with enough of its book, its model and its result to show it in a list."""

    portfolio_name: str | None
    as_of: date | None
    currency: str | None
    series: str | None
    model_type: str | None = Field(description="Null for an attribution.")
    model_name: str | None = Field(description="Of the stored model, if the job names one.")
    is_what_if: bool = Field(description="Whether it is a capital job with `changes`.")
    lead: Lead | None = Field(None, description="Null until the job has succeeded.")
    warnings: list[Notice] = Field([], description="The result's, each case's under its name, and the upload's.")
    breached: list[str] = Field([], description="The names of the limits that are breached.")


@router.get("/v1/headlines")
def list_headlines(query: Annotated[JobFilters, Query()], service: Service) -> Page[Headline]:
    """The jobs that `GET /v1/jobs` lists, each with its leading figure and its warnings."""
    with service.database.read() as session:
        rows, token = resources.page(session, JobRow, query.page_size, query.page_token, *query.conditions())
        return Page(items=[_headline(session, row) for row in rows], next_page_token=token)


@router.get("/v1/jobs/{job_id}/headline")
def get_headline(job_id: str, service: Service) -> Headline:
    """The job with its leading figure and its warnings, whatever its kind and its status."""
    with service.database.read() as session:
        return _headline(session, resources.get(session, JobRow, job_id))


def _headline(session: Session, job: JobRow) -> Headline:
    book = resources.get(session, PortfolioRow, job.portfolio_id)
    model_id = job.request.get("model_id")
    headline = Headline(
        **dict(JobSummary.model_validate(job)),
        portfolio_name=book.name,
        as_of=book.as_of,
        currency=book.currency,
        series=job.series,
        model_type=job.request.get("model", {}).get("type"),
        model_name=session.scalar(select(ModelRow.name).filter_by(id=model_id)) if model_id else None,
        is_what_if=bool(job.request.get("changes")),
    )
    if job.status == "succeeded" and (result := session.scalar(select(ResultRow.result).filter_by(job_id=job.id))):
        _add_result(headline, result)
        from_file = map(Notice.model_validate, book.warnings)
        headline.warnings += [warning for warning in from_file if warning not in headline.warnings]
    return headline


def _add_result(headline: Headline, text: str) -> None:
    match headline.kind:
        case "capital":
            result = Result.model_validate_json(text)
            headline.lead = _lead(result.levels, result.base.levels if result.base else None)
            headline.warnings = result.warnings
            headline.breached = [limit.name for limit in result.limits if limit.breached]
        case "stress":
            stress = StressResult.model_validate_json(text)
            leads = (_lead(case.levels, stress.base.levels, case.name) for case in stress.cases)
            headline.lead = max(leads, key=lambda lead: lead.amount.value)
            headline.warnings = stress.base.warnings + [
                Notice(code=warning.code, detail=f"{case.name}: {warning.detail}")
                for case in stress.cases
                for warning in case.warnings
            ]
        case "attribution":
            move = Attribution.model_validate_json(text)
            earlier, later = move.from_.economic_capital, move.to.economic_capital
            headline.lead = Lead(measure="economic_capital", confidence=move.confidence, amount=later, earlier=earlier)
            headline.warnings = move.warnings


def _lead(levels: Sequence[Level], base: Sequence[Level] | None, case: str | None = None) -> Lead:
    top = _highest(levels)
    return Lead(
        measure="stressed_capital" if top.stressed_capital else "economic_capital",
        confidence=top.confidence,
        amount=top.stressed_capital or top.economic_capital,
        case=case,
        earlier=_highest(base).economic_capital if base else None,
    )


def _highest(levels: Sequence[Level]) -> Level:
    return max(levels, key=lambda level: level.confidence)
