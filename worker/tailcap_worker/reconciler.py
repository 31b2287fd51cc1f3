"""Puts right whatever a crash left behind. Every supervisor runs one, and they may overlap."""

import logging
import math
import threading
import time

from redis import RedisError
from sqlalchemy import case, func, select

from tailcap_app.jobs import queries as jobs
from tailcap_app.problems import problem
from tailcap_app.queue import STALL_LEASES, JobQueue
from tailcap_app.settings import Settings
from tailcap_app.store import resources
from tailcap_app.store.database import OUTAGE, Database, clock, explain
from tailcap_app.store.outages import cause_of
from tailcap_app.store.tables import TASK_IS_FREE, JobRow, TaskRow
from tailcap_worker.leases import give_back

_STEP_ALLOWANCE_SECONDS = 60

log = logging.getLogger("tailcap.reconciler")


def dispatch(database: Database, queue: JobQueue, job_id: str | None = None) -> None:
    """Send the messages that one job, or every job, is short of.

    A job gets at most one for each worker that is not on it already. So running jobs take turns, whatever their size.
    """
    is_free = case((TASK_IS_FREE, 1))  # SQLite has no FILTER before 3.30
    counts = (
        select(JobRow.id, JobRow.status, func.count(is_free), func.count(TaskRow.holder))
        .join(TaskRow, TaskRow.job_id == JobRow.id)
        .group_by(JobRow.id, JobRow.status)
        .order_by(JobRow.id)
    )
    with database.read() as session:
        rows = session.execute(counts.where(JobRow.id == job_id) if job_id else counts).all()
    if not any(free for _, _, free, _ in rows):
        return
    try:
        waiting, lanes = queue.messages(), queue.lanes()
    except RedisError as error:
        queue.note_failure(error)
        return
    for id, status, free, held in rows:
        queue.send(id, new=status == "queued", copies=min(free, lanes - held) - waiting[id])


def take_back(database: Database, queue: JobQueue, max_job_seconds: float) -> None:
    """Free the tasks whose lease has run out, and fail the jobs with a task that never ends."""
    with database.read() as session:
        expired = TaskRow.lease_until < clock(session)
        overdue = TaskRow.claimed_at < clock(session) - (max_job_seconds + _STEP_ALLOWANCE_SECONDS)
        stuck = select(TaskRow, expired).where(TaskRow.holder.is_not(None), expired | overdue)
        job_ids = {task.job_id for task, _ in session.execute(stuck)}
    for job_id in job_ids:
        with database.write() as session:
            job = session.get(JobRow, job_id, with_for_update=True)
            # Asked again under the lock, as a heartbeat may have come meanwhile.
            for task, is_expired in session.execute(stuck.where(TaskRow.job_id == job_id)).all():
                if job is None or job.status != "running":
                    break
                if is_expired:
                    give_back(session, job, task, "its worker stopped answering")
                else:
                    detail = f"One step of this job ran past the service's limit of {max_job_seconds:g} seconds."
                    jobs.end(session, job, "failed", resources.SERVICE, problem(422, detail, "run-time-limit"))
        queue.announce(job_id)


class _Stall:
    """Notices that tasks wait and no worker holds any, whatever the reason."""

    def __init__(self) -> None:
        self._first: tuple[str, int] | None = None
        self._since = time.monotonic()

    def seconds(self, database: Database, queue: JobQueue) -> float:
        with database.read() as session:
            busy = session.scalar(select(func.count(TaskRow.holder)))
            free = select(TaskRow.job_id, TaskRow.number).where(TASK_IS_FREE).order_by(TaskRow.job_id, TaskRow.number)
            row = None if busy else session.execute(free.limit(1)).first()
        first = (row.job_id, row.number) if row and queue.workers() else None
        if first is None or first != self._first:
            self._first, self._since = first, time.monotonic()
        return time.monotonic() - self._since


def run(settings: Settings, database: Database, stop: threading.Event) -> None:
    queue, stall, pause = JobQueue(settings.queue_url), _Stall(), min(1.0, settings.lease_seconds / 5)
    trust_leases_from, trouble = -math.inf, None
    while not stop.wait(pause):
        before, trouble = trouble, None
        try:
            if time.monotonic() >= trust_leases_from:
                take_back(database, queue, settings.max_job_seconds)
            dispatch(database, queue)
            queue.check_writable()
            if stall.seconds(database, queue) > STALL_LEASES * settings.lease_seconds:
                trouble = "Jobs are waiting, and no worker takes them."
                if trouble != before:
                    log.error(trouble)
        except RedisError as error:
            queue.note_failure(error)
        except OUTAGE as error:
            log.warning("The store is down: %s", explain(error))
            trouble = cause_of(error).value
            # No worker could renew its lease meanwhile. Give them the time to.
            trust_leases_from = time.monotonic() + settings.lease_seconds
        except Exception as error:
            trouble = f"The reconciler fails with {type(error).__name__}. The service's log has more."
            if trouble != before:
                log.exception("The reconciler failed, and will try again")
        if trouble:
            queue.report_trouble(trouble, 3 * pause)
