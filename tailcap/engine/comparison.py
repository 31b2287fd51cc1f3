"""Many books against one base, on common random numbers.

A what-if fits the changed book and makes its base follow. Here the base is fitted and drawn once, and each other book
follows its plan. Counts climb one ladder, so the base's tally at a count is the same in every process.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tailcap.analyses.differences import level_less, reconciled
from tailcap.arrays import Floats
from tailcap.engine.checkpoint import State
from tailcap.engine.families import ESTIMATORS, FAMILIES, NewPlanner
from tailcap.engine.findings import Findings
from tailcap.engine.fitting import fit_deadline
from tailcap.engine.run import LARGEST_GROWTH, Run
from tailcap.engine.schedule import Schedule, Shard
from tailcap.engine.summary import not_converged
from tailcap.inputs.changes import Books
from tailcap.inputs.terms import Terms
from tailcap.kernels.lanes import WIDTH
from tailcap.models.base import LossModel
from tailcap.models.units import Unsuitable
from tailcap.parallel import in_order
from tailcap.portfolio import Portfolio
from tailcap.sampling.estimands import Measures
from tailcap.sampling.planners import FIT_CUT_SHORT, Effort
from tailcap.schema.base import fold
from tailcap.schema.fit import BASE, MAIN, StreamFit
from tailcap.schema.request import Request
from tailcap.schema.result import Estimate, Figures, TailProbability
from tailcap.schema.stress import BookFigures

_FIRST_RUNG = 4


def _rung_above(blocks: int) -> int:
    """4, 6, 8, 12, 16, …, since Sobol points are best in such runs."""
    return _FIRST_RUNG if blocks < _FIRST_RUNG else blocks + (1 << blocks.bit_length() - 2)


class Stream:
    """One book by one plan, with its tally at each count that has been asked for."""

    def __init__(self, model: LossModel, fit: StreamFit, request: Request, threads: int) -> None:
        self.model, self.fit, self._seed, self._threads = model, fit, request.seed, threads
        self.estimator = ESTIMATORS[fit.plan.kind](model, fit, request, threads)
        self.tallies: dict[int, Floats] = {}

    def tally(self, blocks: int) -> Floats:
        estimator = self.estimator
        if not estimator.cost:
            return np.zeros(estimator.tally_size)
        if blocks not in self.tallies:
            below = 0
            while _rung_above(below) < blocks:
                below = _rung_above(below)
            slices = Schedule(WIDTH * estimator.cost).slices(Shard(0, below, blocks - below, 0))
            drawn = in_order(partial(estimator.simulate, self._seed), slices, self._threads)
            total = (self.tally(below) if below else next(drawn)).copy()
            for tally in drawn:
                estimator.add(total, tally)
            self.tallies[blocks] = total
        return self.tallies[blocks]


@dataclass(frozen=True)
class Comparison:
    figures: BookFigures
    change: Figures
    paired: bool


class Baseline:
    """A base book. Call it with BLAS held to one thread."""

    def __init__(
        self, portfolio: Portfolio, model: LossModel, request: Request, threads: int, fit: StreamFit | None = None
    ) -> None:
        self._portfolio, self._request, self._threads = portfolio, request, threads
        self.stream = Stream(model, fit or self._fit(model), request, threads)

    @cached_property
    def figures(self) -> BookFigures:
        return self._run({MAIN: self.stream}, self._books(self.stream.model.terms, None), 0)[0]

    def resume(self, figures: BookFigures, tally: Floats) -> None:
        """Take the figures and the last tally that another process worked out."""
        self.figures, self.stream.tallies[figures.scenarios // WIDTH] = figures, tally

    def compare(self, changed: Terms, base: Terms | None, request: Request) -> Comparison:
        """`base` is this book laid out like `changed`, if there is such a layout. `request` has the changed model."""
        model = FAMILIES[request.model.type].model(changed)
        if base is None or not _same_space(base, changed):
            return self._apart(model, request)
        own = self
        if not _same_space(base, self.stream.model.terms):  # added positions have brought a factor
            own = Baseline(self._portfolio, FAMILIES[base.model.type].model(base), self._request, self._threads)
        try:
            figures, found = own._followed_by(model, base, None)
        except Unsuitable:  # `auto` chose for the base a method that cannot do the changed book
            figures, found = own._sampled._followed_by(model, base, FAMILIES[base.model.type].sampler_planner)
        pairs = list(map(reconciled, self.figures.levels, figures.levels, found.change))
        moved = Estimate.exact(model.expected_loss - self.stream.model.expected_loss)
        return Comparison(
            figures.model_copy(update={"levels": [level for level, _ in pairs]}),
            Figures(expected_loss=moved, levels=[change for _, change in pairs]),
            paired=True,
        )

    def _apart(self, model: LossModel, request: Request) -> Comparison:
        after, before = Baseline(self._portfolio, model, request, self._threads).figures, self.figures
        moved = Estimate.exact(after.expected_loss.value - before.expected_loss.value)
        change = Figures(expected_loss=moved, levels=list(map(level_less, after.levels, before.levels)))
        return Comparison(after, change, paired=False)

    @cached_property
    def _sampled(self) -> "Baseline":
        model, request = self.stream.model, self._request
        fit = self._fit(model, FAMILIES[request.model.type].sampler_planner)
        return Baseline(self._portfolio, model, request, self._threads, fit)

    def _followed_by(self, model: LossModel, base: Terms, planner: NewPlanner | None) -> tuple[BookFigures, Findings]:
        request = self._request
        fit = self._fit(model, planner, following=self.stream.fit)
        streams = {MAIN: Stream(model, fit, request, self._threads), BASE: self.stream}
        figures, found = self._run(streams, self._books(model.terms, base), self.figures.scenarios // WIDTH)
        too_coarse = self.figures.converged and not figures.converged and not figures.scenarios
        if too_coarse and request.method.name == "auto" and fit.method == "transform":
            raise Unsuitable("quadrature does not reach the precision")
        return figures, found

    def _fit(
        self, model: LossModel, planner: NewPlanner | None = None, following: StreamFit | None = None
    ) -> StreamFit:
        request = self._request
        effort = Effort(request.precision, False, request.scenarios, self._threads, fit_deadline(request))
        measures = Measures(tuple(sorted(request.confidence)), tuple(request.thresholds))
        own = (planner or FAMILIES[request.model.type].planner(request.method))(model, measures, effort)
        fit = own.follow(following, request.method) if following else own.fit(request.method)
        return fit.model_copy(update={"warnings": [*fit.warnings, FIT_CUT_SHORT]}) if effort.is_cut_short else fit

    def _books(self, main: Terms, base: Terms | None) -> Books:
        """A run reads only their stakes."""
        return Books(self._portfolio, np.ones(len(main.ead), bool), main, base)

    def _run(self, streams: Mapping[str, Stream], books: Books, least_blocks: int) -> tuple[BookFigures, Findings]:
        request, began = self._request, time.monotonic()
        run = Run({role: stream.estimator for role, stream in streams.items()}, request, books, self._threads)
        blocks, goal = 0, min(max(run.wanted_blocks(State()), least_blocks), run.most_blocks)
        while True:
            while blocks < goal and not (blocks and time.monotonic() - began > (request.max_seconds or math.inf)):
                blocks = min(_rung_above(blocks), run.most_blocks)
                streams[MAIN].tally(blocks)
            found = run.findings(np.concatenate([stream.tally(blocks) for stream in streams.values()]), blocks)
            state = State(blocks=blocks, seconds=time.monotonic() - began, wanted_blocks=-(-found.rule.wanted // WIDTH))
            if (goal := min(run.wanted_blocks(state), LARGEST_GROWTH * blocks)) <= blocks:
                return self._summary(streams[MAIN], found, blocks, run.fixed_blocks), found

    def _summary(self, stream: Stream, found: Findings, blocks: int, fixed_blocks: int | None) -> BookFigures:
        model, unmet = stream.model, list(dict.fromkeys(found.rule.unmet))
        cut_short = blocks < (fixed_blocks or 0)
        short = [not_converged(self._request, unmet, blocks)] if cut_short or (unmet and fixed_blocks != blocks) else []
        return BookFigures(
            exposure=float(model.terms.ead.sum()),
            expected_loss=Estimate.exact(model.expected_loss),
            levels=found.levels,
            tail_probabilities=[
                TailProbability(threshold=threshold, probability=found.law.tail_probability(threshold))
                for threshold in self._request.thresholds
            ],
            method=stream.fit.method,
            scenarios=blocks * WIDTH,
            converged=not unmet and not cut_short,
            warnings=[*model.terms.warnings, *short, *stream.fit.warnings, *found.rule.warnings],
        )


def _same_space(one: Terms, other: Terms) -> bool:
    """Whether a plan for one book means the same for the other: the same variables are drawn, in the same order."""

    def variables(terms: Terms) -> tuple[object, ...]:
        model = terms.model
        rates = getattr(model, "rates", None)
        factors = tuple(map(fold, terms.factors.names))
        return model.type, factors, getattr(model, "pools", None), rates and fold(rates.factor)

    return variables(one) == variables(other)
