"""CreditRisk+ on the same counts: Poisson defaults whose intensities move with one gamma factor of mean 1."""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammaln, xlogy

from tailcap.analyses.calibration.intervals import allowed_drop, estimate
from tailcap.arrays import Floats
from tailcap.schema.estimate import Estimate

MAX_VARIANCE = 1e3  # the most that a model takes
_GRID = np.append(0, np.geomspace(1e-6, MAX_VARIANCE, 19))
_TIE = 1e-6
_MAX_STEPS = 100
_STIRLING_SHAPE = 1e3  # from here on the next term of the series is below 1e-11


def fit_gamma(obligors: Floats, defaults: Floats) -> tuple[Estimate, Floats, float]:
    """The factor's variance, each rating's intensity and the log-likelihood, at its maximum."""
    seen = defaults.sum(axis=0) > 0
    obligors, defaults = obligors[:, seen], defaults[:, seen]

    def height(variance: float) -> float:
        return _profile(obligors, defaults, variance)[0]

    heights = np.array([height(variance) for variance in _GRID])
    top = int(heights.argmax())
    around = _GRID[max(top - 1, 0)], _GRID[min(top + 1, len(_GRID) - 1)]
    found = minimize_scalar(lambda v: -height(v), bounds=around, options={"xatol": 1e-7 * around[1]})
    variance = 0.0 if heights[0] > -found.fun - _TIE else float(found.x)
    intensities = np.zeros(len(seen))
    peak, intensities[seen] = _profile(obligors, defaults, variance)
    floor = peak - allowed_drop(int(obligors.any(axis=1).sum()))
    low, high = (
        float(end if at_end >= floor else brentq(lambda v: height(v) - floor, variance, end, rtol=1e-7))
        for end, at_end in ((0, heights[0]), (MAX_VARIANCE, heights[-1]))
    )
    return estimate(variance, low, high), intensities, peak


def _profile(obligors: Floats, defaults: Floats, variance: float) -> tuple[float, Floats]:
    """The best log-likelihood at this variance, and its intensities. It is concave in their logs."""
    by_period, by_rating = defaults.sum(axis=1), defaults.sum(axis=0)
    intensities = by_rating / obligors.sum(axis=0)
    for _ in range(_MAX_STEPS):
        means = obligors * intensities
        damping = 1 + variance * means.sum(axis=1)
        factors = (1 + variance * by_period) / damping  # the mean of each period's, given its counts
        fitted = factors @ means
        information = np.diag(fitted) - (means.T * (variance * factors / damping)) @ means
        step = np.linalg.lstsq(information, by_rating - fitted, rcond=1e-15)[0]
        if step @ (by_rating - fitted) < 1e-10:
            break
        intensities = intensities * np.exp(step / max(1, 2 * np.abs(step).max()))
    means = obligors * intensities
    height = (xlogy(defaults, means) - gammaln(defaults + 1)).sum()
    if not variance:
        return float(height - means.sum()), intensities
    shape = 1 / variance
    height += _log_rising(shape, by_period).sum()
    return float(height - (by_period + shape) @ np.log1p(variance * means.sum(axis=1))), intensities


def _log_rising(shape: float, counts: Floats) -> Floats:
    """log Γ(k + n) / (Γ(k) kⁿ). For a large k the difference of two log-gammas would be mostly rounding."""
    if shape < _STIRLING_SHAPE:
        return np.asarray(gammaln(shape + counts) - gammaln(shape) - counts * math.log(shape))
    leading = (shape + counts - 0.5) * np.log1p(counts / shape) - counts
    return np.asarray(leading - counts / (12 * shape * (shape + counts)))
