"""What a run is for, turned into the expectations that it has to estimate well."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.measures.shortfall import polynomial_root
from tailcap.schema.request import PolynomialShortfall

_FAR_THRESHOLDS = 4  # the most that become targets of their own, each of which takes scenarios from the levels
_CLIMBING_SHARE = 0.02  # a target among so small a top share of the pilot's points is still to be climbed to
_SIDE_SENSITIVITY = 0.06  # of figures with no precision to meet: the deviation and tail probabilities
_CLIMBING_SIZE = 10  # effective points, below which a step on the way stands in for such a target
_FAR_RATIO = 1.05  # a threshold this close to the highest level is served by that level's scenarios
_SENSITIVITIES = (0.03, 2)  # bounds, so that no figure is ignored and none near 0 takes the whole plan
_SLOPE_RATIO = 1.5  # VaR's slope is read between tail chances this many times larger and smaller: noise against bias
# A target's twist goes to the loss below which this share of it lies. Further twists serve the rest of ES.
_MAIN_SHARE, _FURTHER_SHARES = 0.15, (0.3, 0.9)
_MAIN_APART, _FURTHER_APART = 1.3, 2.5  # ratios of reaches that earn a new twist, which costs time in every scenario


@dataclass(frozen=True)
class Measures:
    """The risk measures that one stream is to estimate."""

    confidence: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()
    shortfall: PolynomialShortfall | None = None
    touched: Ints | None = None  # the obligors that a what-if changes


@dataclass(frozen=True)
class Estimand:
    """An expectation E[function(L)] that a figure depends on, with each point's part in it."""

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
class Target:
    """A loss in the tail that a figure depends on: a level's VaR, a shortfall risk's root, or a threshold."""

    loss: float
    chance: float  # of reaching it
    scale: float  # how far the figure moves if its expectations are out by a factor of e
    estimands: tuple[Estimand, ...]
    binding: bool  # whether a precision applies to it

    @property
    def share(self) -> Floats:
        share: Floats = np.mean([estimand.share for estimand in self.estimands], axis=0)
        return share


@dataclass
class EmpiricalLaw:
    """A weighted sample of losses, and the targets found in it. Levels come first, in the order asked."""

    loss: Floats
    weight: Floats  # adds up to about 1
    targets: list[Target] = field(default_factory=list)
    spread: Estimand | None = None  # the loss's variance
    climbing: bool = False  # some target lies beyond the sample, and stands for now at a step on the way

    def __post_init__(self) -> None:
        self._order = np.argsort(self.loss)
        self.sorted_loss = self.loss[self._order]
        self._beyond = np.cumsum(self.weight[self._order][::-1])[::-1] - self.weight[self._order]

    @property
    def estimands(self) -> list[Estimand]:
        of_targets = [estimand for target in self.targets for estimand in target.estimands]
        return [*of_targets, self.spread] if self.spread else of_targets

    def quantiles(self, chances: Floats) -> Floats:
        """The losses that are passed with these chances."""
        return self.sorted_loss[np.minimum(np.searchsorted(-self._beyond, -chances), len(self.loss) - 1)]

    def quantile(self, chance: float) -> float:
        return float(self.quantiles(np.array([chance]))[0])

    def share_quantiles(self, estimand: Estimand, shares: Floats) -> Floats:
        """The losses below which these shares of an estimand lie."""
        places = np.searchsorted(np.cumsum(estimand.share[self._order]), shares)
        return self.sorted_loss[np.minimum(places, len(self.loss) - 1)]

    def estimand_of(self, function: Callable[[Floats], Floats], sensitivity: float) -> Estimand | None:
        value = function(self.loss)
        total = float(self.weight @ value)
        if not total > 1e-280:
            return None
        return Estimand(
            function, self.weight * value / total, value / total, float(np.clip(sensitivity, *_SENSITIVITIES))
        )


