"""Fitting `transform`, and `auto`'s choice between it and the samplers."""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from tailcap.errors import InputError
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.intervals import T_95
from tailcap.measures.law import CURVE_DEPTH
from tailcap.models.base import FactorLossModel
from tailcap.models.units import Unsuitable
from tailcap.sampling.coverage import scenarios_to_reach
from tailcap.sampling.estimands import Measures
from tailcap.sampling.planners import STALE_FIT, STORED_REASON, Effort, FactorPlanner, Planner
from tailcap.schema.fit import StreamFit
from tailcap.schema.methods import methods_for
from tailcap.schema.plans import TransformPlan, Window
from tailcap.schema.request import Method
from tailcap.transform.book import OUTER
from tailcap.transform.law import share_blocks
from tailcap.transform.line_fit import fit_lines, line_coverage
from tailcap.transform.quadrature import first_nodes, node_multiple
from tailcap.transform.refinement import DEEP_REACH, Refined, Refiner
from tailcap.transform.shortfall import read_shortfall, search_range
from tailcap.transform.windows import LEAST_FREQUENCIES, first_guess
from tailcap.transform.workbench import Workbench, workbench

NAME = "transform"
_LEFT_OUT = 1e-7  # of a figure: the most that the factors' values beyond the reach may hold
_LEAST_REACH = 6.0
_LINE_NODES = 24  # of the outer variable, to start from
_LINE_FREQUENCIES = 80
_FORCED_SECONDS, _FORCED_BLOCK_SECONDS = 60.0, 10.0  # modelled, for one trial of a `transform` that was asked for
_NO_WINDOW = Window(start=0, stop=0, origin=0, period=0, tilt=0, frequencies=0)

# A sampler reaches 0.5% in the time of about this many plain scenarios. Quadrature may take as long, within these
# bounds, and several times longer where it gives exact contributions too.
_USUAL_SCENARIOS, _USUAL_PRECISION, _QUADRATURE_SECONDS, _CONTRIBUTIONS_WORTH = 3e5, 0.005, (0.8, 20.0), 5.0
_QUICK_SECONDS = 0.3  # lines that take less are not worth fitting a sampler to compare with
_FIT_TRIALS, _LEAST_BLOCKS = 4, 4  # a fit costs about so many trials
# A sampler's scenarios for the median name's part of ES to 0.3%, and its second pass over its first.
_SAMPLED_SHARE_SCENARIOS, _SHARE_COST = 4e5, 4.0
_FIXED_COUNT_SECONDS, _FIXED_COUNT_RATIO = 5.0, 4.0  # a given count of lines may take this long, or this much longer
_STALE_GAIN = 2.0
_SAME_SCALE = 4.0  # a first guess is good to this factor, so a stored window within it is the better start


