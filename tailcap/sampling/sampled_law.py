"""The loss law that a sampler gives: a histogram, with intervals widened for the tail that the plan seldom samples."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.changes import Stakes
from tailcap.measures.allocation import Allocation
from tailcap.measures.differences import level_change
from tailcap.measures.histogram import Histogram, Quantile
from tailcap.measures.law import Estimator, LossLaw
from tailcap.measures.stopping import StoppingRule, percent, shortness
from tailcap.measures.tally import Tally
from tailcap.models.base import LossModel
from tailcap.parallel import batches
from tailcap.sampling.contributions import allocate
from tailcap.sampling.coverage import has_missed
from tailcap.sampling.sampler import Sampler
from tailcap.schema.fit import StreamFit
from tailcap.schema.request import PolynomialShortfall, Request
from tailcap.schema.result import CurvePoint, Estimate, Level

_LEAST_TAIL_SIZE = 30  # effective scenarios, below which the scatter between replicates is no guide
# Caps on the shortness that forecasts a count. An interval that spans jumps, or ends at the largest possible loss,
# narrows in steps, so its width foretells little. Lower caps mean more rounds, and higher ones more waste.
_MOST_VAR_RATIO, _MOST_SHORTFALL_RATIO = 1.5, 4
# A run gives up on VaR once this share of its interval is one gap, and ES's half-width is this share of that asked for.
_JUMP_SHARE, _SETTLED_RATIO = 0.6, 0.25


class SamplingEstimator(Estimator):
    def __init__(self, model: LossModel, sampler: Sampler, fit: StreamFit, request: Request) -> None:
        self.model, self.sampler, self.coverage, self._edges = model, sampler, fit.coverage, np.array(fit.bin_edges)
        self.confidence = sorted(request.confidence)
        self.cost, self.least_blocks, self.tally_size = sampler.cost, sampler.least_blocks, Tally.size(len(self._edges))

    def simulate(self, seed: int, blocks: range) -> Floats:
        tally = Tally.empty(len(self._edges))
        for batch in batches(blocks, self.sampler.batch):
            tally.count(*self.sampler.sample(seed, batch), self._edges, self.model.expected_loss)
        return tally.values

    def add(self, total: Floats, tally: Floats) -> None:
        Tally.of(total, len(self._edges)).add(Tally.of(tally, len(self._edges)))

    def law(self, tally: Floats, scenarios: int) -> "SampledLaw":
        model, counted = self.model, Tally.of(tally, len(self._edges))
        return SampledLaw(self, Histogram(counted, scenarios, model.expected_loss, model.loss_range, model.bounded))


class SampledLaw(LossLaw):
    def __init__(self, source: SamplingEstimator, histogram: Histogram) -> None:
        self._source, self._histogram = source, histogram
        self._quantiles: dict[float, Quantile] = {}

    def level(self, confidence: float, at: str, rule: StoppingRule) -> Level:
        histogram, coverage = self._histogram, self._source.coverage[self._source.confidence.index(confidence)]
        quantile, unseen = histogram.quantile(confidence), coverage.unseen_after(histogram.scenarios)
        missed = has_missed(f"the figures at {at}", coverage, quantile.level.es, rule)
        sampled, unsampled = quantile.level, unseen * coverage.scale
        if unsampled:
            quantile = histogram.quantile(confidence, unsampled, unseen * missed)
        # What a missed region adds does not fall as the root of the count, so `has_missed` forecasts for it.
        _judge(replace(quantile, level=sampled) if missed else quantile, at, rule)
        rule.allow(f"VaR at {at}", quantile.var_allowances)
        rule.allow(f"ES at {at}", quantile.es_allowances | {"unsampled_tail": unsampled})
        self._quantiles[confidence] = quantile
        return quantile.level

    def change_from(self, base: Self, confidence: float, stakes: Stakes, rule: StoppingRule) -> Level:
        exact = np.intersect1d(self._source.sampler.exact_in, base._source.sampler.exact_in)
        sampled = replace(stakes, amount=stakes.amount * ~np.isin(stakes.obligors, exact))
        before, after = base._quantiles[confidence], self._quantiles[confidence]
        change = level_change(base._histogram, before, self._histogram, after, sampled)
        rule.allow(f"the change in VaR at {percent(confidence)}", change.var_allowances)
        rule.allow(f"the change in ES at {percent(confidence)}", change.es_allowances)
        return change.level

    def level_after(self, before: Level, change: Level, own: Level) -> Level:
        """The change is known better than either VaR, so the changed book's is made to agree with it."""
        gap = before.var.value + change.var.value - own.var.value
        if abs(gap) <= 1e-12 * abs(own.var.value):
            return own
        return own.model_copy(update={name: getattr(own, name).shifted(gap) for name in ("var", "economic_capital")})

    def polynomial_shortfall(self, asked: PolynomialShortfall, name: str, rule: StoppingRule) -> Estimate:
        (capital, thin), (coverage,) = self._histogram.polynomial_shortfall(asked), self._source.coverage
        rule.require(name, min(shortness(capital, rule.precision), _MOST_SHORTFALL_RATIO))
        missed = 0.0
        if has_missed(name, coverage, capital, rule):
            missed = -coverage.scale * math.log1p(-min(coverage.unseen_after(rule.scenarios), 0.999))
            capital, thin = self._histogram.polynomial_shortfall(asked, missed)
        rule.allow(name, {"unsampled_tail": missed, "thin_tail": thin})
        return capital

    def deviation(self) -> Estimate:
        return self._histogram.deviation()

    def tail_probability(self, threshold: float) -> Estimate:
        return self._histogram.tail_probability(threshold)

    def curve(self, least_chance: float) -> list[CurvePoint]:
        histogram = self._histogram
        places = histogram.curve_places(least_chance).tolist()
        return [CurvePoint(loss=histogram.highest[at], probability=histogram.chance_above(at)) for at in places]

    def allocation(self, levels: list[Level], seed: int, threads: int) -> Allocation:
        return allocate(self._source.model, self._source.sampler, self._histogram, levels, seed, threads)


def _judge(quantile: Quantile, at: str, rule: StoppingRule) -> None:
    level = quantile.level
    var_ratio, es_ratio = shortness(level.var, rule.precision), shortness(level.es, rule.precision)
    if var_ratio > 1 and es_ratio <= 1 and _is_on_jump(quantile, es_ratio):
        rule.warn_of_jump(at, level.var)
    else:
        rule.require(f"VaR at {at}", min(var_ratio, max(es_ratio, _MOST_VAR_RATIO)))
    thin = _LEAST_TAIL_SIZE / (level.effective_tail_size or 1) if level.es.std_error else 0
    rule.require(f"ES at {at}", max(es_ratio, math.sqrt(thin)))
    if thin > 1:
        detail = (
            f"The tail at {at} rests on about {level.effective_tail_size:.0f} effective scenarios, "
            "which is too few to trust its intervals. Run more scenarios."
        )
        rule.warn("thin_tail", detail)


def _is_on_jump(quantile: Quantile, es_ratio: float) -> bool:
    """No loss lies between the interval's ends; or most of it is one gap, and ES has long since met the precision."""
    var = quantile.level.var
    gap_share = quantile.widest_gap / (var.high - var.low)
    return gap_share > 0.999 or (gap_share > _JUMP_SHARE and es_ratio < _SETTLED_RATIO)
