"""/v1/jobs"""

import time
from collections.abc import AsyncIterator
from contextlib import aclosing
from datetime import UTC, datetime
from typing import Annotated

from anyio import from_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.sse import EventSourceResponse, format_sse_event
from pydantic import AfterValidator, Field
from sqlalchemy import ColumnElement
from sqlalchemy.orm import Session
from starlette.concurrency import run_in_threadpool

from tailcap.checks import check_books, check_fit
from tailcap.errors import InputError
from tailcap.inputs.changes import resolve_books
from tailcap.schema.base import Input
from tailcap.schema.result import Fit
from tailcap_app.http.bodies import JsonRoute
from tailcap_app.http.context import Caller, Context, Service
from tailcap_app.http.errors import EXPECTED, describe
from tailcap_app.http.idempotency import Answer, Once
from tailcap_app.http.openapi import problems
from tailcap_app.http.paging import Filter, Paging
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.schemas import UNFINISHED, Job, JobRequest, Status
from tailcap_app.models.checks import check_factor_count
from tailcap_app.models.schemas import Model
from tailcap_app.schemas import Page
from tailcap_app.store import resources
from tailcap_app.store.tables import FitRow, JobRow, ModelRow, PortfolioRow

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], route_class=JsonRoute)

_KEEP_ALIVE_SECONDS = 15
_EVENT = {
    "type": "object",
    "properties": {
        "event": {"enum": ["progress", "end", "problem"]},
        "data": {
            "type": "string",
            "contentMediaType": "application/json",
            "contentSchema": {"anyOf": [{"$ref": f"#/components/schemas/{name}"} for name in ("Job", "Problem")]},
        },
    },
}
_EVENTS = {"content": {"text/event-stream": {"itemSchema": _EVENT}}}


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError("this time is out of range") from None


Moment = Annotated[datetime, AfterValidator(_in_utc)]


class JobQuery(Paging):
    status: list[Status] = Field([], description="Repeat it for several.")
    portfolio_id: Filter | None = None
    created_by: Filter | None = None
    created_after: Moment | None = Field(None, description="At or after this time; UTC unless it names a zone.")
    created_before: Moment | None = None


class WaitQuery(Input):
    wait: float = Field(0, ge=0, le=60, description="Hold the answer until the job ends, for up to so many seconds.")


@router.post("", status_code=202, response_model=Job, responses=problems(429))
def submit_job(request: JobRequest, post: Once, service: Service) -> Response:
    """Ask for a calculation. Once accepted it ends exactly once, whatever crashes meanwhile."""
    if earlier := post.replay():
        return earlier
    request, accepted = _checked(request, service), []

    def accept(session: Session) -> Answer:
        job = jobs.accept(session, request, post.caller, service.settings.max_queued_jobs)
        accepted.append(job.id)
        return Answer(202, Job.model_validate(job), f"{router.prefix}/{job.id}")

    response = post.commit(accept)
    for job_id in accepted:  # only now that it is committed, and not for a repeat
        service.queue.send(job_id, new=True)
    response.headers["Retry-After"] = "1"
    return response


def _checked(request: JobRequest, service: Context) -> JobRequest:
    """The request with its model and its time limit filled in, if nothing can be seen to be wrong with it."""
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
    books = resolve_books(service.books.load(portfolio), request.model, request.changes)
    check_factor_count(len(books.main.factors.names), service.settings)
    check_books(books, request.question())
    if fit:
        check_fit(Fit.model_validate_json(fit.plan), request.question())
    return request


@router.get("")
def list_jobs(query: Annotated[JobQuery, Query()], service: Service) -> Page[Job]:
    """Newest first."""
    filters: list[ColumnElement[bool]] = [JobRow.status.in_(query.status)] if query.status else []
    if query.portfolio_id:
        filters.append(JobRow.portfolio_id == query.portfolio_id)
    if query.created_by:
        filters.append(JobRow.created_by == query.created_by)
    if query.created_after:
        filters.append(JobRow.created_at >= query.created_after)
    if query.created_before:
        filters.append(JobRow.created_at < query.created_before)
    return query.of_rows(service.database, JobRow, Job.model_validate, *filters)


def _job(service: Context, job_id: str) -> Job:
    with service.database.read() as session:
        return Job.model_validate(resources.get(session, JobRow, job_id))


@router.get("/{job_id}", response_model=Job)
async def get_job(job_id: str, query: Annotated[WaitQuery, Query()], service: Service) -> Response:
    """The job, with `Retry-After` while it is unfinished."""
    async with aclosing(service.watcher.moments(job_id, query.wait)) as moments:
        async for _ in moments:
            job = await run_in_threadpool(_job, service, job_id)
            if job.status not in UNFINISHED:
                break
    headers = {"Retry-After": "1"} if job.status in UNFINISHED else None
    return Response(job.model_dump_json(), headers=headers, media_type="application/json")


@router.get("/{job_id}/events", response_class=Response, responses={200: _EVENTS})
async def follow_job(job_id: str, request: Request, service: Service) -> Response:
    """Server-sent events whose data is the job: `progress` at each change, with the running estimate, then `end`."""
    await run_in_threadpool(_job, service, job_id)
    return EventSourceResponse(_events(service, job_id, request), headers={"X-Accel-Buffering": "no"})


async def _events(service: Context, job_id: str, request: Request) -> AsyncIterator[bytes]:
    shown, sent_at = None, time.monotonic()
    async with aclosing(service.watcher.moments(job_id)) as moments:
        async for _ in moments:
            try:
                job = await run_in_threadpool(_job, service, job_id)
            except EXPECTED as error:
                yield format_sse_event(event="problem", data_str=describe(error, request)[0].model_dump_json())
                return
            if job.status not in UNFINISHED:
                yield format_sse_event(event="end", data_str=job.model_dump_json())
                return
            if job != shown:
                yield format_sse_event(event="progress", data_str=job.model_dump_json())
            elif time.monotonic() - sent_at < _KEEP_ALIVE_SECONDS:
                continue
            else:
                yield format_sse_event(comment="still running")
            shown, sent_at = job, time.monotonic()


@router.post("/{job_id}/cancel", response_model=Job)
def cancel_job(job_id: str, post: Once, service: Service) -> Response:
    """Stop a job. One that has already ended is answered as it is."""
    response = post.commit(lambda session: Answer(200, Job.model_validate(jobs.cancel(session, job_id, post.caller))))
    from_thread.run_sync(service.watcher.wake, job_id)
    service.queue.announce(job_id)
    return response


@router.delete("/{job_id}", status_code=204, responses=problems(409))
def delete_job(job_id: str, caller: Caller, service: Service) -> None:
    """Delete a job that has ended, with its result. Cancel an unfinished one first."""
    jobs.remove(service.database, job_id, caller)
