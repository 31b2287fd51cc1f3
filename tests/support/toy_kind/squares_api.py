"""A toy kind of job, shaped like the real ones: it is made from two earlier jobs, and has many cases."""

from typing import Literal

from pydantic import BaseModel

from tailcap.errors import InputError
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.kind import Kind, Operation
from tailcap_app.jobs.schemas import JobBase, Order, Submission
from tailcap_app.store import blobs, resources
from tailcap_app.store.tables import JobRow


class SquaresRequest(Order):
    from_job: str
    to_job: str
    cases: list[int]
    gate: str  # a folder: each case leaves a mark in it, and waits until it holds a file named `open`


class SquaresJob(JobBase):
    kind: Literal["squares"]
    request: SquaresRequest


class SquaresResult(BaseModel):
    squares: list[int]
    positions: int


def check(request, service):
    if len(set(request.cases)) < len(request.cases):
        raise InputError.at("/cases", "A case is listed twice.")
    with service.database.read() as session:
        later = resources.referred_to(session, JobRow, request.to_job, pointer="/to_job")
    return Submission(request, later.portfolio_id, sources={"/from_job": request.from_job, "/to_job": request.to_job})


def report(job, result, format, service):
    return blobs.get(service.database, jobs.attachment_of(service.database, job.id, "sum"))


KIND = Kind(
    job=SquaresJob,
    result=SquaresResult,
    submit=Operation("submit_squares", "/v1/squares", "Square each case."),
    fetch=Operation("get_squares", "/v1/squares/{job_id}", "The squares."),
    check=check,
    report=report,
)
