"""Finds the jobs that belong in a capital job's pack."""

from collections.abc import Callable
from datetime import date

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from tailcap.errors import InputError
from tailcap.schema.attribution import Attribution
from tailcap.schema.result import Result
from tailcap.schema.stress import StressResult
from tailcap_app.http.context import Context
from tailcap_app.jobs import views
from tailcap_app.jobs.kinds import capital
from tailcap_app.jobs.schemas import StressJobRequest
from tailcap_app.portfolios.schemas import Portfolio
from tailcap_app.report.history import Day, History
from tailcap_app.report.pack import Move, Pack, Stresses
from tailcap_app.report.source import Json, ReportSource
from tailcap_app.series.queries import latest_by_day
from tailcap_app.store import resources
from tailcap_app.store.tables import JobRow, PortfolioRow, ResultRow, SourceRow, now


def gather(job_id: str, attribution_id: str | None, stress_id: str | None, actor: str, service: Context) -> Pack:
    """A part that is not named is the latest that belongs to the job."""
    row, job = views.result_of(job_id, "capital", service), views.job_named(job_id, service)
    assert isinstance(job, capital.Job)
    source = capital.report_source(job, row, service)
    with service.database.read() as session:
        history = _history(session, job, source)
        move = _move(session, job, attribution_id)
        stresses = _stresses(session, job, stress_id)
    return Pack(source, history, move, stresses, now(), actor)


def _json(job: JobRow) -> Json:
    return views.view(job).model_dump(mode="json")


def _result(session: Session, job_id: str) -> str:
    if row := session.get(ResultRow, job_id):
        return row.result
    raise resources.missing(JobRow, job_id)  # deleted just now


def _history(session: Session, job: capital.Job, source: ReportSource) -> History | None:
    """The job stands for its own day, even if the series has a later run of it."""
    if not (series := job.request.series):
        return None
    book = resources.get(session, PortfolioRow, job.portfolio_id)
    today: date = book.as_of or book.created_at.date()
    members = latest_by_day(session, JobRow.series == series).get(series, {})
    days = [
        Day(
            day,
            _json(resources.get(session, JobRow, member.job_id)),
            Result.model_validate_json(_result(session, member.job_id)),
        )
        for day, member in sorted(members.items())
        if day < today
    ]
    return History(series, [*days, Day(today, source.job, source.result)], source.top.confidence)


def _belonging(
    session: Session, kind: str, named: str | None, near: ColumnElement[bool], objection: Callable[[JobRow], str | None]
) -> JobRow | None:
    """The job that was named, or else the latest of those `near` to which there is no objection."""
    if named is None:
        ids = session.scalars(
            select(JobRow.id).where(near).filter_by(kind=kind, status="succeeded").order_by(JobRow.id.desc())
        )
        return next((job for id in ids.all() if (job := session.get(JobRow, id)) and not objection(job)), None)
    job = resources.referred_to(session, JobRow, named, pointer=f"/{kind}")
    if job.kind != kind:
        raise InputError.at(f"/{kind}", f"That job's kind is {job.kind}, not {kind}.")
    if why := objection(job):
        raise InputError.at(f"/{kind}", why)
    if job.status != "succeeded":
        raise InputError.at(
            f"/{kind}", f"That job's status is {job.status}. A pack takes only jobs that have succeeded."
        )
    return job


def _move(session: Session, job: capital.Job, named: str | None) -> Move | None:
    def objection(attribution: JobRow) -> str | None:
        end = attribution.request["to_job"]
        return None if end == job.id else f"That attribution explains the move to the job {end}, not to this one."

    made_from_it = JobRow.id.in_(select(SourceRow.job_id).filter_by(source_id=job.id))
    if not (found := _belonging(session, "attribution", named, made_from_it, objection)):
        return None
    earlier = resources.get(session, JobRow, found.request["from_job"])
    return Move(
        job=_json(found),
        result=Attribution.model_validate_json(_result(session, found.id)),
        earlier_job=_json(earlier),
        earlier_result=Result.model_validate_json(_result(session, earlier.id)),
        earlier_book=Portfolio.model_validate(resources.get(session, PortfolioRow, earlier.portfolio_id)).model_dump(
            mode="json"
        ),
    )


def _stresses(session: Session, job: capital.Job, named: str | None) -> Stresses | None:
    def objection(stress: JobRow) -> str | None:
        if stress.portfolio_id != job.portfolio_id:
            return f"That stress is of the portfolio {stress.portfolio_id}, and this job of {job.portfolio_id}."
        ours, theirs = (
            job.request.model.model_dump(),
            StressJobRequest.model_validate(stress.request).model.model_dump(),
        )
        differing = sorted(name for name in ours.keys() | theirs.keys() if ours.get(name) != theirs.get(name))
        return (
            f"That stress has another model than this job. They differ in: {', '.join(differing)}."
            if differing
            else None
        )

    if not (found := _belonging(session, "stress", named, JobRow.portfolio_id == job.portfolio_id, objection)):
        return None
    result = StressResult.model_validate_json(_result(session, found.id))
    return Stresses(_json(found), StressJobRequest.model_validate(found.request), result)
