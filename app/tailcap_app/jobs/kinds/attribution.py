"""An attribution: why capital moved from one job to another."""

from typing import Literal

from pydantic import Field

from tailcap.analyses.attribution import Route, Side, check_sides
from tailcap.errors import InputError
from tailcap.schema.attribution import Attribution
from tailcap_app.http.context import Context
from tailcap_app.jobs.kind import Kind, Operation, ReportFormat
from tailcap_app.jobs.kinds import capital
from tailcap_app.jobs.schemas import AttributionRequest, JobBase, JobRequest, Submission
from tailcap_app.report.attribution import attribution_document
from tailcap_app.report.rendering import render
from tailcap_app.store import resources
from tailcap_app.store.tables import JobRow, PortfolioRow, ResultRow


class AttributionJob(JobBase):
    """An attribution that was accepted. Its portfolio is the later job's."""

    kind: Literal["attribution"]
    request: AttributionRequest = Field(description="With its level filled in. Post it again for the same figures.")


def _side(job_id: str, pointer: str, service: Context) -> tuple[Side, JobRequest]:
    with service.database.read() as session:
        job = resources.referred_to(session, JobRow, job_id, pointer=pointer)
        book = resources.referred_to(session, PortfolioRow, job.portfolio_id, pointer=pointer)
    if job.kind != "capital":
        raise InputError.at(pointer, f"That job's kind is {job.kind}. An attribution is between two capital jobs.")
    if job.status != "succeeded":
        raise InputError.at(
            pointer, f"That job's status is {job.status}. An attribution needs two that have succeeded."
        )
    request = JobRequest.model_validate(job.request)
    if request.changes:
        raise InputError.at(pointer, "That job is a what-if. An attribution is between books as they were uploaded.")
    return Side(service.books.load(book), request.model, pointer), request


def check(request: AttributionRequest, service: Context) -> Submission:
    """Also fills in the level."""
    sources = request.sources()
    (earlier, first), (later, second) = (_side(job_id, pointer, service) for pointer, job_id in sources.items())
    shared = set(first.confidence) & set(second.confidence)
    if (confidence := request.confidence or max(shared, default=None)) not in shared:
        levels = " and ".join(str(sorted(job.confidence)) for job in (first, second))
        raise InputError.at("/confidence", f"Both jobs must have the level. Theirs are {levels}.")
    check_sides(earlier, later, request.by)
    Route(earlier, later)  # refuses two books that no one model takes
    return Submission(request.model_copy(update={"confidence": confidence}), second.portfolio_id, sources=sources)


def report(job: AttributionJob, row: ResultRow, format: ReportFormat, service: Context) -> bytes:
    with service.database.read() as session:
        earlier = resources.get(session, JobRow, job.request.from_job).portfolio_id
    books = [capital.described(portfolio_id, service) for portfolio_id in (earlier, job.portfolio_id)]
    result = Attribution.model_validate_json(row.result)
    return render(attribution_document(result, job.model_dump(mode="json"), *books), format)


KIND = Kind(
    job=AttributionJob,
    result=Attribution,
    submit=Operation("submit_attribution", "/v1/attributions", "Ask why capital moved between two jobs."),
    fetch=Operation(
        "get_attribution", "/v1/attributions/{job_id}", "The move by step and by group, with 95% intervals."
    ),
    check=check,
    report=report,
)
