"""/v1/jobs: the routes that serve every kind of job."""

from contextlib import aclosing
from datetime import UTC, datetime
from functools import lru_cache
from typing import Annotated, Literal

from anyio import from_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.sse import EventSourceResponse
from pydantic import AfterValidator, Field
from sqlalchemy import ColumnElement
from sqlalchemy.orm import defer
from starlette.datastructures import QueryParams

from tailcap.schema.base import Input
from tailcap_app.http.context import Caller, Service, context_of
from tailcap_app.http.idempotency import Answer, Once
from tailcap_app.http.openapi import Schema, problems
from tailcap_app.http.paging import Filter, Paging
from tailcap_app.jobs import events, views
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.kinds import KINDS
from tailcap_app.jobs.polls import polls_of
from tailcap_app.jobs.schemas import JobSummary, Status, View
from tailcap_app.jobs.views import AnyJob
from tailcap_app.problems import validate
from tailcap_app.schemas import Page
from tailcap_app.store.tables import JobRow

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_VIEW = "`status` leaves out `request`, which may be large."
_POLL_ANSWERS: dict[int | str, Schema] = {
    200: {"headers": {"ETag": {"schema": {"type": "string"}}}},
    304: {"description": "The job is as it was when it had the tag in `If-None-Match`."},
}


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError("this time is out of range") from None


Moment = Annotated[datetime, AfterValidator(_in_utc)]


class JobFilters(Paging):
    kind: list[Literal[*KINDS]] = Field(["capital"], description="Repeat it for several.")  # type: ignore[valid-type]
    status: list[Status] = Field([], description="Repeat it for several.")
    portfolio_id: Filter | None = None
    series: Filter | None = None
    created_by: Filter | None = None
    created_after: Moment | None = Field(None, description="At or after this time; UTC unless it names a zone.")
    created_before: Moment | None = None

    def conditions(self) -> list[ColumnElement[bool]]:
        filters: list[ColumnElement[bool]] = [JobRow.kind.in_(self.kind)]
        if self.status:
            filters.append(JobRow.status.in_(self.status))
        if self.portfolio_id:
            filters.append(JobRow.portfolio_id == self.portfolio_id)
        if self.series:
            filters.append(JobRow.series == self.series)
        if self.created_by:
            filters.append(JobRow.created_by == self.created_by)
        if self.created_after:
            filters.append(JobRow.created_at >= self.created_after)
        if self.created_before:
            filters.append(JobRow.created_at < self.created_before)
        return filters


class JobQuery(JobFilters):
    view: View = Field("full", description=_VIEW)


class JobPage(Page[AnyJob | JobSummary]):
    """Part of the list of jobs."""


class PollQuery(Input):
    wait: float = Field(0, ge=0, le=60, description="Hold the answer until the job ends, for up to so many seconds.")
    view: View = Field("full", description=_VIEW)


# A poll reads its own parameters, since FastAPI's work on declared ones was a quarter of its cost.
_POLL_PARAMETERS = [
    {"name": "job_id", "in": "path", "required": True, "schema": {"type": "string"}},
    *(
        {"name": name, "in": "query", "schema": schema}
        for name, schema in PollQuery.model_json_schema()["properties"].items()
    ),
    {"name": "If-None-Match", "in": "header", "schema": {"type": "string"}},
]


@lru_cache(maxsize=64)
def _poll_query(query_string: bytes) -> PollQuery:
    return validate(PollQuery, dict(QueryParams(query_string)))


@router.get("", response_model=JobPage)
def list_jobs(query: Annotated[JobQuery, Query()], service: Service) -> Page[JobSummary]:
    """Newest first."""
    filters = query.conditions()
    if query.view == "status":
        return query.of_rows(
            service.database, JobRow, JobSummary.model_validate, *filters, loading=[defer(JobRow.request)]
        )
    return query.of_rows(service.database, JobRow, views.view, *filters)


@router.get(
    "/{job_id}",
    response_model=AnyJob | JobSummary,
    responses=_POLL_ANSWERS,
    openapi_extra={"parameters": _POLL_PARAMETERS},
)
async def get_job(request: Request) -> Response:
    """The job, with an `ETag`, and with `Retry-After` while it is unfinished."""
    job_id, query = request.path_params["job_id"], _poll_query(request.scope["query_string"])
    polls, watcher = polls_of(request), (await context_of(request)).watcher
    async with aclosing(watcher.moments(job_id, query.wait)) as moments:
        async for _ in moments:
            job = await polls.snapshot(job_id)
            if not job.unfinished:
                break
    headers = {"ETag": job.etag(query.view)} | ({"Retry-After": "1"} if job.unfinished else {})
    # A proxy that compresses an answer marks its tag as weak.
    held = {tag.strip().removeprefix("W/") for tag in ",".join(request.headers.getlist("if-none-match")).split(",")}
    if headers["ETag"] in held or "*" in held:
        return Response(status_code=304, headers=headers)
    return Response(await polls.json(job, query.view), headers=headers, media_type="application/json")


@router.get("/{job_id}/events", response_class=Response, responses={200: events.RESPONSE})
async def follow_job(
    job_id: str, request: Request, service: Service, view: Annotated[View, Query(description=_VIEW)] = "full"
) -> Response:
    """Server-sent events of the job: `progress` at once and at each change while it is unfinished, then `end`."""
    await polls_of(request).snapshot(job_id)
    return EventSourceResponse(events.stream(job_id, view, request, service), headers={"X-Accel-Buffering": "no"})


@router.post("/{job_id}/cancel", response_model=AnyJob)
def cancel_job(job_id: str, post: Once, service: Service) -> Response:
    """Stop a job. One that has already ended is answered as it is."""
    response = post.commit(lambda session: Answer(200, views.view(jobs.cancel(session, job_id, post.caller))))
    from_thread.run_sync(service.watcher.wake, job_id)
    service.queue.announce(job_id)
    return response


@router.delete("/{job_id}", status_code=204, responses=problems(409))
def delete_job(job_id: str, caller: Caller, service: Service) -> None:
    """Delete a job that has ended, with its result. Cancel an unfinished one first, and delete those made from it."""
    jobs.remove(service.database, job_id, caller)
