"""Reading a run's tallies: its figures so far, their warnings, and how many scenarios it still needs."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tailcap.engine.findings import Findings, percent, shortness
from tailcap.engine.streams import BASE, MAIN, Sight, Stream, shortfall_role
from tailcap.inputs.changes import Books, Stakes
from tailcap.measures.differences import level_change
from tailcap.measures.sampled_law import Quantile, SampledLaw
from tailcap.schema.base import Notice
from tailcap.schema.request import PolynomialShortfall, Request
from tailcap.schema.result import Estimate

# Figures with no precision of their own get a looser one, for as many modelled seconds as they are worth.
_DEVIATION_PRECISION, _DEVIATION_SECONDS = 3.0, 0.1
_CHANGE_PRECISION, _CHANGE_SECONDS = 10.0, 5.0
_PATIENCE_SECONDS = 60.0  # for a plan to reach the part of the tail that it neglects
_LEAST_TAIL_SIZE = 30
# Two rare names that default together may be in no scenario at all. ES gets this share of the precision for them.
_COINCIDENCE = 0.02
_OVERSHOOT = 1.15  # aiming past the precision means that few runs stop on a lucky error bar


class Reading:
    """`wanted` is the forecast count of scenarios, and equals `scenarios` when the run may stop."""

    def __init__(
        self, streams: Mapping[str, Stream], laws: Mapping[str, SampledLaw], request: Request, books: Books
    ) -> None:
        self._request, self._streams, self.law = request, streams, laws[MAIN]
        self.scenarios = self.wanted = self.law.scenarios
        self._cost = sum(stream.sampler.cost for stream in streams.values())
        self.findings = found = Findings([], self.law.deviation(), {})
        self._quantiles = [self._quantile(MAIN, self.law, confidence) for confidence in request.confidence]
        found.levels = [quantile.level for quantile in self._quantiles]
        self._wish(shortness(found.deviation, _DEVIATION_PRECISION * request.precision), _DEVIATION_SECONDS)
        if BASE in laws:
            self._compare_with(laws[BASE], books.stakes)
        for number, asked in enumerate(request.shortfall_risk):
            if isinstance(asked, PolynomialShortfall):
                found.shortfalls[number] = self._shortfall(number, laws[shortfall_role(number)], asked)

    def _need(self, name: str, ratio: float) -> None:
        if ratio > 1:
            self.findings.unmet.append(name)
            self._wish(ratio, math.inf)

    def _wish(self, ratio: float, seconds: float) -> None:
        if ratio > 1:
            wanted = min(self.scenarios * _OVERSHOOT * min(ratio, 1e6) ** 2, seconds / self._cost)
            self.wanted = max(self.wanted, int(wanted))

    def _has_missed(self, name: str, sight: Sight, figure: Estimate) -> bool:
        """Whether the part of an aim that the run has probably not reached yet is large enough to matter."""
        harmless = max(figure.std_error, 0.1 * self._request.precision * abs(figure.value))
        unseen = sight.unseen_after(self.scenarios)
        if unseen * sight.scale <= harmless:
            return False
        enough = next((2**k for k, share in enumerate(sight.unseen) if share * sight.scale <= harmless), math.inf)
        if enough * self._cost <= _PATIENCE_SECONDS:
            self.wanted = max(self.wanted, int(enough))
        self.findings.unmet.append(name)
        detail = (
            f"About {unseen:.1%} of the tail behind {name} lies where this method seldom samples, and a run of "
            f"{self.scenarios:,} scenarios has probably missed it. The interval is widened for that. "
            "Run more scenarios, or use auto."
        )
        self.findings.warnings.append(Notice(code="missed_region", detail=detail))
        return True

    def _quantile(self, role: str, law: SampledLaw, confidence: float) -> Quantile:
        request, at = self._request, f"{percent(confidence)}{' in the base book' * (role == BASE)}"
        stream = self._streams[role]
        sight = stream.fit.sights[sorted(request.confidence).index(confidence)]
        unseen = sight.unseen_after(self.scenarios)
        quantile = law.quantile(confidence)
        missed = self._has_missed(f"the figures at {at}", sight, quantile.level.es)
        doubt = unseen * sight.scale
        if stream.sampler.counted and law.could_lose_more:
            doubt += _COINCIDENCE * request.precision * abs(quantile.level.es.value)
        if doubt and not missed:
            quantile = law.quantile(confidence, doubt)
        level = quantile.level
        var_ratio, es_ratio = shortness(level.var, request.precision), shortness(level.es, request.precision)
        if var_ratio > 1 and es_ratio <= 1 and _is_on_jump(quantile, es_ratio):
            detail = (
                f"VaR at {at} sits on a jump of the loss distribution: it is near {level.var.low:.8g} or near "
                f"{level.var.high:.8g}, with hardly any loss in between, so its interval cannot shrink. "
                "ES is unaffected."
            )
            self.findings.warnings.append(Notice(code="var_on_jump", detail=detail))
        else:
            # An interval that spans jumps narrows in steps, so its width foretells little.
            self._need(f"VaR at {at}", min(var_ratio, max(es_ratio, 1.5)))
        thin = _LEAST_TAIL_SIZE / (level.effective_tail_size or 1) if level.es.std_error else 0
        self._need(f"ES at {at}", max(es_ratio, math.sqrt(thin)))
        if thin > 1:
            detail = (
                f"The tail at {at} rests on about {level.effective_tail_size:.0f} effective scenarios, "
                "which is too few to trust its intervals. Run more scenarios."
            )
            self.findings.warnings.append(Notice(code="thin_tail", detail=detail))
        return law.quantile(confidence, doubt, unseen) if missed else quantile

    def _shortfall(self, number: int, law: SampledLaw, asked: PolynomialShortfall) -> Estimate:
        name, sight = f"shortfall risk {number + 1}", self._streams[shortfall_role(number)].fit.sights[0]
        capital = law.polynomial_shortfall(asked)
        self._need(name, min(shortness(capital, self._request.precision), 4))
        if not self._has_missed(name, sight, capital):
            return capital
        return law.polynomial_shortfall(
            asked, -sight.scale * math.log1p(-min(sight.unseen_after(self.scenarios), 0.999))
        )

    def _compare_with(self, base: SampledLaw, stakes: Stakes) -> None:
        exact = np.intersect1d(self._streams[MAIN].sampler.exact_in, self._streams[BASE].sampler.exact_in)
        sampled = replace(stakes, amount=stakes.amount * ~np.isin(stakes.obligors, exact))
        found, precision = self.findings, self._request.precision
        for number, after in enumerate(self._quantiles):
            before = self._quantile(BASE, base, after.level.confidence)
            change = level_change(base, before, self.law, after, sampled)
            found.base.append(before.level)
            found.change.append(change)
            # The change is known better than either VaR, so the changed book's is made to agree with it.
            gap = before.level.var.value + change.var.value - after.level.var.value
            if abs(gap) > 1e-12 * abs(after.level.var.value):
                moved = {name: getattr(after.level, name).shifted(gap) for name in ("var", "economic_capital")}
                found.levels[number] = after.level.model_copy(update=moved)
            self._wish(shortness(change.es, _CHANGE_PRECISION * precision), _CHANGE_SECONDS)


def _is_on_jump(quantile: Quantile, es_ratio: float) -> bool:
    """No loss lies between the interval's ends; or most of it is one gap, and ES has long since met the precision."""
    var = quantile.level.var
    gap_share = quantile.widest_gap / (var.high - var.low)
    return gap_share > 0.999 or (gap_share > 0.6 and es_ratio < 0.25)
