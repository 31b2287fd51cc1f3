"""Leases on tasks, and the writes that a lease allows.

A job has either one task, its next step, or a round of shards. A horse claims a task under a name that no other
ever has. Every write locks the job's row and then checks the name, so the work of a worker that was given up for
dead is refused, and a job ends only once.
"""

import logging
import secrets
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from tailcap.schema.result import Progress
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.schemas import UNFINISHED, JobProgress
from tailcap_app.problems import Problem, problem
from tailcap_app.store import resources
from tailcap_app.store.database import clock
from tailcap_app.store.tables import TASK_IS_FREE, AttachmentRow, JobRow, Json, ResultRow, RunRow, TaskRow, now

MAX_ATTEMPTS = 3
# A worker and its horses share this. Host names and process ids alone repeat, above all in containers.
_ORIGIN = f"{secrets.token_hex(8)}@{socket.gethostname()}"

log = logging.getLogger("tailcap.leases")


def holder_name(pid: int) -> str:
    return f"{_ORIGIN}:{pid}"


class LeaseLost(Exception):
    """The job has ended, or the task was given to another worker."""


class Done(NamedTuple):
    """A shard that has been run."""

    number: int
    output: bytes
    holder: str
    seconds: float


@dataclass(frozen=True)
class Lease:
    job_id: str
    holder: str
    seconds: float

    def claim(self, session: Session) -> tuple[JobRow, TaskRow] | None:
        """Take the job's first free task, or the one already held if an earlier claim's answer was lost."""
        job = resources.find(session, JobRow, self.job_id, lock=True)
        if job is None or job.status not in UNFINISHED:
            return None
        candidates = select(TaskRow, clock(session)).where(
            TaskRow.job_id == job.id, TASK_IS_FREE | (TaskRow.holder == self.holder)
        )
        found = session.execute(candidates.order_by(TaskRow.holder.is_(None), TaskRow.number).limit(1)).first()
        if found is None:
            return None
        task, moment = found
        if task.holder:
            return job, task
        task.holder, task.claimed_at, task.lease_until = self.holder, moment, moment + self.seconds
        if job.status == "queued":
            job.status, job.started_at, job.attempts = "running", now(), 1
            job.progress = JobProgress(stage="fitting", fraction=0).model_dump(mode="json")
        elif task.losses:
            job.attempts += 1
        return job, task

    def renew(self, session: Session) -> None:
        mine = update(TaskRow).filter_by(job_id=self.job_id, holder=self.holder)
        session.execute(mine.values(lease_until=clock(session) + self.seconds))

    def standing(self, session: Session) -> tuple[bool, float]:
        """Whether the job is still wanted (not cancelled, failed or deleted), and how long a task has been held."""
        held = select(clock(session) - TaskRow.claimed_at).where(
            TaskRow.job_id == self.job_id, TaskRow.holder == self.holder
        )
        row = session.execute(select(JobRow.status, held.scalar_subquery()).where(JobRow.id == self.job_id)).first()
        status, seconds = row or ("deleted", None)
        return status in (*UNFINISHED, "succeeded"), seconds or 0.0

    def release(self, session: Session, loss: str | None) -> None:
        """Give back whatever is still held. `loss` says how the task's process died, if it did."""
        job = session.get(JobRow, self.job_id, with_for_update=True)
        if job and (task := self._held(session)):
            # Horses that die together, as when their host runs out of memory, are one attempt.
            if loss and (task.claimed_at or 0) >= job.crashed_at:
                job.crashes, job.crashed_at = job.crashes + 1, session.execute(select(clock(session))).scalar_one()
            give_back(session, job, task, loss)

    def report(self, session: Session, progress: Progress) -> None:
        """It needs no lease, as it changes no figure, and is dropped if another worker has reported more."""
        job = session.get(JobRow, self.job_id, with_for_update=True)
        if job is None or job.status != "running":
            return
        if (progress.scenarios, progress.fraction) > (job.progress["scenarios"], job.progress["fraction"]):
            job.progress = progress.model_dump(mode="json")

    def finish_shard(self, session: Session, output: bytes, seconds: float) -> None:
        """Keep a shard's output. The last of a round makes the job's next step free."""
        _, task = self._fence(session)
        task.holder, task.done_by, task.seconds, task.tally = None, self.holder, seconds, output
        if not session.scalar(select(func.count()).where(TaskRow.job_id == self.job_id, TaskRow.done_by.is_(None))):
            session.add(TaskRow(job_id=self.job_id, number=jobs.STEP))

    def finished_shards(self, session: Session) -> Sequence[Done]:
        done = select(TaskRow.number, TaskRow.tally, TaskRow.done_by, TaskRow.seconds).where(
            TaskRow.job_id == self.job_id, TaskRow.done_by.is_not(None)
        )
        return [Done._make(row) for row in session.execute(done.order_by(TaskRow.number))]

    def share_of_round_done(self, session: Session) -> float:
        counts = select(func.count(TaskRow.done_by), func.count()).where(TaskRow.job_id == self.job_id)
        done, shards = session.execute(counts).one()
        return done / max(shards, 1)

    def save(self, session: Session, run: RunRow, progress: Progress) -> None:
        """Keep a run in place of the shards that went into it. The step goes on."""
        job, _ = self._fence(session)
        job.progress = progress.model_dump(mode="json")
        session.merge(run)
        session.execute(delete(TaskRow).where(TaskRow.job_id == self.job_id, TaskRow.number != jobs.STEP))

    def hand_out(self, session: Session, run: RunRow, progress: Progress, shards: Mapping[int, Json]) -> None:
        """Keep a run and end the step. The shards become free or, if there are none, the next step."""
        self.save(session, run, progress)
        session.execute(delete(TaskRow).filter_by(job_id=self.job_id))
        tasks = [TaskRow(job_id=self.job_id, number=number, shard=shard) for number, shard in shards.items()]
        session.add_all(tasks or [TaskRow(job_id=self.job_id, number=jobs.STEP)])

    def start_over(self, session: Session) -> None:
        """Drop all work done so far, and leave a first step free."""
        self._fence(session)
        for table in (TaskRow, RunRow):
            session.execute(delete(table).filter_by(job_id=self.job_id))
        session.add(TaskRow(job_id=self.job_id, number=jobs.STEP))

    def succeed(self, session: Session, progress: JobProgress, attachments: Mapping[str, str], **result: Any) -> None:
        job, _ = self._fence(session)
        job.progress = progress.model_dump(mode="json")
        session.add(ResultRow(job_id=job.id, **result))
        session.add_all(
            AttachmentRow(job_id=job.id, name=name, blob_id=blob_id) for name, blob_id in attachments.items()
        )
        jobs.end(session, job, "succeeded", resources.SERVICE)

    def fail(self, session: Session, error: Problem) -> None:
        job, _ = self._fence(session)
        jobs.end(session, job, "failed", resources.SERVICE, error)

    def _held(self, session: Session) -> TaskRow | None:
        return session.scalar(select(TaskRow).filter_by(job_id=self.job_id, holder=self.holder))

    def _fence(self, session: Session) -> tuple[JobRow, TaskRow]:
        job = session.get(JobRow, self.job_id, with_for_update=True)
        if job and (task := self._held(session)):
            return job, task
        raise LeaseLost


def give_back(session: Session, job: JobRow, task: TaskRow, loss: str | None) -> None:
    """Free a task of a locked job.

    A horse that dies under a living worker is held against the job. A silent worker is held only against the task,
    so that a long job outlasts any number of hosts that come and go.
    """
    task.holder = task.claimed_at = task.lease_until = None
    if loss is None:
        return
    task.losses += 1
    log.warning("A task was lost: %s", loss, extra={"job_id": job.id, "task": task.number, "losses": task.losses})
    if max(task.losses, job.crashes) >= MAX_ATTEMPTS:
        session.flush()
        detail = f"This job lost its worker in {MAX_ATTEMPTS} attempts. The last time, {loss}."
        jobs.end(session, job, "failed", resources.SERVICE, problem(500, detail, "worker-lost"))
