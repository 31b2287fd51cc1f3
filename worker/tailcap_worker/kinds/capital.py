"""A capital job: fit, simulate round after round, and summarise."""

import time
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import count, takewhile

from tailcap.engine import Calculation, Checkpoint, Shard
from tailcap.schema.fit import Fit
from tailcap.schema.result import Progress
from tailcap_app.jobs.schemas import JobRequest
from tailcap_app.store.tables import Json
from tailcap_worker.kinds.stored_fits import fitted
from tailcap_worker.leases import Done
from tailcap_worker.work import Finished, Round, Saved, Visit, Work

CHEAP_SECONDS = 0.25  # a round this short is simulated on the spot


class Capital(Work):
    """Its state is the fit: `plan`, `fit_id` and `fit_seconds`."""

    def __init__(self, visit: Visit) -> None:
        super().__init__(visit)
        self.request = JobRequest.model_validate(visit.job.request)
        self.calculation = Calculation(visit.book(visit.job.portfolio_id), self.request.question(), visit.place.threads)

    def step(self, saved: Saved | None, done: Sequence[Done]) -> Round | Finished:
        """Merge what was simulated and run cheap rounds; then hand out a dear one, or finish."""
        visit, calculation = self.visit, self.calculation
        state = saved.state if saved else fitted(visit, self.request, calculation)
        fit = _parsed(state["plan"])
        checkpoint = Checkpoint.from_bytes(saved.checkpoint) if saved else calculation.start()
        if done:
            checkpoint = self._merged(fit, checkpoint, done)

        while shards := calculation.next_shards(fit, checkpoint):
            began, seconds = time.monotonic(), sum(shard.cost for shard in shards) / visit.place.threads
            if seconds > CHEAP_SECONDS or visit.turn_is_over:
                numbered = {shard.index: shard._asdict() for shard in shards}
                return Round(Saved(state, checkpoint.to_bytes()), numbered, calculation.progress(fit, checkpoint))
            tallies = [calculation.simulate(fit, shard) for shard in shards]
            checkpoint = calculation.merge(fit, checkpoint, tallies, time.monotonic() - began)
            if visit.quiet_seconds > CHEAP_SECONDS:
                visit.report(calculation.progress(fit, checkpoint))

        progress = calculation.progress(fit, checkpoint)
        if self.request.needs_allocation:
            visit.save(Saved(state, checkpoint.to_bytes()), progress.model_copy(update={"stage": "allocating"}))
        outcome = calculation.summarise(fit, checkpoint, state["fit_seconds"])
        outcome.result.job_id, outcome.result.run.fit_id = visit.job.id, state["fit_id"]
        attachments = {} if outcome.contributions is None else {"contributions": outcome.contributions.to_bytes()}
        attachments |= {"quotes": outcome.for_quotes[0].to_bytes()} if outcome.for_quotes else {}
        return Finished(outcome.result, progress, attachments, outcome.distribution, outcome.fit)

    def run_shard(self, saved: Saved, shard: Json) -> bytes:
        return self.calculation.simulate(_parsed(saved.state["plan"]), Shard(**shard))

    def preview(self, saved: Saved) -> Progress | None:
        """The estimate so far. It is not kept: merging part of a round would let timing steer the run."""
        fit, checkpoint = _parsed(saved.state["plan"]), Checkpoint.from_bytes(saved.checkpoint)
        in_turn = count(self.calculation.next_shards(fit, checkpoint)[0].index)
        done = list(takewhile(lambda shard: shard.number == next(in_turn), self.visit.finished_shards()))
        if not done:
            return None
        progress = self.calculation.progress(fit, self._merged(fit, checkpoint, done))
        return progress.model_copy(update={"stage": "simulating"})

    def _merged(self, fit: Fit, checkpoint: Checkpoint, shards: Sequence[Done]) -> Checkpoint:
        return self.calculation.merge(fit, checkpoint, [shard.output for shard in shards], _wall_seconds(shards))


@lru_cache(maxsize=1)
def _parsed(plan: str) -> Fit:
    """The same object for each task of a visit, so that the engine sets up its samplers once."""
    return Fit.model_validate_json(plan)


def _wall_seconds(shards: Sequence[Done]) -> float:
    """The time of the worker that spent most on these shards. Time in the queue is not held against `max_seconds`."""
    by_worker: defaultdict[str, float] = defaultdict(float)
    for shard in shards:
        by_worker[shard.holder] += shard.seconds
    return max(by_worker.values())