class TransformPlanner(Planner):
    """For a request that names `transform`."""

    must_serve = True

    def __init__(self, model: FactorLossModel, measures: Measures, effort: Effort) -> None:
        self.model, self.measures, self.effort = model, measures, effort
        self.samplers = FactorPlanner(model, measures, effort)

    @cached_property
    def bench(self) -> Workbench:
        return workbench(self.model)

    def fit(self, method: Method) -> StreamFit:
        try:
            return self._forced()
        except Unsuitable as cause:
            others = ", ".join(name for name in methods_for(self.model.terms.model) if name != NAME)
            raise InputError.at(
                "/method/name", f"transform cannot do this, because {cause}. These can: {others}"
            ) from None

    def adopt(self, stored: StreamFit, method: Method, same_levels: bool) -> StreamFit:
        """Lines carry over, and the counts of nodes and frequencies are tried first. Errors are measured anew."""
        old = stored.plan
        assert isinstance(old, TransformPlan)
        try:
            if old.lines is None or not self.has_room_for_lines:
                return self._stream(_good(self.by_quadrature(_FORCED_SECONDS, old)), STORED_REASON)
            fit = self._stream(_good(self.along_lines(self.line_plan(old), _FORCED_BLOCK_SECONDS)), STORED_REASON)
        except Unsuitable as cause:
            fit = AutoPlanner(self.model, self.measures, self.effort).fit(Method(name="auto"))
            reason = f"The stored fit cannot serve this book, because {cause}. {fit.reason}"
            return fit.model_copy(update={"reason": reason, "warnings": [*fit.warnings, STALE_FIT]})
        gains = [
            (old.variance_gain or math.inf, new.variance_gain or math.inf)
            for old, new in zip(stored.coverage, fit.coverage, strict=False)
        ]
        moved = self.samplers.has_moved([target.loss for target in stored.coverage] * same_levels)
        if moved or (same_levels and any(old > _STALE_GAIN * new for old, new in gains)):
            fit.warnings.append(STALE_FIT)
        return fit

    def follow(self, changed: StreamFit, method: Method) -> StreamFit:
        if changed.method != NAME:  # a stored fit could not serve the changed book, and `auto` took a sampler
            return self.samplers.follow(changed, Method(name="auto"))
        try:
            return self.following(changed)
        except Unsuitable:
            return self.fit(method)

    def following(self, changed: StreamFit) -> StreamFit:
        """Start from the changed book's plan. Unless the change is large, no refinement then departs from it."""
        plan, book = changed.plan, self.bench.book
        assert isinstance(plan, TransformPlan)
        sectors = None if plan.lines else self.bench.sectors
        axes = first_nodes(book, sectors).keys() if sectors else {OUTER} if len(book.outer_axes) else set()
        unit = book.lattice.unit if book.lattice else 0
        window = plan.window
        on_lattice = not window.unit or (
            math.isclose(window.unit, unit, rel_tol=1e-12) and _is_multiple(window.start - (book.no_loss or 0), unit)
        )
        if (plan.lines is None and sectors is None) or axes != plan.nodes.keys() or not on_lattice:
            return self._forced()
        if plan.lines and self.samplers.has_moved([target.loss for target in changed.coverage]):
            return self._forced()
        seconds = _FORCED_BLOCK_SECONDS if plan.lines else _FORCED_SECONDS
        return self._stream(self.refiner(seconds).refine(plan.model_copy(deep=True)), changed.reason)

    def _forced(self) -> StreamFit:
        try:
            return self._stream(self.by_quadrature(_FORCED_SECONDS), "The request named it.")
        except Unsuitable:
            if not self.has_room_for_lines:
                raise
        return self._stream(self.along_lines(self.line_plan(), _FORCED_BLOCK_SECONDS), "The request named it.")

    def refiner(self, seconds: float) -> Refiner:
        return Refiner(self.bench, self.measures, self.effort, seconds, self.must_serve)

    @property
    def has_room_for_lines(self) -> bool:
        return self.model.dimensions - len(self.bench.book.outer_axes) > 2

    def _plan(self, nodes: dict[str, int], stop: float, by_quadrature: bool) -> TransformPlan:
        book, measures, reach = self.bench.book, self.measures, DEEP_REACH
        if not measures.shortfall and not any(stop < threshold < book.high for threshold in measures.thresholds):
            share = min(abs(stop - book.low) / max(book.high - book.low, 1e-300), 1) / self.bench.truncated_axes(
                by_quadrature
            )
            reach = float(np.clip(-ndtri(_LEFT_OUT * (1 - max(measures.confidence)) * share), _LEAST_REACH, DEEP_REACH))
        return TransformPlan(window=_NO_WINDOW, reach=round(reach, 1), nodes=nodes)

    def _with_window(
        self, plan: TransformPlan, stop: float, frequencies: int, like: TransformPlan | None
    ) -> TransformPlan:
        refiner, asked = self.refiner(0), self.measures.shortfall
        if like and not like.window.unit:
            frequencies = like.window.frequencies
        window = (
            refiner.deep_window(plan, *search_range(self.bench.book, asked))
            if asked
            else refiner.first_window(plan, stop, frequencies)
        )
        return plan.model_copy(update={"window": window})

    def by_quadrature(self, seconds: float, like: TransformPlan | None = None) -> Refined:
        book, sectors = self.bench.book, self.bench.sectors
        if sectors is None:
            raise Unsuitable("its factors are too many for quadrature")
        stop, nodes = first_guess(book), first_nodes(book, sectors)
        if like and like.nodes.keys() == nodes.keys():
            nodes = {
                axis: count if count % node_multiple(axis, sectors) == 0 else nodes[axis]
                for axis, count in like.nodes.items()
            }
            stop = like.window.stop if stop / _SAME_SCALE < like.window.stop < stop * _SAME_SCALE else stop
        return self.refiner(seconds).refine(
            self._with_window(self._plan(nodes, stop, True), stop, LEAST_FREQUENCIES, like)
        )

    def line_plan(self, like: TransformPlan | None = None) -> TransformPlan:
        book, pilot = self.bench.book, self.samplers.pilot
        deepest = min(
            (target for target in pilot.empirical.targets if target.binding), key=lambda target: target.chance
        )
        end = pilot.empirical.quantile(deepest.chance / CURVE_DEPTH)
        stop = min(end + 0.15 * abs(end - book.model.expected_loss), deepest.loss + 2 * abs(deepest.loss))
        plan = self._plan({OUTER: _LINE_NODES} if len(book.outer_axes) else {}, stop, False)
        plan.lines = (like and like.lines) or fit_lines(book, pilot, plan.reach)
        return self._with_window(plan, stop, _LINE_FREQUENCIES, like)

    def along_lines(self, plan: TransformPlan, seconds: float) -> Refined:
        return self.refiner(seconds).refine(plan)

    def _stream(self, refined: Refined, reason: str) -> StreamFit:
        plan, conditional = refined.plan, self.bench.average(refined.plan, refined.plan.window).conditional
        parameters = {
            "averaged_by": "lines" if plan.lines else "quadrature",
            "frequencies": plan.window.frequencies,
            "lattice_unit": plan.window.unit or None,
            "nodes": plan.nodes,
            "exact_terms": len(conditional.large.terms),
            "tables": conditional.table_count,
        }
        coverage = line_coverage(self.bench, plan, self.samplers.pilot) if plan.lines else []
        return StreamFit(method=NAME, reason=reason, parameters=parameters, plan=plan, coverage=coverage)


