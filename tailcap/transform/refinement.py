"""Refining a plan until each approximation is well inside the precision, or the next step would cost too much."""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from tailcap.measures.intervals import T_95
from tailcap.measures.law import CURVE_DEPTH
from tailcap.models.units import Unsuitable
from tailcap.sampling.estimands import Measures
from tailcap.sampling.planners import Effort
from tailcap.schema.plans import TransformPlan, Window
from tailcap.transform.cross_checks import cross_checked
from tailcap.transform.error_budget import Error, ErrorBudget
from tailcap.transform.inversion import FREQUENCIES, TAIL, Inversion
from tailcap.transform.levels import LevelFigures
from tailcap.transform.quadrature import node_multiple
from tailcap.transform.windows import (
    DAMPING,
    LEAST_FREQUENCIES,
    MOST_FREQUENCIES,
    covering,
    lattice_frequencies,
    lowest_likely,
    round_up,
)
from tailcap.transform.workbench import Workbench

# Modelled seconds that a step may take if it is only wanted, and that make the whole lattice worth its exactness.
# A block of lines gets a fraction of either, since a run takes many.
_WANTED_SECONDS, _LATTICE_SECONDS, _BLOCK_SHARE = 0.4, 0.06, 0.1
_BRIEF_SECONDS = 0.02  # such a trial is made even past the deadline: a sampler's pilot would take longer
_MOST_CELLS = 2e7  # of (exact term, frequency), at 16 bytes each
_BLAME = 0.2  # of a figure's allowances: causes with less are left as they are
_FAR_OFF = 30  # times what is wanted: below that, half as many nodes again suffice
# The filter's error falls as the eighth power of the frequencies, so this growth cures so many times what is wanted.
# Only lines try so small a step: their trial is a small part of the run, whereas quadrature's is the whole of it.
_LEAST_GROWTH, _NEAR = 1.2, 4
# Deviations of a factor. Shortfall risk and far thresholds start at the first; a step leaves out 10⁴ times less.
DEEP_REACH, _REACH_STEP = 10.0, 1.5
_MOST_NODES, _MOST_STEPS = 4096, 40
_LONGEST_CURVE = 3.0  # times VaR, from the window's start; the curve stops there if a rare large name lies beyond
# A window grows by this much if VaR lies beyond it, shrinks if it would be under this share of itself, and keeps this
# much to spare, so that the next trial's slightly different curve does not move it again.
_GROWTH, _SLACK, _SPARE = 3.0, 0.66, 0.1
_FAR_TILT = DAMPING + 32  # for tail chances down to e⁻³²
# Blocks of lines in a trial, if one block's scatter forecasts a run so many times as long. Sobol points then do better.
_LONG_TRIALS, _RUN_OVER_TRIAL = (16, 8, 4), 8
_MOST_FINENESS = 2  # float32 tables have little more to give
_SEEN_IN_TRIAL = 0.3  # the share of a bias that may be all that a trial of lines can tell from its noise
_MOST_BEFORE_GROWING = 1024  # frequencies: a ripple that so many leave at the window's end is an atom's, lying there
_ATOM = "near VaR the law has a jump that lies on no lattice"


class Refined(NamedTuple):
    plan: TransformPlan
    shortcoming: str | None  # why a sampler would do better, to follow "because"