def find_targets(
    loss: Floats, weight: Floats, measures: Measures, mean: float, ceiling: float, is_law: bool = False
) -> EmpiricalLaw:
    """`is_law` says that the sample is a whole law on a lattice, so that no target lies beyond it."""
    empirical = EmpiricalLaw(loss, weight)
    seen = np.inf if is_law else float(empirical.sorted_loss[int((1 - _CLIMBING_SHARE) * len(loss))])

    def add(target: Target | None, wanted: float) -> None:
        if wanted > seen and seen < ceiling:
            empirical.climbing = True
            step = empirical.estimand_of(lambda x: 1.0 * (x >= seen), 1.0)
            if (
                target is None
                or not target.binding
                or min(estimand.effective_size for estimand in target.estimands) < _CLIMBING_SIZE
            ):
                chance = float(weight @ (loss >= seen))
                estimands = (step,) if step else ()
                target = Target(
                    wanted, chance, target.scale if target else 0.0, estimands, target is not None and target.binding
                )
        if target and target.estimands:
            empirical.targets.append(target)

    for confidence in measures.confidence:
        target = _level_target(empirical, 1 - confidence)
        add(target, target.loss)
    if measures.shortfall:
        target = _shortfall_target(empirical, measures.shortfall)
        add(target, target.loss)
    highest = max((target.loss for target in empirical.targets), default=-np.inf)
    far = sorted(
        (x for x in set(measures.thresholds) if highest * _FAR_RATIO < x < ceiling and x > highest), reverse=True
    )
    for x in far[:: -(-len(far) // _FAR_THRESHOLDS) or 1]:
        add(_threshold_target(empirical, x), x)
    empirical.spread = empirical.estimand_of(lambda x: (x - mean) ** 2, _SIDE_SENSITIVITY)
    return empirical


def _level_target(empirical: EmpiricalLaw, chance: float) -> Target:
    var = empirical.quantile(chance)
    blur = 1e-9 * abs(var)
    above = float(empirical.weight @ (empirical.loss > var + blur))
    on_atom = (chance - above) / float(empirical.weight @ (np.abs(empirical.loss - var) <= blur))
    excess = float(empirical.weight @ np.maximum(empirical.loss - var, 0)) / chance
    rise = empirical.quantile(chance / _SLOPE_RATIO) - empirical.quantile(chance * _SLOPE_RATIO)
    slope = rise / (2 * np.log(_SLOPE_RATIO))
    tail = empirical.estimand_of(
        lambda x: np.where(x > var + blur, 1.0, on_atom * (x >= var - blur)),
        min(slope, 2 * excess) / (abs(var) + 1e-300),
    )
    beyond = empirical.estimand_of(lambda x: np.maximum(x - var - blur, 0), excess / (abs(var + excess) + 1e-300))
    return Target(var, chance, excess, tuple(estimand for estimand in (tail, beyond) if estimand), binding=True)


def _shortfall_target(empirical: EmpiricalLaw, asked: PolynomialShortfall) -> Target:
    root, scale = polynomial_root(empirical.loss, empirical.weight, asked)
    estimand = empirical.estimand_of(
        lambda x: (np.maximum(x - root, 0) / asked.unit) ** asked.gamma, scale / (abs(root) + 1e-300)
    )
    # A root within rounding of the largest loss rests on that loss alone.
    estimand = estimand or empirical.estimand_of(lambda x: 1.0 * (x >= empirical.sorted_loss[-1]), 0)
    assert estimand
    return Target(root, float(empirical.weight @ (estimand.share > 0)), scale, (estimand,), binding=True)


def _threshold_target(empirical: EmpiricalLaw, threshold: float) -> Target:
    estimand = empirical.estimand_of(lambda x: 1.0 * (x > threshold), _SIDE_SENSITIVITY)
    return Target(
        threshold, float(empirical.weight @ (empirical.loss > threshold)), 0.0, (estimand,) if estimand else (), False
    )


def twist_targets(empirical: EmpiricalLaw, ceiling: float, most: int = 5) -> list[tuple[float, float]]:
    """(loss, reach) for a few twists that between them serve every estimand. The reach is counted from the median."""
    median = empirical.quantile(0.5)
    # Each is (loss, how far it must be, as a ratio of reaches, from the twists before it to earn one of its own).
    wanted = [
        (float(empirical.share_quantiles(target.estimands[0], np.array([_MAIN_SHARE]))[0]), _MAIN_APART)
        for target in empirical.targets
    ]
    wanted = [(max(loss, target.loss), ratio) for (loss, ratio), target in zip(wanted, empirical.targets, strict=True)]
    if len(wanted) > most - 1:
        wanted = [sorted(wanted)[i] for i in np.linspace(0, len(wanted) - 1, most - 1).round().astype(int)]
    for target in empirical.targets:
        further = empirical.share_quantiles(target.estimands[-1], np.array(_FURTHER_SHARES))
        wanted += [(loss, _FURTHER_APART) for loss in further.tolist()]
    if empirical.spread:
        loss = float(empirical.share_quantiles(empirical.spread, np.array(_FURTHER_SHARES[-1:]))[0])
        wanted += [(loss, _FURTHER_APART)] if all(loss > other for other, _ in wanted) else []
    reaches: list[float] = []
    for loss, ratio in wanted:
        reach = min(loss, ceiling) - median
        if reach > 1e-9 * abs(median) and all(not 1 / ratio < reach / other < ratio for other in reaches):
            reaches.append(reach)
    return [(median + reach, reach) for reach in sorted(reaches[:most])]
