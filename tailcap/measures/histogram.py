"""Risk figures, each with its interval, from a tally.

With weights w, P(L > x) is estimated by Σ w · 1{L > x} / n. VaR is the least drawn loss at which that is at most 1 − α,
and ES is VaR + Σ w · max(L − VaR, 0) / (n · (1 − α)). Standard errors are the scatter between the 64 replicates, which
is right for lines and for Sobol points alike. Whatever else widens an interval is given by cause, as its allowances.
"""

from dataclasses import dataclass

import numpy as np

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.tally import BINS_PER_BAND, HEAVIEST, HIGHEST, LOWEST, MOMENT, SQUARES, WEIGHT
from tailcap.measures.intervals import ATOM_SHARE, T_95, around, standard_error
from tailcap.measures.shortfall import polynomial_loss, polynomial_root
from tailcap.measures.tally import Tally
from tailcap.schema.request import PolynomialShortfall
from tailcap.schema.result import Estimate, Level

# No sampled expectation is claimed more closely than float32 weights and the ends of a line allow.
_LEAST_ERROR = 5e-5
# On a lumpy law a narrow miss in probability is a wide one in loss, and a side of no width reads as certainty. So
# each side of VaR's interval reaches at least half way to the bound of this many standard errors.
_SURE = 3.7
# Effective scenarios beyond VaR, and beyond a shortfall risk's root, below which their scatter says nothing.
_FEW_IN_TAIL, _FEW_PAST_ROOT = 4, 5
_SUM_ROUNDING = 1e-11  # of a loss: how far apart sums of the same amounts in different orders may be
_ATOM_WIDTH, _ATOM_DRAWS = 1e-6, 3  # a bin this narrow for its loss, and drawn this often, holds one repeated loss
_CURVE_BY_CHANCE, _CURVE_BY_LOSS = 100, 60  # points of the loss curve: its smoothness against the size of a result


@dataclass(frozen=True)
class Quantile:
    """A level's figures, with what the stopping rule and the contributions need to know of its interval."""

    level: Level
    place: int  # the occupied bin that holds VaR
    widest_gap: float  # the longest stretch of the VaR interval in which no loss was seen
    var_allowances: dict[str, float]  # by cause
    es_allowances: dict[str, float]


