"""A capital job: one question about one portfolio."""

from typing import Literal, TypeVar

from pydantic import Field

from tailcap.checks import check_books, check_fit
from tailcap.errors import InputError
from tailcap.inputs.changes import Books, resolve_books
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.portfolio import Portfolio as Positions
from tailcap.schema.fit import Fit
from tailcap.schema.result import Distribution, Result
from tailcap_app.http.context import Context
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.kind import Kind, Operation, ReportFormat
from tailcap_app.jobs.schemas import JobBase, JobRequest, Submission
from tailcap_app.models.checks import check_factor_count, check_model_size
from tailcap_app.models.schemas import Model
from tailcap_app.portfolios.schemas import Portfolio
from tailcap_app.report import ReportSource
from tailcap_app.report.page import render_html
from tailcap_app.report.workbook import render_xlsx
from tailcap_app.store import blobs, resources
from tailcap_app.store.tables import FitRow, Json, ModelRow, PortfolioRow, ResultRow

Asked = TypeVar("Asked", bound=JobRequest)


class Job(JobBase):
    """A calculation that was accepted."""

    kind: Literal["capital"]
    request: JobRequest = Field(description="With every default filled in. Post it again for the same figures.")


def check(request: JobRequest, service: Context) -> Submission:
    return Submission(checked(request, service)[0], request.portfolio_id, request.fit_id, series=request.series)


def checked(request: Asked, service: Context) -> tuple[Asked, Positions, Books]:
    """The request with its model and its time limit filled in, and its book as read and as resolved."""
    limit = service.settings.max_job_seconds
    if (request.max_seconds or 0) > limit:
        raise InputError.at("/max_seconds", f"This service lets a job simulate for at most {limit:g} seconds.")
    request = request.model_copy(update={} if request.max_seconds else {"max_seconds": limit})
    with service.database.read() as session:
        portfolio = resources.referred_to(session, PortfolioRow, request.portfolio_id)
        fit = None if request.fit_id is None else resources.referred_to(session, FitRow, request.fit_id)
        if request.model_id is not None:
            model = Model.model_validate(resources.referred_to(session, ModelRow, request.model_id)).model
            # A job's own request has both, and must be postable again.
            if "model" in request.model_fields_set and request.model != model:
                raise InputError.at("/model_id", "model and model_id name different models. Give only one of them.")
            request = request.model_copy(update={"model": model})
    check_model_size(request.model, service.settings)
    positions = service.books.load(portfolio)
    books = resolve_books(positions, request.model, request.changes)
    check_factor_count(len(books.main.factors.names), service.settings)
    check_books(books, request.question())
    if fit:
        check_fit(Fit.model_validate_json(fit.plan), request.question())
    return request, positions, books


def described(portfolio_id: str, service: Context) -> Json:
    with service.database.read() as session:
        return Portfolio.model_validate(resources.get(session, PortfolioRow, portfolio_id)).model_dump(mode="json")


def contribution_tables(job_id: str, service: Context) -> ContributionTables | None:
    if (blob_id := jobs.attachment_of(service.database, job_id, "contributions")) is None:
        return None

    def load() -> tuple[ContributionTables, int]:
        blob = blobs.get(service.database, blob_id)
        return ContributionTables.from_bytes(blob), len(blob)

    return service.contributions.get(blob_id, load)


def saved_model(request: JobRequest, service: Context) -> Json | None:
    """Its id and name, and who saved it when."""
    if request.model_id is None:
        return None
    with service.database.read() as session:
        row = resources.get(session, ModelRow, request.model_id)
    return {"id": row.id, "name": row.name, "created_at": row.created_at.isoformat(), "created_by": row.created_by}


def report_source(job: Job, row: ResultRow, service: Context) -> ReportSource:
    assert row.distribution
    with service.database.read() as session:
        book = resources.get(session, PortfolioRow, job.portfolio_id)
    result = Result.model_validate_json(row.result)
    if result.base:  # release 0.1.0 stored no stressed capital
        result.levels = [
            level if level.stressed_capital else level.stressed(result.base.expected_loss.value)
            for level in result.levels
        ]
    return ReportSource(
        job=job.model_dump(mode="json"),
        portfolio=Portfolio.model_validate(book).model_dump(mode="json"),
        positions=service.books.load(book),
        result=result,
        distribution=Distribution.model_validate_json(row.distribution),
        contributions=contribution_tables(job.id, service),
        saved_model=saved_model(job.request, service),
    )


def report(job: Job, row: ResultRow, format: ReportFormat, service: Context) -> bytes:
    source = report_source(job, row, service)
    return render_xlsx(source) if format == "xlsx" else render_html(source).encode()


KIND = Kind(
    job=Job,
    result=Result,
    submit=Operation(
        "submit_job",
        "/v1/jobs",
        "Ask for a calculation. Once accepted it ends exactly once, whatever crashes meanwhile.",
    ),
    fetch=Operation("get_result", "/v1/jobs/{job_id}/result", "The figures, each with its 95% interval."),
    check=check,
    report=report,
)
