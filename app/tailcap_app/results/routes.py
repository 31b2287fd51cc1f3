"""What a job that has succeeded gives: its result, loss curve, contributions and report."""

from typing import Annotated, Literal

import pyarrow as pa
from anyio import to_thread
from fastapi import APIRouter, Query, Response
from pydantic import Field

from tailcap.export import MEDIA_TYPES, write_table
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.schema.base import Input
from tailcap.schema.result import Distribution, Fit, Result
from tailcap_app import report
from tailcap_app.http.context import Context, Service
from tailcap_app.http.openapi import downloads, problems
from tailcap_app.http.paging import Paging
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.schemas import Job
from tailcap_app.portfolios.schemas import Portfolio
from tailcap_app.problems import Refusal
from tailcap_app.results.schemas import ContributionPage
from tailcap_app.store import blobs, resources
from tailcap_app.store.tables import JobRow, PortfolioRow, ResultRow

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], responses=problems(409))


class ContributionQuery(Paging):
    by: str = Field("position", description="`position`, `obligor` or a tag.")
    confidence: float | None = Field(None, description="One of the job's levels; the highest if left out.")
    format: Literal["json", "csv", "xlsx", "parquet"] = Field("json", description="Only JSON is paged.")


class ReportQuery(Input):
    format: Literal["html", "xlsx"] = "html"


@router.get("/result", response_model=Result)
def get_result(job_id: str, service: Service) -> Response:
    """The figures, each with its 95% interval."""
    return Response(jobs.result_of(service.database, job_id).result, media_type="application/json")


@router.get("/distribution", response_model=Distribution)
def get_distribution(job_id: str, service: Service) -> Response:
    """Points of P(L > x), from the body to beyond the highest level."""
    return Response(jobs.result_of(service.database, job_id).distribution, media_type="application/json")


@router.get("/contributions", response_model=ContributionPage, responses=downloads(*MEDIA_TYPES.values()))
async def get_contributions(job_id: str, query: Annotated[ContributionQuery, Query()], service: Service) -> Response:
    """Euler contributions, largest ES first, of a job that asked for them. They add up to the totals."""
    limiter = None if query.format == "json" else service.exports
    return await to_thread.run_sync(_contributions, service, job_id, query, limiter=limiter)


def _contributions(service: Context, job_id: str, query: ContributionQuery) -> Response:
    tables = _tables(service, jobs.result_of(service.database, job_id))
    if tables is None:
        detail = 'This job did not ask for contributions. Post its request again with "contributions": true.'
        raise Refusal(409, detail, "no-contributions")
    confidence = max(tables.confidence) if query.confidence is None else query.confidence

    def sort() -> tuple[pa.Table, int]:
        table = tables.table(query.by, confidence)
        return table, table.nbytes

    table = service.sorted_contributions.get((job_id, query.by, confidence), sort)
    if query.format != "json":
        return _download(write_table(table, query.format), f"contributions-{job_id}", query.format)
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
    """A capital report with all that is needed to redo the run: one self-contained page, or a workbook."""
    return await to_thread.run_sync(_report, service, job_id, query.format, limiter=service.exports)


def _report(service: Context, job_id: str, format: str) -> Response:
    row = jobs.result_of(service.database, job_id)
    with service.database.read() as session:
        job = Job.model_validate(resources.get(session, JobRow, job_id))
        portfolio = Portfolio.model_validate(resources.get(session, PortfolioRow, job.portfolio_id))
    source = report.ReportSource(
        job=job.model_dump(mode="json"),
        portfolio=portfolio.model_dump(mode="json"),
        result=Result.model_validate_json(row.result),
        distribution=Distribution.model_validate_json(row.distribution),
        contributions=_tables(service, row),
        fit=Fit.model_validate_json(row.plan),
    )
    if format == "xlsx":
        return _download(report.render_xlsx(source), f"capital-report-{job_id}", "xlsx")
    headers = {"Content-Disposition": f'inline; filename="capital-report-{job_id}.html"'}
    return Response(report.render_html(source), headers=headers, media_type="text/html")


def _tables(service: Context, row: ResultRow) -> ContributionTables | None:
    if (blob_id := row.contributions_blob_id) is None:
        return None

    def load() -> tuple[ContributionTables, int]:
        blob = blobs.get(service.database, blob_id)
        return ContributionTables.from_bytes(blob), len(blob)

    return service.contributions.get(blob_id, load)


def _download(content: bytes, stem: str, format: Literal["csv", "xlsx", "parquet"]) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{stem}.{format}"'}
    return Response(content, headers=headers, media_type=MEDIA_TYPES[format])
