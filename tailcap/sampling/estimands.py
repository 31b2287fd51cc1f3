"""What a run is for, turned into the expectations that it has to estimate well."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tailcap.arrays import Floats
from tailcap.measures.shortfall import polynomial_root
from tailcap.schema.request import PolynomialShortfall

_FAR_THRESHOLDS = 4
_CLIMBING_SHARE = 0.02
_SIDE_SENSITIVITY = 0.06  # of figures with no precision to meet: the deviation and tail probabilities


@dataclass(frozen=True)
class Aims:
    confidence: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()
    shortfall: PolynomialShortfall | None = None


@dataclass(frozen=True)
class Need:
    """An expectation E[function(L)], as a weighted sample sees it."""

    function: Callable[[Floats], Floats]
    share: Floats  # each point's share of the expectation
    value: Floats  # function(L) over the expectation
    sensitivity: float  # the figure's relative error for a relative error of 1 in the expectation

    def second_moment(self, weights: Floats) -> float:
        """Of one scenario's relative estimate, under a scheme that gives the points these weights."""
        return float(self.share @ (self.value * weights))

    @property
    def effective_size(self) -> float:
        return 1 / float(self.share @ self.share)


@dataclass(frozen=True)
class Peak:
    """One place in the tail that the run aims at."""

    loss: float
    chance: float  # of reaching it
    scale: float  # how far the figure moves if its expectations are out by a factor of e
    needs: tuple[Need, ...]
    binding: bool  # whether a precision applies to it

    @property
    def share(self) -> Floats:
        share: Floats = np.mean([need.share for need in self.needs], axis=0)
        return share


@dataclass
class Outlook:
    """A weighted sample of losses, read for some aims. Levels come first among the peaks, in the order asked."""

    loss: Floats
    weight: Floats  # adds up to about 1
    peaks: list[Peak] = field(default_factory=list)
    spread: Need | None = None
    climbing: bool = False  # some aim lies beyond the sample, and its peak is only a step on the way

    def __post_init__(self) -> None:
        self._order = np.argsort(self.loss)
        self.sorted_loss = self.loss[self._order]
        self._beyond = np.cumsum(self.weight[self._order][::-1])[::-1] - self.weight[self._order]

    @property
    def needs(self) -> list[Need]:
        return [need for peak in self.peaks for need in peak.needs] + ([self.spread] if self.spread else [])

    def quantiles(self, chances: Floats) -> Floats:
        """The losses that are passed with these chances."""
        return self.sorted_loss[np.minimum(np.searchsorted(-self._beyond, -chances), len(self.loss) - 1)]

    def quantile(self, chance: float) -> float:
        return float(self.quantiles(np.array([chance]))[0])

    def share_quantiles(self, need: Need, shares: Floats) -> Floats:
        """The losses below which these shares of a need lie."""
        places = np.searchsorted(np.cumsum(need.share[self._order]), shares)
        return self.sorted_loss[np.minimum(places, len(self.loss) - 1)]

    def need(self, function: Callable[[Floats], Floats], sensitivity: float) -> Need | None:
        value = function(self.loss)
        total = float(self.weight @ value)
        if not total > 1e-280:
            return None
        return Need(function, self.weight * value / total, value / total, float(np.clip(sensitivity, 0.03, 2)))


