"""The life of a job: accepted, ended once, and perhaps deleted."""

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from tailcap_app import logs
from tailcap_app.jobs import callbacks
from tailcap_app.jobs.schemas import UNFINISHED, JobProgress, Status, Submission
from tailcap_app.problems import Problem, Refusal
from tailcap_app.store import blobs, resources, workspaces
from tailcap_app.store.database import Database, take_turn, upsert
from tailcap_app.store.tables import (
    ID,
    AttachmentRow,
    JobRow,
    PortfolioRow,
    ResultRow,
    RunRow,
    SourceRow,
    TaskRow,
    TotalRow,
    new_id,
    now,
)

STEP = -1  # the number of the task that is no shard
SECONDS_BUCKETS = ("0.1", "0.25", "0.5", "1.0", "2.5", "5.0", "10.0", "30.0", "60.0", "300.0", "3600.0", "+Inf")


def accept(session: Session, kind: str, submission: Submission, actor: str, max_queued: int) -> JobRow:
    take_turn(session, f"jobs of {workspaces.for_new_rows()}")
    unfinished = session.scalar(select(func.count()).where(JobRow.status.in_(UNFINISHED)))
    if (unfinished or 0) >= max_queued:
        detail = f"Your workspace has {unfinished} unfinished jobs, its limit. Wait for one to end, or cancel one."
        raise Refusal(429, detail, "too-many-jobs", {"Retry-After": "5"})
    # Locked, so that each is either deleted before this job or refused deletion after it.
    resources.referred_to(session, PortfolioRow, submission.portfolio_id, lock=True)
    # In one order, so that two requests that name the same jobs cannot deadlock.
    for pointer, source_id in sorted(submission.sources.items(), key=lambda source: source[1]):
        resources.referred_to(session, JobRow, source_id, lock=True, pointer=pointer)
    job = JobRow(
        id=new_id("job"),
        created_by=actor,
        request_id=logs.request_id(),
        kind=kind,
        name=submission.request.name,
        series=submission.series,
        portfolio_id=submission.portfolio_id,
        fit_id=submission.fit_id,
        callback_url=submission.request.callback_url,
        status="queued",
        attempts=0,
        progress=JobProgress(stage="queued", fraction=0).model_dump(mode="json"),
        request=submission.request.model_dump(mode="json"),
    )
    resources.create(session, job, actor)
    session.add(TaskRow(job_id=job.id, number=STEP))
    session.add_all(SourceRow(job_id=job.id, source_id=source_id) for source_id in set(submission.sources.values()))
    return job


def end(session: Session, job: JobRow, status: Status, actor: str, error: Problem | None = None) -> None:
    """End an unfinished job whose row the caller has locked. Its tasks go, and with them every lease on it."""
    job.status, job.finished_at = status, now()
    job.error = error.model_dump(mode="json") if error else None
    for table in (TaskRow, RunRow):
        session.execute(delete(table).filter_by(job_id=job.id).execution_options(synchronize_session=False))
    resources.audit(session, actor, f"job.{status}", job.id, job.workspace)
    callbacks.add_to_outbox(session, job)

    seconds = max((job.finished_at - job.created_at).total_seconds(), 0.0)
    bucket = next(bound for bound in SECONDS_BUCKETS if seconds <= float(bound))
    reason = error.type.rpartition(":")[2] if error else ""
    session.execute(
        upsert(session, TotalRow)
        .values(workspace=job.workspace, status=status, reason=reason, bucket=bucket, jobs=1, seconds=seconds)
        .on_conflict_do_update(
            index_elements=["workspace", "status", "reason", "bucket"],
            set_={"jobs": TotalRow.jobs + 1, "seconds": TotalRow.seconds + seconds},
        )
    )


def cancel(session: Session, job_id: str, actor: str) -> JobRow:
    """A job that has ended stays as it is."""
    job = resources.get(session, JobRow, job_id, lock=True)
    if job.status in UNFINISHED:
        end(session, job, "cancelled", actor)
    return job


def kind_of(session: Session, job_id: str) -> str | None:
    return session.scalar(select(JobRow.kind).filter_by(id=job_id)) if ID.fullmatch(job_id) else None


def attachment_of(database: Database, job_id: str, name: str) -> str | None:
    """The id of its blob, if the job has one of that name."""
    with database.read() as session:
        return session.scalar(select(AttachmentRow.blob_id).filter_by(job_id=job_id, name=name))


def result_of(database: Database, job_id: str) -> ResultRow:
    with database.read() as session:
        if ID.fullmatch(job_id) and (result := session.get(ResultRow, job_id)):
            return result
        job = resources.get(session, JobRow, job_id)
        if job.status == "succeeded":  # just now
            return result_of(database, job_id)
    if job.status in UNFINISHED:
        raise Refusal(409, f"The job is {job.status}: it has no result yet.", "no-result", {"Retry-After": "1"})
    why = f"failed: {job.error['detail']}" if job.error else "was cancelled."
    raise Refusal(409, f"The job has no result. It {why}", "no-result")


def remove(database: Database, job_id: str, actor: str) -> None:
    with database.write() as session:
        job = resources.get(session, JobRow, job_id, lock=True)
        if job.status in UNFINISHED:
            raise Refusal(409, f"The job is {job.status}. Cancel it first.", "job-unfinished")
        if user := session.scalar(select(SourceRow.job_id).filter_by(source_id=job.id).limit(1)):
            raise Refusal(409, f"The job {user} is made from this one. Delete it first.", "job-in-use")
        blob_ids = session.scalars(select(AttachmentRow.blob_id).filter_by(job_id=job.id)).all()
        resources.remove(session, job, actor)
    for blob_id in blob_ids:
        blobs.discard(database, blob_id)