class Histogram:
    """The occupied bins of a tally, in order of rising loss."""

    def __init__(
        self, tally: Tally, scenarios: int, mean: float, loss_range: tuple[float, float], bounded: bool
    ) -> None:
        self.scenarios, self.mean, self._range, self._bounded = scenarios, mean, loss_range, bounded
        occupied = np.flatnonzero(tally.bins[:, WEIGHT] > 0)
        bins = tally.bins[occupied]
        self.lowest, self.highest, self._heaviest = bins[:, LOWEST], bins[:, HIGHEST], bins[:, HEAVIEST] / scenarios
        self.weight, self._squares = bins[:, WEIGHT] / scenarios, bins[:, SQUARES] / scenarios**2
        self._centre = np.clip(bins[:, MOMENT] / bins[:, WEIGHT], self.lowest, self.highest)
        self.above, self._squares_above = _sum_after(self.weight), _sum_after(self._squares)
        self._ends = np.append(self.highest, max(loss_range[1], self.highest[-1]))
        self._band = occupied // BINS_PER_BAND
        self._bands, self._deviations = tally.bands * (WIDTH / scenarios), tally.squares * (WIDTH / scenarios)
        self._bands_above = _sum_after(self._bands[:, :, WEIGHT])
        # Within a band, each replicate is taken to split its weight as all of them together do.
        last_of_band = np.searchsorted(self._band, self._band, side="right") - 1
        within = self.above - self.above[last_of_band]
        self._band_share = np.clip(within / sums_by(self._band, self.weight)[self._band], 0, 1)
        self._scatter = self._tail_errors()
        self._errors = np.maximum(self._scatter, _LEAST_ERROR * np.minimum(self.above, 1 - self.above))
        # The weight of a typical scenario further out: what the tail would gain if one more landed there.
        self._next_weight = np.minimum(self._squares_above / np.maximum(self.above, 1e-300), 1 / scenarios)
        self._next_weight[-1] = min(self._squares[-1] / self.weight[-1], 1 / scenarios)

    def _tail_errors(self) -> Floats:
        above, own = (part - part.mean(axis=0) for part in (self._bands_above, self._bands[:, :, WEIGHT]))
        a, b, c = ((x * y).sum(axis=0)[self._band] for x, y in ((above, above), (above, own), (own, own)))
        variance = (a + self._band_share * (2 * b + self._band_share * c)) / (WIDTH * (WIDTH - 1))
        errors: Floats = np.sqrt(np.maximum(variance, 0))
        return errors

    def place_of(self, chance: float) -> int:
        """The first bin beyond which no more than `chance` lies."""
        return int(np.searchsorted(-self.above, -chance * (1 + 1e-9)))

    def tail_integral(self, chance: float) -> tuple[float, Floats]:
        """∫ VaR over the worst `chance` of outcomes, which is chance · ES; and, to a constant, each replicate's."""
        place = self.place_of(chance)
        needed = chance - self.above[place]
        taken = min(needed / self.weight[place], 1)
        edge = self.highest[place] + (self._centre[place] - self.highest[place]) * taken
        integral = chance * edge + self.weight[place + 1 :] @ (self._centre[place + 1 :] - edge)
        band, var = self._band[place], self.highest[place] + (self.lowest[place] - self.highest[place]) * taken
        further, own = self._bands[:, band + 1 :].sum(axis=1), self._bands[:, band]
        same_band = np.flatnonzero(self._band == band)
        inside = self.weight[same_band] @ np.maximum(self._centre[same_band] - var, 0) / self.weight[same_band].sum()
        return float(integral), further[:, MOMENT] - var * further[:, WEIGHT] + inside * own[:, WEIGHT]

    def gaps(self, from_chance: float, to_chance: float) -> Floats:
        """The stretches without a loss between neighbouring bins, over this part of the tail."""
        first, last = self.place_of(from_chance), self.place_of(to_chance)
        steps = self.lowest[first + 1 : last + 1] - self.highest[first:last]
        gaps: Floats = steps[steps > _SUM_ROUNDING * abs(self.highest[last])]
        return gaps

    def _var_bounds(self, chance: float, score: float, errors: Floats, unseen: float = 0.0) -> tuple[int, int]:
        """The first and last bin that could hold VaR, to `score` standard errors. One past the end means any loss."""
        place, limit = self.place_of(chance), chance * (1 + 1e-9)
        # As in Wilson's interval, a tail that is too thin is judged by the error that it would have at `chance`.
        thin = self._next_weight * np.maximum(chance - self.above, 0)
        past = np.flatnonzero((self.above + score * np.sqrt(errors**2 + thin) + unseen * chance <= limit)[place:])
        short = np.flatnonzero((self.above - score * errors > limit)[:place])
        return int(short[-1]) + 1 if len(short) else 0, place + int(past[0]) if len(past) else len(self.weight)

    def _var_interval(self, chance: float, unseen: float) -> tuple[int, int, dict[str, float]]:
        """The interval's first and last bin, and how far each cause in turn has moved one of its ends."""
        place, ends = self.place_of(chance), self._ends
        sampled = self._var_bounds(chance, T_95, self._scatter)
        rounded = self._var_bounds(chance, T_95, self._errors)
        first, last = missed = self._var_bounds(chance, T_95, self._errors, unseen)
        sure_first, sure_last = self._var_bounds(chance, _SURE, self._errors, unseen)
        first = min(
            first, int(np.searchsorted(self.lowest, (self.lowest[sure_first] + self.lowest[place]) / 2, "right")) - 1
        )
        last = max(last, int(np.searchsorted(ends, (ends[sure_last] + ends[place]) / 2)))
        stages = {"rounding": rounded, "unsampled_tail": missed, "lumpy_law": (first, last)}
        # Where in its bin an end lies is not known, so the interval takes in the whole bin.
        widths = np.append(self.highest - self.lowest, 0)
        allowances = {"bin_width": float(widths[list(sampled)].max())}
        for (cause, (lower, upper)), (low, high) in zip(stages.items(), [sampled, *stages.values()], strict=False):
            allowances[cause] = float(max(self.lowest[low] - self.lowest[lower], ends[upper] - ends[high]))
        return first, last, allowances

    def quantile(self, confidence: float, missed: float = 0.0, unseen: float = 0.0) -> Quantile:
        """VaR and ES. A sampler may have missed the share `unseen` of the tail, and the amount `missed` of ES."""
        chance = 1 - confidence
        place = self.place_of(chance)
        first, last, var_allowances = self._var_interval(chance, unseen)
        low, high = float(self.lowest[first]), float(self._ends[last])
        if high - low <= _SUM_ROUNDING * abs(high):  # one atom
            var_allowances = {}
            low = high = float(self.highest[place])
        upper = (self._centre[place] - self.lowest[place]) / max(self.highest[place] - self.lowest[place], 1e-300)
        nearer_low = self.above[place] + self.weight[place] * upper <= chance
        value = float(np.clip((self.lowest if nearer_low else self.highest)[place], low, high))
        var = Estimate(value=value, std_error=(high - low) / (2 * T_95), low=low, high=high)

        tail, error = self.above[place], self._errors[place]
        reached = self.weight[place] + tail
        tail_size = float(reached**2 / (self._squares[place] + self._squares_above[place]))
        integral, replicates = self.tail_integral(chance)
        blur = float(self.highest[place] - self._centre[place]) * min(self.weight[place] / chance, 1)
        shortfall = max(integral / chance, value)
        scatter = standard_error(replicates) / chance
        es_error = claimed_error(scatter, shortfall - value)
        es = around(shortfall, es_error, blur if low < high else 0.0)
        # When a few scenarios are the whole tail, their scatter says nothing, and ES is only known to be above VaR.
        least = low if tail_size < _FEW_IN_TAIL else max(es.low, low)
        es_allowances = {
            "rounding": T_95 * (es_error - scatter),
            "bin_width": blur * (low < high),
            "thin_tail": es.low - least,
            "var_interval": high - es.high - missed,
        }
        es = es.model_copy(update={"low": least, "high": max(es.high + missed, high)})
        es.std_error = es.std_error or (es.high - es.low) / (2 * T_95)
        level = Level(
            confidence=confidence,
            var=var,
            es=es,
            economic_capital=var.shifted(-self.mean),
            variance_gain=float(tail * (1 - tail) / (self.scenarios * error**2)) if error > 1e-9 * tail > 0 else None,
            effective_tail_size=tail_size,
            largest_weight_share=float(self._heaviest[place:].max() / reached),
        )
        gaps = self.lowest[first + 1 : last + 1] - self.highest[first:last][: len(self.weight) - first - 1]
        return Quantile(level, place, float(gaps.max(initial=0)), var_allowances, es_allowances)

    def is_repeated(self, place: int) -> bool:
        """Whether a bin is one loss that was drawn many times."""
        width, repeats = self.highest[place] - self.lowest[place], self.weight[place] ** 2 / self._squares[place]
        return bool(width <= _ATOM_WIDTH * abs(self.highest[place]) and repeats >= _ATOM_DRAWS)

    def is_atom(self, place: int, chance: float) -> bool:
        """Whether a bin is one loss that holds a real share of the tail."""
        return self.is_repeated(place) and bool(self.weight[place] >= ATOM_SHARE * chance)

    def chance_above(self, place: int) -> Estimate:
        """P(L > x) for x just above a bin; a place of -1 is below them all."""
        if place < 0:
            return Estimate(value=1, std_error=0, low=max(0, 1 - 3 / self.scenarios), high=1)
        value, error = min(float(self.above[place]), 1.0), float(self._errors[place])
        error = claimed_error(error, value)
        lift = T_95**2 * float(self._next_weight[place]) / 2
        high = min(value + lift + float(np.hypot(T_95 * error, lift)), 1.0)
        return Estimate(value=value, std_error=error or lift / T_95, low=max(value - T_95 * error, 0), high=high)

    def tail_probability(self, threshold: float) -> Estimate:
        """The tally has a bin edge at `just_above(threshold)`."""
        edge = just_above(threshold, self._range)
        if self._bounded and not self._range[0] < edge <= self._range[1]:
            return Estimate.exact(float(edge <= self._range[0]))
        return self.chance_above(int(np.searchsorted(self.lowest, edge)) - 1)

    def curve_places(self, least_chance: float) -> Ints:
        """Bins spread evenly in log probability, and in loss, down to `least_chance`."""
        last = min(self.place_of(least_chance), max(len(self.weight) - 2, 0))
        by_chance = np.searchsorted(-self.above, -np.geomspace(0.999, least_chance, _CURVE_BY_CHANCE))
        by_loss = np.searchsorted(
            self.highest, np.linspace(self.highest[by_chance[0]], self.highest[last], _CURVE_BY_LOSS)
        )
        return np.unique(np.minimum(np.concatenate([by_chance, by_loss]), last))

    def deviation(self) -> Estimate:
        variance, error = float(self._deviations.mean()), standard_error(self._deviations)
        if variance <= (1e-12 * self.mean) ** 2:
            return Estimate.exact(0.0)
        value, error = float(np.sqrt(variance)), claimed_error(error, variance)
        low, high = (float(np.sqrt(max(variance + side * T_95 * error, 0))) for side in (-1, 1))
        return Estimate(value=value, std_error=error / (2 * value), low=low, high=high)

    def polynomial_shortfall(self, asked: PolynomialShortfall, missed: float = 0.0) -> tuple[Estimate, float]:
        """The capital, and how far its upper end is raised for a thin tail."""
        capital, scale = polynomial_root(self._centre, self.weight, asked)
        size = self._bands.shape[1]
        value = sums_by(self._band, self.weight * polynomial_loss(self._centre, capital, asked), size)
        per_weight = value / np.maximum(sums_by(self._band, self.weight, size), 1e-300) / asked.level
        estimate = around(capital, scale * standard_error(self._bands[:, :, WEIGHT] @ per_weight))
        # With only a few scenarios past the root, the true one may lie anywhere beyond them.
        past = self._centre >= capital
        few = self.weight[past].sum() ** 2 < _FEW_PAST_ROOT * self._squares[past].sum() or not past.any()
        high = max(estimate.high + missed, self._range[1] if few else -np.inf)
        return estimate.model_copy(update={"high": high}), high - (estimate.high + missed)


def just_above(loss: float, loss_range: tuple[float, float]) -> float:
    """Above `loss` by more than the rounding in a sum that should equal it."""
    return loss + 1e-12 * abs(loss) + 1e-15 * (loss_range[1] - loss_range[0]) + 1e-300


def _sum_after(values: Floats) -> Floats:
    """Along the last axis, the sum of the entries after each, added from the far end so that a thin tail survives."""
    sums = np.zeros_like(values)
    sums[..., :-1] = np.cumsum(values[..., :0:-1], axis=-1)[..., ::-1]
    return sums


def claimed_error(scatter: float, expectation: float) -> float:
    """The standard error of an expectation whose replicates have this scatter."""
    return max(scatter, _LEAST_ERROR * abs(expectation))
