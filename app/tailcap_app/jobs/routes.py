"""/v1/jobs: the routes that serve every kind of job."""

from contextlib import aclosing
from datetime import UTC, datetime
from typing import Annotated, Literal

from anyio import from_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.sse import EventSourceResponse
from pydantic import AfterValidator, Field
from sqlalchemy import ColumnElement
from starlette.concurrency import run_in_threadpool

from tailcap.schema.base import Input
from tailcap_app.http.context import Caller, Service
from tailcap_app.http.idempotency import Answer, Once
from tailcap_app.http.openapi import problems
from tailcap_app.http.paging import Filter, Paging
from tailcap_app.jobs import events
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.kinds import KINDS
from tailcap_app.jobs.schemas import UNFINISHED, JobBase, Status
from tailcap_app.jobs.views import AnyJob, job_named, view
from tailcap_app.schemas import Page
from tailcap_app.store.tables import JobRow

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError("this time is out of range") from None


Moment = Annotated[datetime, AfterValidator(_in_utc)]


class JobQuery(Paging):
    kind: list[Literal[*KINDS]] = Field(["capital"], description="Repeat it for several.")  # type: ignore[valid-type]
    status: list[Status] = Field([], description="Repeat it for several.")
    portfolio_id: Filter | None = None
    created_by: Filter | None = None
    created_after: Moment | None = Field(None, description="At or after this time; UTC unless it names a zone.")
    created_before: Moment | None = None


class JobPage(Page[AnyJob]):
    """Part of the list of jobs."""


class WaitQuery(Input):
    wait: float = Field(0, ge=0, le=60, description="Hold the answer until the job ends, for up to so many seconds.")


@router.get("", response_model=JobPage)
def list_jobs(query: Annotated[JobQuery, Query()], service: Service) -> Page[JobBase]:
    """Newest first."""
    filters: list[ColumnElement[bool]] = [JobRow.kind.in_(query.kind)]
    if query.status:
        filters.append(JobRow.status.in_(query.status))
    if query.portfolio_id:
        filters.append(JobRow.portfolio_id == query.portfolio_id)
    if query.created_by:
        filters.append(JobRow.created_by == query.created_by)
    if query.created_after:
        filters.append(JobRow.created_at >= query.created_after)
    if query.created_before:
        filters.append(JobRow.created_at < query.created_before)
    return query.of_rows(service.database, JobRow, view, *filters)


@router.get("/{job_id}", response_model=AnyJob)
async def get_job(job_id: str, query: Annotated[WaitQuery, Query()], service: Service) -> Response:
    """The job, with `Retry-After` while it is unfinished."""
    async with aclosing(service.watcher.moments(job_id, query.wait)) as moments:
        async for _ in moments:
            job = await run_in_threadpool(job_named, job_id, service)
            if job.status not in UNFINISHED:
                break
    headers = {"Retry-After": "1"} if job.status in UNFINISHED else None
    return Response(job.model_dump_json(), headers=headers, media_type="application/json")


@router.get("/{job_id}/events", response_class=Response, responses={200: events.RESPONSE})
async def follow_job(job_id: str, request: Request, service: Service) -> Response:
    """Server-sent events whose data is the job: `progress` at each change, with the running estimate, then `end`."""
    await run_in_threadpool(job_named, job_id, service)
    return EventSourceResponse(events.stream(job_id, request, service), headers={"X-Accel-Buffering": "no"})


@router.post("/{job_id}/cancel", response_model=AnyJob)
def cancel_job(job_id: str, post: Once, service: Service) -> Response:
    """Stop a job. One that has already ended is answered as it is."""
    response = post.commit(lambda session: Answer(200, view(jobs.cancel(session, job_id, post.caller))))
    from_thread.run_sync(service.watcher.wake, job_id)
    service.queue.announce(job_id)
    return response


@router.delete("/{job_id}", status_code=204, responses=problems(409))
def delete_job(job_id: str, caller: Caller, service: Service) -> None:
    """Delete a job that has ended, with its result. Cancel an unfinished one first, and delete those made from it."""
    jobs.remove(service.database, job_id, caller)
