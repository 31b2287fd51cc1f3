"""The rq task: one visit to a job, in which a work horse takes its tasks until another job needs the worker."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from io import BytesIO
from itertools import count, takewhile
from typing import ClassVar, TypeVar

from sqlalchemy.orm import Session

from tailcap.checks import fit_key
from tailcap.engine import Calculation, Checkpoint, Shard
from tailcap.errors import InputError
from tailcap.schema.result import Fit, Progress
from tailcap.version import VERSION
from tailcap_app import logs
from tailcap_app.fits import queries as fits
from tailcap_app.jobs.schemas import JobProgress, JobRequest
from tailcap_app.problems import Problem, input_problem, problem
from tailcap_app.queue import JobQueue
from tailcap_app.store import blobs, resources
from tailcap_app.store.books import Books
from tailcap_app.store.database import OUTAGE, Database, explain
from tailcap_app.store.tables import FitRow, JobRow, PortfolioRow, RunRow, TaskRow
from tailcap_worker.leases import Lease, LeaseLost
from tailcap_worker.reconciler import dispatch

Value = TypeVar("Value")

TURN_SECONDS = 0.5  # after this long a visit makes way for any job that waits
CHEAP_SECONDS = 0.25  # a round this short is simulated on the spot
PREVIEW_SECONDS = 1.0  # between running estimates within a round

log = logging.getLogger("tailcap.tasks")


@dataclass
class Workplace:
    """What a horse keeps from one visit to the next."""

    current: ClassVar["Workplace"]

    database: Database
    queue: JobQueue
    books: Books
    threads: int
    holder: str
    lease_seconds: float
    show_job: Callable[[str], None]  # to the worker, which renews the lease
    draining: bool = False

    def patiently(self, action: Callable[[], Value]) -> Value:
        """Wait out a store that is down. An action may be repeated, since every write is fenced."""
        while True:
            try:
                return action()
            except OUTAGE as error:
                log.warning("The store is down: %s", explain(error))
                time.sleep(0.25)

    def read(self, action: Callable[[Session], Value]) -> Value:
        def once() -> Value:
            with self.database.read() as session:
                return action(session)

        return self.patiently(once)

    def write(self, action: Callable[[Session], Value]) -> Value:
        def once() -> Value:
            with self.database.write() as session:
                return action(session)

        return self.patiently(once)


class _Visit:
    def __init__(self, place: Workplace, lease: Lease, job: JobRow) -> None:
        self.place, self.lease, self.job = place, lease, job
        self.began = self.reported = time.monotonic()

    def work(self, task: TaskRow) -> None:
        try:
            self._prepare()
            self._take_tasks(task)
        except LeaseLost:
            log.info("The job ended, or went to another worker, while this one was on it")
        except Exception as error:
            # The calculation is deterministic, so another attempt would only raise the same.
            self._publish(partial(self.lease.fail, error=_problem_of(error)))

    def _prepare(self) -> None:
        self.request = JobRequest.model_validate(self.job.request)
        self.portfolio = self.place.read(lambda session: resources.get(session, PortfolioRow, self.job.portfolio_id))
        book = self.place.patiently(lambda: self.place.books.load(self.portfolio))
        self.calculation = Calculation(book, self.request.question(), self.place.threads)

    def _take_tasks(self, task: TaskRow) -> None:
        while True:
            run = self.place.read(lambda session: session.get(RunRow, self.job.id))
            if run and run.engine_version != VERSION:
                log.warning("Starting over, as the work so far was done by version %s", run.engine_version)
                self.place.write(self.lease.start_over)
            elif run and task.shard:
                self._simulate(run, Shard(**task.shard))
            elif self._step(run or self._fit(), resumed=run is not None):
                return
            others_wait = time.monotonic() - self.began > TURN_SECONDS and self.place.queue.has_messages()
            claimed = None if others_wait or self.place.draining else self.place.write(self.lease.claim)
            self.place.patiently(lambda: dispatch(self.place.database, self.place.queue, self.job.id))
            if claimed is None:
                return
            _, task = claimed

    def _fit(self) -> RunRow:
        began, fit_id = time.monotonic(), self.request.fit_id
        key = fit_key(self.portfolio.sha256, self.request.question())
        stored = self.place.read(
            lambda session: resources.referred_to(session, FitRow, fit_id) if fit_id else fits.with_key(session, key)
        )
        plan = self.calculation.fit(Fit.model_validate_json(stored.plan) if stored else None).model_dump_json()
        stored = stored or self.place.write(lambda session: fits.keep(session, key, plan, self.job))
        seconds = time.monotonic() - began
        return RunRow(
            job_id=self.job.id,
            engine_version=VERSION,
            fit_id=stored.id,
            fit_seconds=seconds,
            plan=plan,
        )

    def _simulate(self, run: RunRow, shard: Shard) -> None:
        # Before the shard and not after it, where it would hold up the step that follows a round's last.
        if time.monotonic() - self.reported > PREVIEW_SECONDS:
            self._preview(run)
        began = time.monotonic()
        tally = self.calculation.simulate(_parsed(run.plan), shard)
        self.place.write(partial(self.lease.finish_shard, tally=tally, seconds=time.monotonic() - began))
        log.debug("Simulated a shard", extra={"shard": shard.index})

    def _preview(self, run: RunRow) -> None:
        """Show the estimate so far. It is not kept: merging part of a round would let timing steer the run."""
        fit, checkpoint = _parsed(run.plan), Checkpoint.from_bytes(run.checkpoint)
        in_turn = count(self.calculation.next_shards(fit, checkpoint)[0].index)
        done = list(takewhile(lambda task: task.number == next(in_turn), self.place.read(self.lease.finished_shards)))
        if done:
            progress = self.calculation.progress(fit, self._merged(fit, checkpoint, done))
            self._publish(partial(self.lease.report, progress=progress.model_copy(update={"stage": "simulating"})))

    def _merged(self, fit: Fit, checkpoint: Checkpoint, shards: Sequence[TaskRow]) -> Checkpoint:
        return self.calculation.merge(fit, checkpoint, [task.tally or b"" for task in shards], _wall_seconds(shards))

    def _step(self, run: RunRow, *, resumed: bool) -> bool:
        """Merge what was simulated and run cheap rounds; then hand out a round, or finish and return True."""
        calculation, fit = self.calculation, _parsed(run.plan)
        checkpoint = Checkpoint.from_bytes(run.checkpoint) if resumed else calculation.start()
        if resumed and (done := self.place.read(self.lease.finished_shards)):
            checkpoint = self._merged(fit, checkpoint, done)

        while shards := calculation.next_shards(fit, checkpoint):
            began, seconds = time.monotonic(), sum(shard.cost for shard in shards) / self.place.threads
            if seconds > CHEAP_SECONDS or began - self.began > TURN_SECONDS:
                self._save(run, checkpoint, calculation.progress(fit, checkpoint), shards)
                return False
            tallies = [calculation.simulate(fit, shard) for shard in shards]
            checkpoint = calculation.merge(fit, checkpoint, tallies, time.monotonic() - began)
            if time.monotonic() - self.reported > CHEAP_SECONDS:
                self._publish(partial(self.lease.report, progress=calculation.progress(fit, checkpoint)))

        progress = calculation.progress(fit, checkpoint)
        if self.request.contributions:
            self._save(run, checkpoint, progress.model_copy(update={"stage": "allocating"}))
        self._finish(run, fit, checkpoint, progress)
        return True

    def _save(self, run: RunRow, checkpoint: Checkpoint, progress: Progress, shards: Sequence[Shard] = ()) -> None:
        run.checkpoint = checkpoint.to_bytes()
        self._publish(lambda session: self.lease.save(session, run, progress, [shard._asdict() for shard in shards]))

    def _finish(self, run: RunRow, fit: Fit, checkpoint: Checkpoint, progress: Progress) -> None:
        outcome = self.calculation.summarise(fit, checkpoint, run.fit_seconds)
        outcome.result.job_id, outcome.result.run.fit_id = self.job.id, run.fit_id
        blob_id = None
        if outcome.contributions is not None:
            blob = outcome.contributions.to_bytes()
            blob_id = self.place.patiently(lambda: blobs.put(self.place.database, BytesIO(blob)))
        self._publish(
            partial(
                self.lease.succeed,
                progress=JobProgress(
                    stage="done", fraction=1, scenarios=progress.scenarios, estimate=progress.estimate
                ),
                result=outcome.result.model_dump_json(),
                distribution=outcome.distribution.model_dump_json(),
                plan=outcome.fit.model_dump_json(),
                contributions_blob_id=blob_id,
            )
        )

    def _publish(self, change: Callable[[Session], None]) -> None:
        self.place.write(change)
        self.place.queue.announce(self.job.id)
        self.reported = time.monotonic()


def work_on(job_id: str) -> None:
    place = Workplace.current
    lease = Lease(job_id, place.holder, place.lease_seconds)
    place.show_job(job_id)
    try:
        with suppress(LeaseLost):
            if claimed := place.write(lease.claim):
                job, task = claimed
                place.queue.announce(job.id)
                with logs.about(job_id=job.id, request_id=job.request_id or ""):
                    _Visit(place, lease, job).work(task)
    finally:
        place.show_job("")


@lru_cache(maxsize=1)
def _parsed(plan: str) -> Fit:
    """The same object for each task of a visit, so that the engine sets up its samplers once."""
    return Fit.model_validate_json(plan)


def _wall_seconds(shards: Sequence[TaskRow]) -> float:
    """The time of the worker that spent most on these shards. Time in the queue is not held against `max_seconds`."""
    by_worker: defaultdict[str | None, float] = defaultdict(float)
    for task in shards:
        by_worker[task.done_by] += task.seconds or 0.0
    return max(by_worker.values())


def _problem_of(error: Exception) -> Problem:
    if isinstance(error, InputError):
        return input_problem(error)
    log.error("The calculation failed", exc_info=error)
    if isinstance(error, MemoryError):
        return problem(500, "The worker ran out of memory.", "out-of-memory")
    detail = f"The calculation raised {type(error).__name__}. The service's log has more under this job's id."
    return problem(500, detail, "calculation-failed")
