"""The loss law that `transform` gives, and the estimators behind it."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.changes import Stakes
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.allocation import Allocation
from tailcap.measures.law import Estimator, LossLaw
from tailcap.measures.stopping import StoppingRule, percent, shortness
from tailcap.models.base import FactorLossModel
from tailcap.sampling.coverage import has_missed
from tailcap.schema.fit import StreamFit
from tailcap.schema.plans import TransformPlan, Window
from tailcap.schema.request import PolynomialShortfall, Request
from tailcap.schema.result import CurvePoint, Estimate, Level
from tailcap.transform.changes import level_change
from tailcap.transform.contributions import allocate, window_for_parts
from tailcap.transform.inversion import TAIL, Inversion
from tailcap.transform.levels import LevelFigures, estimate
from tailcap.transform.lumps import lattice_bend, lumps_along, unseen_lumps
from tailcap.transform.shortfall import read_shortfall
from tailcap.transform.windows import LEAST_FREQUENCIES, covering
from tailcap.transform.workbench import workbench

_LEAST_BLOCKS = 4
# A name's part needs more lines than the total: this many blocks bring the median one to 0.15% on a bank's book.
_SHARE_BLOCKS, _SHARE_PRECISION = 64, 0.005
_SHARE_COST, _MOST_SHARE_SECONDS = 4.0, 4.0  # a block of that pass over one of the run; and the pass, in modelled time
_FAR_BLOCKS = 16
_CURVE_POINTS = 160
# The body of the curve gets a series of its own, over this share of the window, if the first leaves it this uncertain.
# Along lines that series has one block, whose own noise in the body is about the last figure.
_BODY_SHARE, _BODY_SECONDS, _ROUGH_BODY, _ROUGH_BODY_OF_LINES = 1 / 6, 0.03, 0.02, 0.05


class TransformEstimator(Estimator):
    """Under quadrature it draws nothing. Along lines, its tally is the sum of φ over each replicate's lines."""

    first_seconds = 0.005  # about what a look costs; a line is worth so many scenarios that a few blocks often do

    def __init__(self, model: FactorLossModel, fit: StreamFit, request: Request, threads: int) -> None:
        assert isinstance(fit.plan, TransformPlan)
        self.bench, self.plan, self.coverage, self.request, self.threads = (
            workbench(model),
            fit.plan,
            fit.coverage,
            request,
            threads,
        )
        self._lines = self.bench.along_lines(self.plan, self.plan.window) if self.plan.lines else None
        self._last_read: tuple[Floats, Inversion] | None = None  # the summary reads what the last look did
        if self._lines:
            self.cost, self.least_blocks = self._lines.cost / WIDTH, _LEAST_BLOCKS
            self.tally_size = math.prod(self._lines.tally_shape) * WIDTH
            self._lines.prepare(threads)

    def simulate(self, seed: int, blocks: range) -> Floats:
        return self._lines.tally(seed, blocks) if self._lines else np.zeros(0)

    def law(self, tally: Floats, scenarios: int) -> "TransformLaw":
        if not self._lines:
            return TransformLaw(self, self.bench.trial(self.plan, self.plan.window, self.threads), 0)
        if not (self._last_read and np.array_equal(self._last_read[0], tally)):
            self._last_read = tally.copy(), self.bench.inversion(self.plan, self._lines.read(tally, scenarios // WIDTH))
        return TransformLaw(self, self._last_read[1], scenarios)

    def auxiliary(self, window: Window, blocks: int) -> Inversion:
        """A series for figures that have no precision to meet."""
        if not self._lines:
            return self.bench.trial(self.plan, window, self.threads)
        found = self.bench.average(self.plan, window).coefficients(self.request.seed, range(blocks), self.threads)
        return self.bench.inversion(self.plan, found)


class TransformLaw(LossLaw):
    def __init__(self, source: TransformEstimator, inversion: Inversion, scenarios: int) -> None:
        self._source, self._book, self._inversion, self._scenarios = source, source.bench.book, inversion, scenarios
        self._levels: dict[float, LevelFigures] = {}

    def level(self, confidence: float, at: str, rule: StoppingRule) -> Level:
        chance, source = 1 - confidence, self._source
        if (figures := source.bench.level(self._inversion, chance)) is None:
            raise ArithmeticError(f"VaR at {at} lies beyond the window that was fitted for it")
        self._levels[confidence] = figures
        var, es, quantile = figures.var, figures.es, figures.quantile
        rule.allow(f"VaR at {at}", figures.var_allowances)
        rule.allow(f"ES at {at}", figures.es_allowances)
        es_ratio = self._require(
            f"ES at {at}", es, sum(figures.es_allowances.values()) - figures.es_allowances["error_of_var"], rule
        )
        if figures.is_on_jump and shortness(var, rule.precision) > 1 and es_ratio <= 1:
            rule.warn_of_jump(at, var)
        else:
            self._require(
                f"VaR at {at}",
                var,
                sum(quantile.tail_allowances.values()) / max(quantile.density, 1e-300) + figures.unseen_lumps,
                rule,
            )
        if figures.is_between_atoms:
            detail = (
                f"Near VaR at {at} the law has jumps that lie on no lattice, and transform smooths them. The interval "
                "holds VaR, but the value may not be one that can occur. Use mixture for that."
            )
            rule.warn("var_smoothed", detail)
        if source.coverage:
            coverage = source.coverage[sorted(source.request.confidence).index(confidence)]
            unseen = coverage.unseen_after(self._scenarios) * coverage.scale
            rule.allow(f"ES at {at}", {"unsampled_tail": unseen})
            if has_missed(f"the figures at {at}", coverage, es, rule):
                rule.allow(f"VaR at {at}", {"unsampled_tail": unseen})
                var = estimate(var.value, var.low, var.high + unseen)
            es = estimate(es.value, es.low, es.high + unseen)
        error, tail = quantile.tail_error, quantile.tail
        gain = tail * (1 - tail) / (self._scenarios * error**2) if error > 1e-9 * tail > 0 else None
        capital = var.shifted(-self._book.model.expected_loss)
        return Level(confidence=confidence, var=var, es=es, economic_capital=capital, variance_gain=gain)

    def _require(self, name: str, figure: Estimate, allowed: float, rule: StoppingRule) -> float:
        """More lines shrink only the sampling error, into the room that the allowances leave."""
        ratio, taken = shortness(figure, rule.precision), allowed / max(rule.precision * abs(figure.value), 1e-300)
        if ratio > 1 and (not self._scenarios or taken >= 1):
            rule.unmet.append(name)
        elif ratio > 1:
            rule.require(name, min((ratio - taken) / (1 - taken), 4 * ratio))
        return ratio

    def change_from(self, base: Self, confidence: float, stakes: Stakes, rule: StoppingRule) -> Level:
        before, after = (base._inversion, base._levels[confidence]), (self._inversion, self._levels[confidence])
        ours, theirs = (law._source.plan.model_dump(exclude={"checks", "far_window"}) for law in (self, base))
        var, es, allowances = level_change(before, after, 1 - confidence, stakes, ours == theirs)
        rule.allow(f"the change in ES at {percent(confidence)}", allowances)
        capital = var.shifted(base._book.model.expected_loss - self._book.model.expected_loss)
        return Level(confidence=confidence, var=var, es=es, economic_capital=capital)

    def polynomial_shortfall(self, asked: PolynomialShortfall, name: str, rule: StoppingRule) -> Estimate:
        capital, allowances = read_shortfall(self._inversion, asked)
        rule.allow(name, allowances)
        self._require(name, capital, sum(allowances.values()), rule)
        for coverage in self._source.coverage:
            if has_missed(name, coverage, capital, rule):
                unseen = -coverage.scale * math.log1p(-min(coverage.unseen_after(self._scenarios), 0.999))
                rule.allow(name, {"unsampled_tail": unseen})
                return estimate(capital.value, capital.low, capital.high + unseen)
        return capital

    def deviation(self) -> Estimate:
        if self._book.high == self._book.low:
            return Estimate.exact(0.0)
        return self._inversion.deviation(self._book.model.expected_loss)

    @cached_property
    def _far(self) -> Inversion | None:
        window = self._source.plan.far_window
        return self._source.auxiliary(window, _FAR_BLOCKS) if window else None

    def tail_probability(self, threshold: float) -> Estimate:
        book, window = self._book, self._inversion.contour.window
        if book.model.bounded and not book.low <= threshold < book.high:
            return Estimate.exact(float(threshold < book.low))
        inversion = (self._far if threshold > window.stop else None) or self._inversion
        window = inversion.contour.window
        at = book.where_to_read(np.array([min(max(threshold, window.start), window.stop)]), window)
        value, lumps = inversion.value(at, TAIL), 0.0
        if not window.unit:
            hazard = float(inversion.density(at)[0] / max(abs(value[0]), 1e-300))
            lumps = unseen_lumps(book, inversion.contour, float(at[0]))[0] + lattice_bend(book, hazard)
        (chance,) = inversion.tail_chances(at, value, lumps)
        # Outside the series only a bound is known.
        if threshold < window.start:
            return estimate(1.0, chance.low, 1.0)
        return estimate(0.0, 0.0, chance.high) if threshold > window.stop else chance

    def curve(self, least_chance: float) -> list[CurvePoint]:
        points, window = self._curve_of(self._inversion, least_chance), self._inversion.contour.window
        stop = window.start + _BODY_SHARE * (window.stop - window.start)
        widths = [point.probability.high - point.probability.low for point in points if point.loss < stop]
        body = covering(self._book, window.start, stop, LEAST_FREQUENCIES)
        source = self._source
        if not window.unit and max(widths, default=0) > 2 * (_ROUGH_BODY_OF_LINES if self._scenarios else _ROUGH_BODY):
            allowed = max(_BODY_SECONDS, source.bench.trial_cost(source.plan, window))
            if source.bench.trial_cost(source.plan, body) <= allowed:
                points = self._curve_of(source.auxiliary(body, 1), least_chance) + [p for p in points if p.loss > stop]
        # The tail only falls, whatever ripple a series has.
        for before, point in pairwise(points):
            chance = point.probability
            chance.value = min(chance.value, before.probability.value)
            chance.low = min(chance.low, chance.value)
        return points

    def _curve_of(self, inversion: Inversion, least_chance: float) -> list[CurvePoint]:
        """Points of the grid, spread evenly in log probability and in loss."""
        grid, falling = inversion.contour.grid, np.minimum.accumulate(inversion.on_grid[TAIL])
        places = np.searchsorted(-falling, -np.geomspace(0.999, least_chance, 5 * _CURVE_POINTS // 8))
        places = np.minimum(places, np.searchsorted(grid, self._book.high, "right") - 1)
        places = np.unique(np.append(places, np.linspace(places[0], places[-1], 3 * _CURVE_POINTS // 8).astype(int)))
        lumps = 0.0 if inversion.contour.window.unit else lumps_along(self._book, inversion.contour, grid[places])
        chances = inversion.tail_chances(grid[places], inversion.on_grid[TAIL][places], lumps)
        return [
            CurvePoint(loss=loss, probability=chance)
            for loss, chance in zip(grid[places].tolist(), chances, strict=True)
        ]

    def allocation(self, levels: list[Level], seed: int, threads: int) -> Allocation:
        source, blocks = self._source, self._scenarios // WIDTH
        figures = [(level, self._levels[level.confidence]) for level in levels]
        average = source.bench.average(source.plan, window_for_parts(source.plan, [own for _, own in figures]))
        if blocks:
            wanted = blocks if source.request.scenarios else _SHARE_BLOCKS * _SHARE_PRECISION / source.request.precision
            blocks = share_blocks(average.cost, wanted)
        return allocate(average, source.plan, self._inversion, figures, seed, blocks, threads)


def share_blocks(block_cost: float, wanted: float = _SHARE_BLOCKS) -> int:
    """How many blocks of lines the contributions take: a power of two, in which Sobol points are best."""
    affordable = min(wanted, _MOST_SHARE_SECONDS / (_SHARE_COST * block_cost))
    return 1 << math.floor(math.log2(max(affordable, _LEAST_BLOCKS)))