def read_outlook(
    loss: Floats, weight: Floats, aims: Aims, mean: float, ceiling: float, is_law: bool = False
) -> Outlook:
    """`is_law` says that the sample is a whole law on a lattice, so that no aim lies beyond it."""
    outlook = Outlook(loss, weight)
    seen = np.inf if is_law else float(outlook.sorted_loss[int((1 - _CLIMBING_SHARE) * len(loss))])

    def add(peak: Peak | None, aim: float) -> None:
        if aim > seen and seen < ceiling:
            outlook.climbing = True
            step = outlook.need(lambda x: 1.0 * (x >= seen), 1.0)
            if peak is None or not peak.binding or min(need.effective_size for need in peak.needs) < 10:
                chance = float(weight @ (loss >= seen))
                needs = (step,) if step else ()
                peak = Peak(aim, chance, peak.scale if peak else 0.0, needs, peak is not None and peak.binding)
        if peak and peak.needs:
            outlook.peaks.append(peak)

    for confidence in aims.confidence:
        peak = _level_peak(outlook, 1 - confidence)
        add(peak, peak.loss)
    if aims.shortfall:
        peak = _shortfall_peak(outlook, aims.shortfall)
        add(peak, peak.loss)
    highest = max((peak.loss for peak in outlook.peaks), default=-np.inf)
    far = sorted((x for x in set(aims.thresholds) if highest * 1.05 < x < ceiling and x > highest), reverse=True)
    for x in far[:: -(-len(far) // _FAR_THRESHOLDS) or 1]:
        add(_threshold_peak(outlook, x), x)
    outlook.spread = outlook.need(lambda x: (x - mean) ** 2, _SIDE_SENSITIVITY)
    return outlook


def _level_peak(outlook: Outlook, chance: float) -> Peak:
    var = outlook.quantile(chance)
    blur = 1e-9 * abs(var)
    above = float(outlook.weight @ (outlook.loss > var + blur))
    on_atom = (chance - above) / float(outlook.weight @ (np.abs(outlook.loss - var) <= blur))
    excess = float(outlook.weight @ np.maximum(outlook.loss - var, 0)) / chance
    slope = (outlook.quantile(chance / 1.5) - outlook.quantile(chance * 1.5)) / (2 * np.log(1.5))
    tail = outlook.need(
        lambda x: np.where(x > var + blur, 1.0, on_atom * (x >= var - blur)),
        min(slope, 2 * excess) / (abs(var) + 1e-300),
    )
    beyond = outlook.need(lambda x: np.maximum(x - var - blur, 0), excess / (abs(var + excess) + 1e-300))
    return Peak(var, chance, excess, tuple(need for need in (tail, beyond) if need), binding=True)


def _shortfall_peak(outlook: Outlook, asked: PolynomialShortfall) -> Peak:
    root, scale = polynomial_root(outlook.loss, outlook.weight, asked)
    need = outlook.need(lambda x: (np.maximum(x - root, 0) / asked.unit) ** asked.gamma, scale / (abs(root) + 1e-300))
    # A root within rounding of the largest loss rests on that loss alone.
    need = need or outlook.need(lambda x: 1.0 * (x >= outlook.sorted_loss[-1]), 0)
    assert need
    return Peak(root, float(outlook.weight @ (need.share > 0)), scale, (need,), binding=True)


def _threshold_peak(outlook: Outlook, threshold: float) -> Peak:
    need = outlook.need(lambda x: 1.0 * (x > threshold), _SIDE_SENSITIVITY)
    return Peak(threshold, float(outlook.weight @ (outlook.loss > threshold)), 0.0, (need,) if need else (), False)


def twist_targets(outlook: Outlook, ceiling: float, most: int = 5) -> list[tuple[float, float]]:
    """(loss, reach) for a few twists that between them serve every need. The reach is counted from the median."""
    median = outlook.quantile(0.5)
    # Each is (loss, how far it must be, as a ratio of reaches, from the twists before it to earn one of its own).
    wanted = [(float(outlook.share_quantiles(peak.needs[0], np.array([0.15]))[0]), 1.3) for peak in outlook.peaks]
    wanted = [(max(loss, peak.loss), ratio) for (loss, ratio), peak in zip(wanted, outlook.peaks, strict=True)]
    if len(wanted) > most - 1:
        wanted = [sorted(wanted)[i] for i in np.linspace(0, len(wanted) - 1, most - 1).round().astype(int)]
    for peak in outlook.peaks:
        wanted += [(loss, 2.5) for loss in outlook.share_quantiles(peak.needs[-1], np.array([0.3, 0.9])).tolist()]
    if outlook.spread:
        loss = float(outlook.share_quantiles(outlook.spread, np.array([0.9]))[0])
        wanted += [(loss, 2.5)] if all(loss > other for other, _ in wanted) else []
    reaches: list[float] = []
    for loss, ratio in wanted:
        reach = min(loss, ceiling) - median
        if reach > 1e-9 * abs(median) and all(not 1 / ratio < reach / other < ratio for other in reaches):
            reaches.append(reach)
    return [(median + reach, reach) for reach in sorted(reaches[:most])]
