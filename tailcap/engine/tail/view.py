"""The tail of one calculated book, laid out once for its drivers and its quotes."""

from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from tailcap.analyses.quotes.grid import OutOfReachError, estimate_of, var_and_es
from tailcap.analyses.quotes.kept import JobFacts, Kept
from tailcap.analyses.quotes.points import PointLaws
from tailcap.analyses.quotes.poisson import PoissonLaw
from tailcap.engine.tail.laws import point_laws, poisson_law
from tailcap.engine.tail.points import Points
from tailcap.models.base import FactorLossModel, LossModel
from tailcap.models.creditrisk_plus.model import CreditRiskPlusModel
from tailcap.sampling.estimands import Measures
from tailcap.schema.fit import StreamFit
from tailcap.schema.plans import TransformPlan
from tailcap.schema.request import Request
from tailcap.schema.result import CurvePoint, Result

_BEYOND_CURVE = 0.2  # of the curve's end over the mean: room for a deal to move VaR into
_MOST_VARS = 3.0  # a curve that ends further out does so at one huge name, and would leave VaR too few cells
_LEAST_SPAN = 0.05  # of the mean loss in the tail, for a book whose VaR is 0
_INHERITED = ("not_converged", "missed_region", "thin_tail")  # the job's warnings that hold for its quotes too
_ATOMS = ("var_smoothed", "var_on_jump")

Laid = tuple[PointLaws | PoissonLaw, Points | None]


@dataclass
class TailView:
    model: LossModel
    request: Request
    stream: StreamFit | None
    result: Result
    curve: list[CurvePoint]
    threads: int

    @cached_property
    def stop(self) -> float:
        """The greatest loss that `main` covers."""
        top, mean = max(self.result.levels, key=lambda level: level.confidence), self.model.expected_loss
        end = max(self.curve[-1].loss if self.curve else top.es.value, top.var.high)
        stop = min(end + _BEYOND_CURVE * abs(end - mean), top.var.high + (_MOST_VARS - 1) * abs(top.var.high - mean))
        return max(stop, top.var.high + _LEAST_SPAN * abs(top.es.value)) or 1.0

    @cached_property
    def main(self) -> Laid:
        top = max(self.result.levels, key=lambda level: level.confidence)
        return self.laid_out(Measures(tuple(sorted(self.request.confidence))), top.var.value, self.stop)

    def laid_out(self, measures: Measures, loss: float, stop: float) -> Laid:
        if isinstance(self.model, CreditRiskPlusModel):
            return poisson_law(self.model, 2 * stop), None
        assert isinstance(self.model, FactorLossModel) and self.stream
        return point_laws(self.model, self.stream.plan, measures, (loss, stop), self.request.seed, self.threads)

    def kept(self, groups: list[pa.Table]) -> Kept:
        """The kept law is checked against the job's own, which another method or other points gave."""
        (law, _), result, misses = self.main, self.result, []
        for level in result.levels:
            try:
                var = estimate_of(var_and_es(law.tails, law.grid, 1 - level.confidence)[0])
            except OutOfReachError:
                var = level.var.shifted(abs(level.var.value))
            apart = max(var.low - level.var.high, level.var.low - var.high)
            misses.append(max(apart - law.grid.cell, 0.0))
        plan = self.stream.plan if self.stream else None
        has_atoms = any(notice.code in _ATOMS for notice in result.warnings)
        has_atoms |= isinstance(plan, TransformPlan) and bool(plan.window.unit)
        facts = JobFacts(
            portfolio_sha256=result.run.portfolio_sha256,
            model=self.request.model,
            limits=self.request.limits,
            expected_loss=self.model.expected_loss,
            levels=result.levels,
            misses=misses,
            is_lumpy=not law.grid.is_lattice and has_atoms,
            warnings=[notice for notice in result.warnings if notice.code in _INHERITED],
        )
        return Kept(facts, law, groups)
