"""The likelihood of default counts under one Gaussian factor, and its maximum.

Given the factor z of a period, an obligor defaults with probability Φ(c √(1 + s²) + s z), where Φ(c) is its PD and
s² / (1 + s²) is r2. A point is each rating's threshold c and then the slope s. The likelihood is even in s, so r2 = 0
is no edge for the search.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, log_ndtr

from tailcap.arrays import Floats

MAX_R2 = 0.95  # beyond it a period's likelihood is nearly a step in the factor, which the nodes do not resolve
MAX_SLOPE = math.sqrt(MAX_R2 / (1 - MAX_R2))
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_SPAN_DROP = 23.0  # the integral covers all where the integrand is above e⁻²³, or 1e-10, of its peak
_NEGLIGIBLE_GAIN = 1e-8
_LONGEST_STEP = 1.0
_MAX_STEPS, _MAX_HALVINGS = 60, 12


@dataclass(frozen=True)
class Evaluation:
    """The log-likelihood at a point, with its derivatives."""

    point: Floats
    value: float
    gradient: Floats
    hessian: Floats
    factors: Floats  # the likeliest value of each period's factor


class Likelihood:
    def __init__(self, obligors: Floats, defaults: Floats) -> None:
        survivors = obligors - defaults
        self._defaults, self._survivors = defaults[:, None, :], survivors[:, None, :]
        self._constant = float((gammaln(obligors + 1) - gammaln(defaults + 1) - gammaln(survivors + 1)).sum())
        self._modes: Floats = np.zeros((len(obligors), 1))  # each search for them starts from the last

    def at(self, point: Floats) -> Evaluation:
        thresholds, slope = point[:-1], float(point[-1])
        stretch = math.hypot(1, slope)
        z, widths = self._nodes(thresholds * stretch, slope)
        logs, first, second = self._given(thresholds * stretch, slope, z)
        peak = logs.max(axis=1, keepdims=True)
        weights = widths * np.exp(logs - peak)
        mass = weights.sum(axis=1, keepdims=True)
        weights /= mass
        value = float((peak + np.log(mass) - _LOG_ROOT_2PI).sum()) + self._constant

        # Louis's identity: the Hessian is the mean of that given the factor, plus the variance of the score.
        by_slope = thresholds * slope / stretch + z[:, :, None]
        scores = np.concatenate([first * stretch, (first * by_slope).sum(axis=2, keepdims=True)], axis=2)
        mean_scores = np.einsum("tn,tnp->tp", weights, scores)
        spread = (scores - mean_scores[:, None, :]) * np.sqrt(weights)[:, :, None]
        hessian = np.einsum("tnp,tnq->pq", spread, spread)
        mean_first, mean_second, mean_cross, mean_square = (
            np.einsum("tn,tnr->r", weights, term) for term in (first, second, second * by_slope, second * by_slope**2)
        )
        hessian[:-1, :-1] += np.diag(mean_second * stretch**2)
        cross = mean_cross * stretch + mean_first * slope / stretch
        hessian[:-1, -1] += cross
        hessian[-1, :-1] += cross
        hessian[-1, -1] += (mean_square + mean_first * thresholds / stretch**3).sum()
        return Evaluation(point, value, mean_scores.sum(axis=0), hessian, self._modes[:, 0])

    def maximum(self, start: Floats, held: int | None = None) -> Evaluation:
        """By Newton's method, with the coordinate `held` left as it starts."""
        best = self.at(start)
        for _ in range(_MAX_STEPS):
            free = np.arange(len(start)) != held
            free[-1] &= not (best.point[-1] >= MAX_SLOPE and best.gradient[-1] > 0)
            if not free.any():
                break
            curvatures, axes = np.linalg.eigh(best.hessian[np.ix_(free, free)])
            step = np.zeros(len(start))
            step[free] = axes @ (best.gradient[free] @ axes / np.maximum(np.abs(curvatures), 1e-9))  # always uphill
            if step @ best.gradient < _NEGLIGIBLE_GAIN:
                break
            better = self._along(best, step / max(1, np.abs(step).max() / _LONGEST_STEP))
            if better is None:
                break
            best = better
        return best

    def _along(self, origin: Evaluation, step: Floats) -> Evaluation | None:
        for halvings in range(_MAX_HALVINGS):
            point = origin.point + step / 2**halvings
            point[-1] = min(abs(point[-1]), MAX_SLOPE)
            if (trial := self.at(point)).value > origin.value:
                return trial
            if step @ origin.gradient < 1e-12 * abs(self._constant):  # the gain is lost in rounding
                break
        return None

    def _given(self, intercepts: Floats, slope: float, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The log of the integrand by period and node, and each rating's two derivatives of it in the probit."""
        probit = intercepts + slope * z[:, :, None]
        log_tail = log_ndtr(-np.abs(probit))
        log_rest = np.log1p(-np.exp(log_tail))
        log_pd, log_survival = np.where(probit < 0, log_tail, log_rest), np.where(probit < 0, log_rest, log_tail)
        log_density = -(probit**2) / 2 - _LOG_ROOT_2PI
        up, down = np.exp(log_density - log_pd), np.exp(log_density - log_survival)
        logs = (self._defaults * log_pd + self._survivors * log_survival).sum(axis=2) - z**2 / 2
        first = self._defaults * up - self._survivors * down
        second = -self._defaults * up * (up + probit) - self._survivors * down * (down - probit)
        return logs, first, second

    def _nodes(self, intercepts: Floats, slope: float) -> tuple[Floats, Floats]:
        """Gauss-Legendre nodes and weights on each side of each period's mode.

        Gauss-Hermite nodes would not do: in a period with no defaults the integrand is a bell cut off by a cliff.
        """
        modes = self._modes
        for _ in range(_MAX_STEPS):
            peak, first, second = self._given(intercepts, slope, modes)
            curvature = 1 - slope**2 * second.sum(axis=2)
            step = (slope * first.sum(axis=2) - modes) / curvature
            if (step**2 * curvature).max() < 1e-4:
                break
            modes = modes + step
        self._modes = modes
        # The log of the integrand is concave, so Newton's steps close in on each end from outside.
        ends = modes + np.sqrt(2 * _SPAN_DROP / curvature) * np.array([-1.0, 1.0])
        for _ in range(_MAX_STEPS):
            logs, first, _ = self._given(intercepts, slope, ends)
            excess = logs - peak + _SPAN_DROP
            if np.abs(excess).max() < 3:
                break
            ends = ends - excess / (slope * first.sum(axis=2) - ends)
        halves = (ends - modes)[:, :, None] / 2
        nodes = modes[:, :, None] + halves * (_NODES + 1)
        return nodes.reshape(len(modes), -1), (np.abs(halves) * _WEIGHTS).reshape(len(modes), -1)
