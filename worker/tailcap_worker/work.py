"""What the worker needs to know of a kind of job. docs/service.md says how to add one.

A job alternates between a step, which one horse takes, and a round of shards, which any horses take side by side.
Either may be cut short and done again elsewhere, so each must depend on its arguments and the job's request alone.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from pydantic import BaseModel
from sqlalchemy.orm import Session

from tailcap.engine.prepared import seconds_preparing
from tailcap.portfolio import Portfolio
from tailcap.schema.fit import Fit
from tailcap.schema.result import Distribution, Progress
from tailcap.version import VERSION
from tailcap_app.store import resources
from tailcap_app.store.tables import JobRow, Json, PortfolioRow, RunRow
from tailcap_worker.leases import Done, Lease
from tailcap_worker.workplace import Workplace

TURN_SECONDS = 0.5  # after this long a visit makes way for a new job
# To running jobs it makes way only after this many times what it spent on preparing its book, as it may then have to do
# that again. The first shard spends about as much again on laying the book out, so taking turns costs about a tenth.
_TURN_PER_PREPARING = 20


@dataclass(frozen=True)
class Saved:
    """What a step leaves for the shards and the step that follow it. No other version of tailcap ever reads it."""

    state: Json = field(default_factory=dict)
    checkpoint: bytes = b""


@dataclass(frozen=True)
class Round:
    """Shards to run, by numbers from 0 up. The next step is free when the last is done, or at once if there is none."""

    saved: Saved
    shards: Mapping[int, Json]
    progress: Progress


@dataclass(frozen=True)
class Finished:
    result: BaseModel
    progress: Progress | None = None  # the last, for its scenarios and estimate
    attachments: Mapping[str, bytes] = field(default_factory=dict)  # of any size; they go when the job does
    distribution: Distribution | None = None
    fit: Fit | None = None


class Visit:
    """One horse's stay on one job, and all that the job's work may ask of the service meanwhile."""

    def __init__(self, place: Workplace, lease: Lease, job: JobRow) -> None:
        self.place, self.lease, self.job = place, lease, job
        self._began = self._published = time.monotonic()
        self.has_published = False
        self._prepared_before = seconds_preparing()

    @property
    def turn_is_over(self) -> bool:
        return time.monotonic() - self._began > TURN_SECONDS

    def should_make_way(self) -> bool:
        has_paid = time.monotonic() - self._began > _TURN_PER_PREPARING * (seconds_preparing() - self._prepared_before)
        return self.turn_is_over and self.place.queue.has_messages(only_new=not has_paid)

    @property
    def quiet_seconds(self) -> float:
        """Since this visit last showed progress, or began."""
        return time.monotonic() - self._published

    def book(self, portfolio_id: str) -> Portfolio:
        row = self.place.read(lambda session: resources.get(session, PortfolioRow, portfolio_id))
        return self.place.patiently(lambda: self.place.books.load(row))

    def finished_shards(self) -> Sequence[Done]:
        return self.place.read(self.lease.finished_shards)

    def report(self, progress: Progress) -> None:
        self.publish(partial(self.lease.report, progress=progress))

    def save(self, saved: Saved, progress: Progress) -> None:
        """Within a step, before something long. A step that is then lost is taken again from here, with no shards."""
        self.publish(partial(self.lease.save, run=self._row(saved), progress=progress))

    def hand_out(self, round: Round) -> None:
        self.publish(
            partial(self.lease.hand_out, run=self._row(round.saved), progress=round.progress, shards=round.shards)
        )

    def publish(self, change: Callable[[Session], None]) -> None:
        self.place.write(change)
        self.place.queue.announce(self.job.id)
        self._published, self.has_published = time.monotonic(), True

    def _row(self, saved: Saved) -> RunRow:
        return RunRow(job_id=self.job.id, engine_version=VERSION, state=saved.state, checkpoint=saved.checkpoint)


class Work(ABC):
    """Made anew for each visit. Whatever it raises fails the job: an `InputError` with its own words."""

    def __init__(self, visit: Visit) -> None:
        self.visit = visit

    @abstractmethod
    def step(self, saved: Saved | None, done: Sequence[Done]) -> Round | Finished:
        """`saved` is None at the first step. `done` has the last round's shards, in the order of their numbers."""

    @abstractmethod
    def run_shard(self, saved: Saved, shard: Json) -> bytes:
        """What it returns is kept once, however often it is run."""

    def preview(self, saved: Saved) -> Progress | None:
        """Progress within a round. This one suits a job that is mostly one round of equal shards."""
        return Progress(stage="simulating", fraction=self.visit.place.read(self.visit.lease.share_of_round_done))