class Refiner:
    """`seconds` is the most modelled time that one trial may take. Unless it `must_serve`, it may give up early."""

    def __init__(self, bench: Workbench, measures: Measures, effort: Effort, seconds: float, must_serve: bool) -> None:
        self._bench, self._book, self._measures, self._effort, self._seconds = (
            bench,
            bench.book,
            measures,
            effort,
            seconds,
        )
        self._must_serve = must_serve
        self._budget = ErrorBudget(bench, measures, effort)
        self._blocks = 1
        self._highest_start = math.inf  # until a check, or a low VaR, shows losses below a window

    def _trial(self, plan: TransformPlan, window: Window) -> Inversion:
        return self._bench.trial(plan, window, self._effort.threads, blocks=self._blocks)

    def _trial_blocks(self, plan: TransformPlan, levels: list[LevelFigures]) -> int:
        """A bias that one block's noise hides would show in a long run, too late to be refined away."""
        errors = [
            error / abs(figure)
            for level in levels
            for error, figure in (
                (level.quantile.tail_error, level.var.value * level.quantile.density),
                (level.quantile.es_error, level.es.value),
            )
            if figure
        ]
        in_run = (T_95 * max(errors, default=0.0) / self._effort.precision) ** 2
        blocks = next((blocks for blocks in _LONG_TRIALS if in_run >= _RUN_OVER_TRIAL * blocks), 1)
        seconds = blocks * self._bench.average(plan, plan.window).cost
        return blocks if seconds <= self._seconds and self._effort.has_time_for(seconds) else 1

    def _affords(self, plan: TransformPlan, window: Window, seconds: float, is_vital: bool = False) -> bool:
        """A trial without which a forced `transform` has no figure is made even past the deadline."""
        if window.frequencies > MOST_FREQUENCIES or max(plan.nodes.values(), default=0) > _MOST_NODES:
            return False
        if self._bench.average(plan, window).conditional.cells > _MOST_CELLS:
            return False
        cost = self._bench.trial_cost(plan, window)
        ignores_clock = cost <= _BRIEF_SECONDS or (is_vital and self._must_serve)
        return cost <= seconds and (ignores_clock or self._effort.has_time_for(cost))

    def _window(self, plan: TransformPlan, start: float, stop: float, frequencies: int, tilt: float) -> Window:
        """The whole lattice if that has hardly more frequencies, or is cheap anyway."""
        smooth = covering(self._book, start, stop, frequencies, tilt)
        count = lattice_frequencies(self._book, smooth)
        if count > MOST_FREQUENCIES * 0.8 or (
            count > 1.5 * frequencies and count * len(self._book.model.leader) > _MOST_CELLS
        ):
            return smooth
        whole = covering(self._book, start, stop, None, tilt)
        cheap = _LATTICE_SECONDS * (_BLOCK_SHARE if plan.lines else 1)
        return whole if count <= 1.5 * frequencies or self._affords(plan, whole, cheap) else smooth

    def _past(self, spares: float) -> float:
        """A little beyond the greatest loss."""
        return self._book.high + spares * _SPARE * (self._book.high - self._book.low)

    def first_window(self, plan: TransformPlan, stop: float, frequencies: int = LEAST_FREQUENCIES) -> Window:
        book = self._book
        stop = min(max(stop, book.low + 1e-9 * (book.high - book.low)), self._past(1.0))
        return self._window(plan, self._start_before(stop), stop, frequencies, -DAMPING)

    def _start_before(self, stop: float) -> float:
        """With shorts it follows the stop, so a window that shrinks does so at both ends."""
        return min(lowest_likely(self._book, stop), self._highest_start)

    def _keep_start_below(self, levels: list[LevelFigures]) -> None:
        """With VaR below the mean, a window may stop near the mean, which then says nothing of the law's width."""
        if levels and (var := min(level.var.value for level in levels)) < self._book.model.expected_loss:
            self._highest_start = min(self._highest_start, lowest_likely(self._book, var))

    def deep_window(self, plan: TransformPlan, start: float, stop: float, tilt: float) -> Window:
        return self._window(
            plan, start, stop + 0.02 * (stop - start), round_up(LEAST_FREQUENCIES * tilt / DAMPING), tilt
        )

    def refine(self, plan: TransformPlan) -> Refined:
        if not self._affords(plan, plan.window, self._seconds, is_vital=True):
            raise Unsuitable("it would take too long on this book")
        plan = plan.model_copy(update={"checks": {}, "far_window": None})
        plan = (
            self._improved(plan, "window", self._budget.shortfall_errors)
            if self._measures.shortfall
            else self._for_levels(plan)
        )
        inversion = self._trial(plan, plan.window)
        errors = (self._budget.shortfall_errors if self._measures.shortfall else self._budget.level_errors)(inversion)
        if (worst := max(errors, key=lambda error: error.over_needed)).over_needed > 1:
            cause = max(worst.causes, key=worst.causes.__getitem__).replace("_", " ")
            return Refined(plan, f"its error from {cause} could not be brought within the precision")
        if any(level.is_between_atoms for level in self._budget.levels(inversion)):
            return Refined(plan, _ATOM)
        return self._with_far_window(plan)

    def _for_levels(self, plan: TransformPlan) -> TransformPlan:
        for _ in range(_MOST_STEPS):
            plan = self._improved(plan, "window", self._budget.level_errors)
            inversion = self._trial(plan, plan.window)
            plan = cross_checked(self._bench, plan, inversion, self._budget.levels(inversion), self._effort.threads)
            window, span = plan.window, plan.window.stop - plan.window.start
            if finer := self._with_finer_small_names(plan):
                plan = finer
                continue
            if max(plan.checks.get("range", (0,))) <= self._budget.wanted:
                break
            start = max(window.stop - 2.5 * span, self._book.low)
            frequencies = round_up(window.frequencies * (window.stop - start) / span)
            wider = covering(self._book, start, window.stop, None if window.unit else frequencies)
            if not self._affords(plan, wider, self._seconds):
                break
            plan, self._highest_start = plan.model_copy(update={"window": wider, "checks": {}}), wider.start
        return plan

    def _with_finer_small_names(self, plan: TransformPlan) -> TransformPlan | None:
        if self._budget.allows_small_names(plan) or plan.fineness >= _MOST_FINENESS:
            return None
        finer = plan.model_copy(update={"fineness": 2 * plan.fineness, "checks": {}})
        return finer if self._affords(finer, finer.window, self._seconds) else None

    def _improved(
        self, plan: TransformPlan, field: str, errors_of: Callable[[Inversion], list[Error]]
    ) -> TransformPlan:
        """A window for levels is moved to fit them before anything is refined; one for the far tail stays."""
        longest_too_short = -math.inf
        for _ in range(_MOST_STEPS):
            window: Window = getattr(plan, field)
            inversion = self._trial(plan, window)
            stop = min(self._wanted_stop(inversion), self._past(0.5)) if window.tilt < 0 else window.stop
            is_short = stop > window.stop
            if is_short and self._ends_in_ripple(inversion):
                finer_window = self._window(plan, window.start, window.stop, 2 * window.frequencies, window.tilt)
                if self._affords(plan, finer_window, self._seconds):
                    plan = plan.model_copy(update={field: finer_window})
                    continue
            longest_too_short = window.stop if is_short else longest_too_short
            levels = self._budget.levels(inversion) if window.tilt < 0 else []
            self._keep_start_below(levels)
            is_read = bool(levels) or window.tilt > 0
            errors = [error for error in errors_of(inversion) if error.over_wanted > 1] if is_read else []
            may_shrink = bool(errors) and window.tilt < 0 and stop > longest_too_short
            if is_short or may_shrink:
                moved = self._moved(plan, window, stop)
                span = (moved.stop - moved.start) / (window.stop - window.start)
                is_long = span < _SLACK and moved.period < window.period
                if (is_short or is_long) and self._affords(plan, moved, self._seconds, is_short):
                    plan = plan.model_copy(update={field: moved})
                    continue
            if not is_read:
                raise Unsuitable("it would take too long on this book")
            if any(level.is_between_atoms for level in levels):
                # No filter resolves an atom. The lattice does, if there is one; else a sampler is the better tool.
                if lattice_frequencies(self._book, window) < MOST_FREQUENCIES:
                    whole = covering(self._book, window.start, window.stop, None)
                    if self._affords(plan, whole, self._seconds):
                        plan = plan.model_copy(update={field: whole})
                        continue
                if not self._must_serve:
                    raise Unsuitable(_ATOM)
            if finer := self._affordable_step(plan, field, errors):
                plan = finer
            elif levels and self._blocks == 1 and (blocks := self._trial_blocks(plan, levels)) > 1:
                self._blocks = blocks
            else:
                return plan
        raise Unsuitable("no window for its series was found")

    def _moved(self, plan: TransformPlan, window: Window, stop: float) -> Window:
        """What lies far below the mean earns nothing to spare above it."""
        length = min(stop - self._start_before(stop), 2 * abs(stop - self._book.model.expected_loss))
        return self.first_window(plan, stop + _SPARE * length, LEAST_FREQUENCIES if window.unit else window.frequencies)

    def _ends_in_ripple(self, inversion: Inversion) -> bool:
        """Whether the tail at the window's end may be the filter's doing. A longer window would only blur it more."""
        window = inversion.contour.window
        if window.unit or window.frequencies >= _MOST_BEFORE_GROWING:
            return False
        end = inversion.contour.grid[-1:]
        ripple = float(inversion.allowances(end, TAIL)[FREQUENCIES][0])
        return ripple > max(abs(float(inversion.value(end, TAIL)[0])), min(self._budget.chances) / 2)

    def _affordable_step(self, plan: TransformPlan, field: str, errors: list[Error]) -> TransformPlan | None:
        if not errors or (finer := self._finer(plan, field, errors)) == plan:
            return None
        wanted = _WANTED_SECONDS * (_BLOCK_SHARE if plan.lines else 1)
        is_needed = any(error.over_needed > (_SEEN_IN_TRIAL if plan.lines else 1) for error in errors)
        seconds = self._seconds if is_needed else min(wanted, self._seconds)
        return finer if self._affords(finer, getattr(finer, field), seconds) else None

    def _wanted_stop(self, inversion: Inversion) -> float:
        """Where the window should end: at the end of the loss curve, and past thresholds that are not too far."""
        window, grid, chance = inversion.contour.window, inversion.contour.grid, min(self._budget.chances)
        if (level := self._bench.level(inversion, chance)) is None:
            return window.start + _GROWTH * (window.stop - window.start)
        quantile = level.quantile
        if quantile.high <= window.start:
            return window.stop
        var = min(quantile.high, quantile.root + (window.stop - window.start) / 16)
        body = max(window.start, min(self._book.model.expected_loss, var) - abs(var) / 2)
        farthest, end = body + _LONGEST_CURVE * (var - body), inversion.crossing(chance / CURVE_DEPTH)
        curve_end = min(farthest, window.start + 1.5 * (window.stop - window.start) if end is None else grid[end])
        return max(curve_end, var + _SPARE * (var - body), *(x for x in self._measures.thresholds if x <= farthest))

    def _finer(self, plan: TransformPlan, field: str, errors: list[Error]) -> TransformPlan:
        blamed: Counter[str] = Counter()
        for error in errors:
            total = sum(error.causes.values())
            for cause in (cause for cause, amount in error.causes.items() if amount > _BLAME * total):
                blamed[cause] = max(blamed[cause], math.ceil(min(error.over_wanted, 1e9)))
        nodes, window = dict(plan.nodes), getattr(plan, field)
        for axis in nodes.keys() & blamed.keys():
            multiple = node_multiple(axis, self._bench.sectors) if self._bench.sectors and not plan.lines else 2
            nodes[axis] = multiple * math.ceil(nodes[axis] * (2 if blamed[axis] > _FAR_OFF else 1.5) / multiple)
        plan = plan.model_copy(update={"nodes": nodes})
        if "range" in blamed:  # the figure is far smaller than the first guess, from which the reach was set
            plan.reach = min(round(plan.reach + _REACH_STEP, 1), DEEP_REACH)
        if FREQUENCIES in blamed and not window.unit:
            growth = 2 if blamed[FREQUENCIES] > 3 else 1.5
            if plan.lines and blamed[FREQUENCIES] <= _NEAR:
                growth = _LEAST_GROWTH
            frequencies = round_up(window.frequencies * growth)
            window = self._window(plan, window.start, window.stop, frequencies, window.tilt)
        return plan.model_copy(update={field: window})

    def _with_far_window(self, plan: TransformPlan) -> Refined:
        far = [x for x in self._measures.thresholds if plan.window.stop < x < self._book.high]
        if far:
            window = self.deep_window(plan, min(far) - 0.02 * (self._book.high - min(far)), self._book.high, _FAR_TILT)
            if not self._affords(plan, window, self._seconds):
                return Refined(plan, "a threshold lies too far into the tail")
            plan = self._improved(
                plan.model_copy(update={"far_window": window}), "far_window", self._budget.threshold_errors
            )
        windows = [window for window in (plan.window, plan.far_window) if window]
        errors = [error for window in windows for error in self._budget.threshold_errors(self._trial(plan, window))]
        too_far = any(map(self._budget.is_too_far, errors))
        return Refined(plan, "a threshold lies too far into the tail" if too_far else None)
