"""PDs and r2 under one Gaussian factor, with their intervals."""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.analyses.calibration.intervals import DROP_AT_NO_EVENTS, allowed_drop, estimate
from tailcap.analyses.calibration.likelihood import MAX_SLOPE, Evaluation, Likelihood
from tailcap.arrays import Floats
from tailcap.schema.estimate import Estimate

_STARTING_SLOPES = (0.15, 0.7)  # r2 of 0.02 and 0.33, since a short history can have two peaks
_OFF_ZERO = 0.1  # a slope of 0 is always stationary, so no search for the slope may start there
_TIE = 1e-6
_FARTHEST_THRESHOLD = 8.0  # a PD of 6e-16
_ROOT_TOLERANCE, _MAX_ROOT_STEPS = 1e-4, 40


class GaussianFit:
    """The maximum of the likelihood. At least one rating must have both defaults and survivors.

    A rating that lacks either is likeliest at a PD of 0 or 1, where it drops out of the likelihood.
    """

    def __init__(self, obligors: Floats, defaults: Floats) -> None:
        self._obligors, self._defaults = obligors, defaults
        self._rates = defaults.sum(axis=0) / obligors.sum(axis=0)
        self._mixed = [int(rating) for rating in np.flatnonzero((self._rates > 0) & (self._rates < 1))]
        self._likelihood = self._likelihood_of(self._mixed)
        self._drop = allowed_drop(int(obligors[:, self._mixed].any(axis=1).sum()))
        pooled = ndtri(self._rates[self._mixed])
        peaks = [self._likelihood.maximum(np.append(pooled, slope)) for slope in _STARTING_SLOPES]
        peak = max(peaks, key=lambda found: found.value)
        self._independent = self._likelihood.at(np.append(pooled, 0.0))
        self.best = self._independent if self._independent.value > peak.value - _TIE else peak

    @property
    def conditional_pds(self) -> Floats:
        """By period and rating, at the likeliest value of each period's factor."""
        thresholds, slope = self.best.point[:-1], self.best.point[-1]
        pds: Floats = np.tile(self._rates, (len(self._obligors), 1))
        pds[:, self._mixed] = ndtr(thresholds * math.hypot(1, slope) + slope * self.best.factors[:, None])
        return pds

    @cached_property
    def r2(self) -> Estimate:
        index, floor = len(self._mixed), self.best.value - self._drop
        low = 0.0 if self._independent.value >= floor else self._limit(index, 0.0)
        high = self._limit(index, MAX_SLOPE)
        value, low, top = (float(slope**2 / (1 + slope**2)) for slope in (self.best.point[-1], low, high))
        return estimate(value, low, 1.0 if high == MAX_SLOPE else top)

    def pd(self, rating: int) -> Estimate:
        if rating not in self._mixed:
            return self._pd_at_edge(rating)
        index = self._mixed.index(rating)
        low, high = (self._limit(index, side * _FARTHEST_THRESHOLD) for side in (-1, 1))
        return estimate(float(ndtr(self.best.point[index])), float(ndtr(low)), float(ndtr(high)))

    def _pd_at_edge(self, rating: int) -> Estimate:
        rate = float(self._rates[rating])
        edge = _FARTHEST_THRESHOLD if rate else -_FARTHEST_THRESHOLD
        guess = math.copysign(ndtri(1 / (2 + self._obligors[:, rating].sum())), edge)
        likelihood, start = self._likelihood_of([rating, *self._mixed]), np.append(edge, self.best.point)
        drop = max(self._drop, DROP_AT_NO_EVENTS)
        limit = float(ndtr(_crossing(likelihood, start, self.best.value, drop, 0, guess, -edge)))
        return estimate(rate, min(rate, limit), max(rate, limit))

    def _limit(self, index: int, bound: float) -> float:
        centre = float(self.best.point[index])
        variance = abs(np.linalg.pinv(self.best.hessian)[index, index])
        reach = min(math.sqrt(2 * self._drop * variance), 0.5, 0.9 * abs(bound - centre))
        guess = centre + math.copysign(reach, bound - centre)
        return _crossing(self._likelihood, self.best.point, self.best.value, self._drop, index, guess, bound)

    def _likelihood_of(self, ratings: list[int]) -> Likelihood:
        return Likelihood(self._obligors[:, ratings], self._defaults[:, ratings])


def _crossing(
    likelihood: Likelihood, peak: Floats, height: float, drop: float, index: int, guess: float, bound: float
) -> float:
    """Where the profile of one coordinate has fallen by `drop` on its way from the peak to `bound`; else `bound`.

    Newton's method on the root of the fall, which is nearly straight, kept inside a bracket.
    """
    inside, outside, bracketed, start = float(peak[index]), bound, False, peak
    for _ in range(_MAX_ROOT_STEPS):
        found = _profile(likelihood, start, index, guess)
        root = math.sqrt(max(height - found.value, 0))
        miss = math.sqrt(drop) - root
        if abs(miss) < _ROOT_TOLERANCE or (miss > 0 and guess == bound):
            break
        if miss > 0:
            inside = guess
        else:
            outside, bracketed = guess, True
        start, gradient = found.point, float(found.gradient[index])
        guess = guess - 2 * root * miss / gradient if gradient else math.inf
        if not min(inside, outside) < guess < max(inside, outside):
            guess = (inside + outside) / 2 if bracketed else bound
    return guess


def _profile(likelihood: Likelihood, near: Floats, index: int, value: float) -> Evaluation:
    start = near.copy()
    start[-1] = start[-1] if start[-1] > _OFF_ZERO / 10 else _OFF_ZERO
    start[index] = value
    return likelihood.maximum(start, held=index)
