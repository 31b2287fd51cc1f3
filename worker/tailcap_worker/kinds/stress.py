"""A stress: a step for the base book, and then a shard for each case."""

from collections.abc import Sequence

from tailcap.engine import Calculation
from tailcap.engine.stress import Stress, stress_result
from tailcap.schema.fit import Fit
from tailcap.schema.result import Progress
from tailcap.schema.stress import BookFigures, CaseFigures
from tailcap_app.jobs.schemas import StressJobRequest
from tailcap_app.store.tables import Json
from tailcap_worker.kinds.stored_fits import fitted
from tailcap_worker.leases import Done
from tailcap_worker.work import Finished, Round, Saved, Visit, Work


class StressWork(Work):
    """Its state is the base's `plan` and `figures`, and its checkpoint the base's tally."""

    def __init__(self, visit: Visit) -> None:
        super().__init__(visit)
        self.request, self.portfolio = (
            StressJobRequest.model_validate(visit.job.request),
            visit.book(visit.job.portfolio_id),
        )
        self._stress: Stress | None = None

    def step(self, saved: Saved | None, done: Sequence[Done]) -> Round | Finished:
        if saved is None:
            calculation = Calculation(self.portfolio, self.request.question(), self.visit.place.threads)
            state = fitted(self.visit, self.request, calculation)
            self._stress = self._by(state["plan"])
            base, tally = self._stress.base()
            shards = {number: {"case": number} for number in range(len(self.request.cases))}
            progress = Progress(stage="simulating", fraction=0)
            return Round(Saved(state | {"figures": base.model_dump_json()}, tally), shards, progress)
        cases = [CaseFigures.model_validate_json(shard.output) for shard in done]
        base = BookFigures.model_validate_json(saved.state["figures"])
        result = stress_result(self.portfolio, self.request.seed, base, cases)
        result.job_id = self.visit.job.id
        return Finished(result)

    def run_shard(self, saved: Saved, shard: Json) -> bytes:
        if self._stress is None:
            self._stress = self._by(saved.state["plan"])
            self._stress.resume(BookFigures.model_validate_json(saved.state["figures"]), saved.checkpoint)
        return self._stress.case(shard["case"]).model_dump_json().encode()

    def _by(self, plan: str) -> Stress:
        return Stress(self.portfolio, self.request, Fit.model_validate_json(plan), self.visit.place.threads)