def _is_multiple(amount: float, unit: float) -> bool:
    return abs(amount / unit - round(amount / unit)) < 1e-6


class AutoPlanner(TransformPlanner):
    """Quadrature where it applies. Else lines or a sampler, by modelled time, fitting only what the choice needs."""

    must_serve = False

    def fit(self, method: Method) -> StreamFit:
        try:
            return self._by_transform(method)
        except Unsuitable as cause:
            fit = self._sampled(method)
            return fit.model_copy(update={"reason": f"Transform was passed over, because {cause}. {fit.reason}"})

    def follow(self, changed: StreamFit, method: Method) -> StreamFit:
        return self.following(changed) if changed.method == NAME else self.samplers.follow(changed, method)

    def _sampled(self, method: Method) -> StreamFit:
        if "_sampler_fit" not in vars(self):
            self._sampler_fit = self.samplers.fit(method)
        return self._sampler_fit

    def _by_transform(self, method: Method) -> StreamFit:
        effort = self.effort
        try:
            if effort.scenarios:
                raise Unsuitable("the request gives a count of scenarios, and quadrature draws none")
            seconds = self.model.cost() * _USUAL_SCENARIOS * (_USUAL_PRECISION / effort.precision) ** 2
            seconds = float(np.clip(seconds, *_QUADRATURE_SECONDS)) * (
                _CONTRIBUTIONS_WORTH if effort.contributions else 1
            )
            return self._stream(
                _good(self.by_quadrature(seconds)), "The factors allow quadrature, so nothing need be sampled."
            )
        except Unsuitable:
            if not self.has_room_for_lines:
                raise
        plan = self.line_plan()
        self._require_quicker(plan, _LEAST_BLOCKS, method)
        refined = _good(self.along_lines(plan, _FORCED_BLOCK_SECONDS))
        fit = self._stream(refined, "No default need be drawn, and by the pilot no sampler would be quicker.")
        self._require_quicker(refined.plan, self._blocks_needed(fit, refined.plan), method)
        return fit

    def _blocks_needed(self, fit: StreamFit, plan: TransformPlan) -> float:
        """By the scatter of the trial's lines, or by that of lines through the pilot's tail if it is greater."""
        inversion, shares = self.bench.trial(plan, plan.window, self.effort.threads), []
        if self.measures.shortfall:
            capital = read_shortfall(inversion, self.measures.shortfall)[0]
            shares.append(capital.std_error / max(abs(capital.value), 1e-300))
        for confidence, target in zip(self.measures.confidence, fit.coverage, strict=False):
            level, chance = self.bench.level(inversion, 1 - confidence), 1 - confidence
            assert level
            predicted = target.scale * math.sqrt((1 / chance - 1) / (target.variance_gain or math.inf) / WIDTH)
            errors = level.quantile.es_error, min(level.var.std_error, 3 * level.quantile.es_error), predicted
            shares.append(max(errors) / max(abs(level.es.value), 1e-300))
        # A run holds the tail that it has not seen against ES, which is not 0 where VaR is.
        figures = [target.loss + target.scale * (not self.measures.shortfall) for target in fit.coverage]
        reaching = [
            scenarios_to_reach(target, self.effort.precision * abs(figure))
            for target, figure in zip(fit.coverage, figures, strict=True)
        ]
        return max((T_95 * max(shares) / self.effort.precision) ** 2, max(reaching) / WIDTH, _LEAST_BLOCKS)

    def _require_quicker(self, plan: TransformPlan, blocks: float, method: Method) -> None:
        effort, average = self.effort, self.bench.average(plan, plan.window)
        ours = _FIT_TRIALS * (average.setup_cost + average.cost) + blocks * average.cost
        given = (effort.scenarios or 0) / WIDTH * average.cost
        if ours <= _QUICK_SECONDS and given <= _FIXED_COUNT_SECONDS:
            return
        sampler = self.samplers.sampler(self._sampled(method).plan)
        theirs = (
            sampler.effort(self.samplers.pilot) * (T_95 / effort.precision) ** 2
            + sampler.cost * WIDTH * sampler.least_blocks
        )
        if effort.contributions:
            ours += _SHARE_COST * average.cost * share_blocks(average.cost)
            theirs += _SHARE_COST * sampler.cost * _SAMPLED_SHARE_SCENARIOS * (_USUAL_PRECISION / effort.precision) ** 2
        if given > max(_FIXED_COUNT_SECONDS, _FIXED_COUNT_RATIO * sampler.cost * (effort.scenarios or 0)):
            raise Unsuitable("so many of its lines would take far longer")
        if ours > max(theirs, _QUICK_SECONDS):
            raise Unsuitable(f"by the pilots it would take {ours / theirs:.2g} times as long")


def _good(refined: Refined) -> Refined:
    if refined.shortcoming:
        raise Unsuitable(refined.shortcoming)
    return refined
