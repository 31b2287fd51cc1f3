"""What a job gives beside its result: a report and, for a capital job, its loss curve and contributions."""

from typing import Annotated, Literal

import pyarrow as pa
import pyarrow.compute as pc
from anyio import to_thread
from fastapi import APIRouter, Query, Response
from pydantic import Field

from tailcap.export import MEDIA_TYPES, Format, write_table
from tailcap.inputs.changes import Books, resolve_books
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.schema.base import Input
from tailcap.schema.result import Distribution
from tailcap_app.http.context import Context, Service
from tailcap_app.http.downloads import download, page_or_workbook
from tailcap_app.http.openapi import downloads, problems
from tailcap_app.http.paging import Filter, Paging
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs import views
from tailcap_app.jobs.kind import ReportFormat
from tailcap_app.jobs.kinds import KINDS, capital
from tailcap_app.problems import Refusal
from tailcap_app.results.choices import Choices, choices
from tailcap_app.results.grid import Grid, grid
from tailcap_app.results.schemas import Contribution, ContributionPage
from tailcap_app.store import resources
from tailcap_app.store.tables import PortfolioRow

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], responses=problems(409))
_FILES = downloads(*MEDIA_TYPES.values())


class _LevelQuery(Input):
    confidence: float | None = Field(None, description="One of the job's levels; the highest if left out.")


class _TableQuery(_LevelQuery):
    by: str = Field("position", description="`position`, `obligor` or a tag.")
    search: Filter = Field("", description="Only the rows whose key holds this text, in any case.")
    sort: Literal[*Contribution.model_fields] = "es"  # type: ignore[valid-type]
    order: Literal["descending", "ascending"] = "descending"


class GridQuery(_LevelQuery):
    rows: str | None = Field(None, description="A tag, `obligor` or `position`; by default the book's first tag.")
    columns: str | None = Field(None, description="Another; by default the next.")


class FileQuery(_TableQuery):
    format: Format = "csv"


class ContributionQuery(_TableQuery, Paging):
    format: Literal["json", "csv", "xlsx", "parquet"] = Field("json", description="Only JSON is paged.")


class ReportQuery(Input):
    format: ReportFormat = "html"


@router.get("/distribution", response_model=Distribution)
def get_distribution(job_id: str, service: Service) -> Response:
    """Points of P(L > x), from the body to beyond the highest level."""
    return Response(views.result_of(job_id, "capital", service).distribution, media_type="application/json")


@router.get("/contributions", response_model=ContributionPage, responses=_FILES)
async def get_contributions(job_id: str, query: Annotated[ContributionQuery, Query()], service: Service) -> Response:
    """Euler contributions, by default largest ES first, of a job that asked for them. They add up to the totals."""
    limiter = None if query.format == "json" else service.exports
    return await to_thread.run_sync(_contributions, service, job_id, query, limiter=limiter)


@router.get("/contributions/file", response_class=Response, responses=_FILES)
async def download_contributions(job_id: str, query: Annotated[FileQuery, Query()], service: Service) -> Response:
    """The whole table of contributions. For generated clients, which can read only one kind of answer from a route."""
    return await get_contributions(job_id, ContributionQuery(**query.model_dump()), service)


@router.get("/contributions/grid")
async def get_contribution_grid(job_id: str, query: Annotated[GridQuery, Query()], service: Service) -> Grid:
    """Contributions by two groupings at once, such as sector by region."""
    return await to_thread.run_sync(_grid, service, job_id, query, limiter=service.exports)


def _grid(service: Context, job_id: str, query: GridQuery) -> Grid:
    tables, confidence = _tables(service, job_id, query)
    tags_first = sorted(tables.groupings, key=lambda name: name in ("position", "obligor"))
    unasked = (name for name in tags_first if name not in (query.rows, query.columns))
    rows, columns = (asked or next(unasked) for asked in (query.rows, query.columns))
    return grid(_books(service, job_id).portfolio, tables.table("position", confidence), confidence, rows, columns)


@router.get("/choices")
async def get_choices(job_id: str, service: Service) -> Choices:
    """The factors, columns and tag values that a shock or a deal on this job's book can name."""
    return await to_thread.run_sync(lambda: choices(_books(service, job_id)), limiter=service.exports)


def _books(service: Context, job_id: str) -> Books:
    """The book as the job saw it, with any positions that it added."""
    views.result_of(job_id, "capital", service)  # refuses a job that has none
    job = views.job_named(job_id, service)
    assert isinstance(job, capital.Job)
    with service.database.read() as session:
        row = resources.get(session, PortfolioRow, job.portfolio_id)
    return resolve_books(service.books.load(row), job.request.model, job.request.changes)


def _tables(service: Context, job_id: str, query: _LevelQuery) -> tuple[ContributionTables, float]:
    views.result_of(job_id, "capital", service)  # refuses a job that has none
    tables = capital.contribution_tables(job_id, service)
    if tables is None:
        detail = 'This job did not ask for contributions. Post its request again with "contributions": true.'
        raise Refusal(409, detail, "no-contributions")
    return tables, max(tables.confidence) if query.confidence is None else query.confidence


def _contributions(service: Context, job_id: str, query: ContributionQuery) -> Response:
    tables, confidence = _tables(service, job_id, query)

    def sort() -> tuple[pa.Table, int]:
        table = tables.table(query.by, confidence)
        if (query.sort, query.order) != ("es", "descending"):  # as it is stored
            table = table.sort_by([(query.sort, query.order)])
        return table, table.nbytes

    table = service.sorted_contributions.get((job_id, query.by, confidence, query.sort, query.order), sort)
    if query.search:
        table = table.filter(pc.match_substring(table["key"], query.search, ignore_case=True))
    if query.format != "json":
        return download(write_table(table, query.format), f"contributions-{job_id}", query.format)
    start, stop, token = query.span(len(table))
    page = ContributionPage(
        items=table.slice(start, stop - start).to_pylist(),
        next_page_token=token,
        by=query.by,
        confidence=confidence,
        total=len(table),
        groupings=tables.groupings,
        confidence_levels=tables.confidence,
    )
    return Response(page.model_dump_json(), media_type="application/json")


@router.get("/report", response_class=Response, responses=downloads("text/html", MEDIA_TYPES["xlsx"]))
async def get_report(job_id: str, query: Annotated[ReportQuery, Query()], service: Service) -> Response:
    """A report with all that is needed to redo the run: one self-contained page, or a workbook."""
    return await to_thread.run_sync(_report, service, job_id, query.format, limiter=service.exports)


def _report(service: Context, job_id: str, format: ReportFormat) -> Response:
    row, job = jobs.result_of(service.database, job_id), views.job_named(job_id, service)
    return page_or_workbook(KINDS[job.kind].report(job, row, format, service), f"{job.kind}-report-{job_id}", format)
