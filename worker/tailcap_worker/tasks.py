"""The rq task: one visit to a job, in which a work horse takes its tasks until another job needs the worker."""

import logging
import os
import time
from contextlib import suppress
from functools import partial
from io import BytesIO

from tailcap.errors import InputError
from tailcap.version import VERSION
from tailcap_app import logs
from tailcap_app.jobs.schemas import JobProgress
from tailcap_app.problems import Problem, input_problem, problem
from tailcap_app.store import blobs, workspaces
from tailcap_app.store.tables import Json, RunRow, TaskRow
from tailcap_worker.kinds import WORK
from tailcap_worker.leases import Lease, LeaseLost
from tailcap_worker.reconciler import dispatch
from tailcap_worker.warming import has_time_to_compile
from tailcap_worker.work import Finished, Round, Saved, Visit, Work
from tailcap_worker.workplace import Workplace

PREVIEW_SECONDS = 1.0  # between reports of progress within a round

log = logging.getLogger("tailcap.tasks")


def work_on(job_id: str) -> None:
    place = Workplace.current
    lease = Lease(job_id, place.holder, place.lease_seconds)
    place.show_job(job_id)
    try:
        with suppress(LeaseLost):
            if _may_start(place, job_id) and (claimed := place.write(lease.claim)):
                job, task = claimed
                place.queue.announce(job.id)
                with logs.about(job_id=job.id, request_id=job.request_id or ""), workspaces.inside(job.workspace):
                    _visit(Visit(place, lease, job), task)
    except Exception as error:
        # The job could not even be failed. A horse that lived on would keep the task for ever: its death gives it back.
        log.exception("A work horse cannot go on", extra={"job_id": job_id})
        trouble = f"A worker fails with {type(error).__name__}. The service's log has more."
        place.queue.report_trouble(trouble, place.lease_seconds)
        os._exit(1)
    place.show_job("")


def _may_start(place: Workplace, job_id: str) -> bool:
    """A job that is left alone stays queued, and the reconciler offers it again until a warm horse takes it."""
    return place.is_warm or place.read(lambda session: has_time_to_compile(session, job_id, place.max_job_seconds))


def _visit(visit: Visit, task: TaskRow) -> None:
    try:
        _take_tasks(visit, WORK[visit.job.kind](visit), task)
    except LeaseLost:
        log.info("The job ended, or went to another worker, while this one was on it")
    except Exception as error:
        # The work is deterministic, so another attempt would only raise the same.
        visit.publish(partial(visit.lease.fail, error=_problem_of(error)))


def _take_tasks(visit: Visit, work: Work, task: TaskRow) -> None:
    place, lease = visit.place, visit.lease
    while True:
        run = place.read(lambda session: session.get(RunRow, lease.job_id))
        saved = Saved(run.state or {}, run.checkpoint) if run else None
        if run and run.engine_version != VERSION:
            log.warning("Starting over, as the work so far was done by version %s", run.engine_version)
            place.write(lease.start_over)
        elif saved and task.shard is not None:
            _run_shard(visit, work, saved, task.number, task.shard)
        elif isinstance(outcome := work.step(saved, visit.finished_shards() if saved else []), Round):
            visit.hand_out(outcome)
        else:
            _finish(visit, outcome)
            return
        claimed = None if visit.should_make_way() or place.draining else place.write(lease.claim)
        place.patiently(lambda: dispatch(place.database, place.queue, lease.job_id))
        if claimed is None:
            return
        _, task = claimed


def _run_shard(visit: Visit, work: Work, saved: Saved, number: int, shard: Json) -> None:
    # Before the shard and not after it, where it would hold up the step that follows a round's last. A visit's first
    # shard has one too, as a job that takes turns with others may never be visited for PREVIEW_SECONDS on end.
    is_due = not visit.has_published or visit.quiet_seconds > PREVIEW_SECONDS
    if is_due and (progress := work.preview(saved)):
        visit.report(progress)
    began = time.monotonic()
    output = work.run_shard(saved, shard)
    visit.place.write(partial(visit.lease.finish_shard, output=output, seconds=time.monotonic() - began))
    log.debug("Ran a shard", extra={"shard": number})


def _finish(visit: Visit, finished: Finished) -> None:
    def store(content: bytes) -> str:
        return visit.place.patiently(lambda: blobs.put(visit.place.database, BytesIO(content)))

    reached = finished.progress.model_dump(include={"scenarios", "estimate"}) if finished.progress else {}
    visit.publish(
        partial(
            visit.lease.succeed,
            progress=JobProgress(stage="done", fraction=1, **reached),
            attachments={name: store(content) for name, content in finished.attachments.items()},
            result=finished.result.model_dump_json(),
            distribution=finished.distribution and finished.distribution.model_dump_json(),
            plan=finished.fit and finished.fit.model_dump_json(),
        )
    )


def _problem_of(error: Exception) -> Problem:
    if isinstance(error, InputError):
        return input_problem(error)
    log.error("The calculation failed", exc_info=error)
    if isinstance(error, MemoryError):
        return problem(500, "The worker ran out of memory.", "out-of-memory")
    detail = f"The calculation raised {type(error).__name__}. The service's log has more under this job's id."
    return problem(500, detail, "calculation-failed")
