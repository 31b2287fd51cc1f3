"""Polynomial shortfall risk from a positive tilt, under which max(L − x, 0)^γ has the transform Γ(γ + 1)/s^(γ + 1)."""

import math

import numpy as np

from tailcap.arrays import Floats
from tailcap.measures.intervals import T_95
from tailcap.schema.request import PolynomialShortfall
from tailcap.schema.result import Estimate
from tailcap.transform.book import TransformBook
from tailcap.transform.inversion import ROUNDING, SINGLE_PRECISION, Inversion, solve
from tailcap.transform.levels import estimate
from tailcap.transform.windows import DAMPING

_SEARCH_POINTS = 24
_LARGEST_TILT = 120.0
_LINEAR = 0.2  # of the expectation: a larger error in it says little about the root


def acceptable(asked: PolynomialShortfall) -> float:
    """The value of E[max(L − capital, 0)^γ] at the root."""
    return float(asked.gamma * asked.level * asked.unit**asked.gamma)


def search_range(book: TransformBook, asked: PolynomialShortfall) -> tuple[float, float, float]:
    """The window's ends and tilt. By Jensen's inequality the root is no lower than it is for a certain loss."""
    gap = acceptable(asked) ** (1 / asked.gamma)
    start, stop = book.model.expected_loss - 1.1 * gap, book.high
    tilt = DAMPING + max(asked.gamma * math.log(2 * (stop - start) / gap), 0)
    return start, stop, min(tilt, _LARGEST_TILT)


def read_shortfall(inversion: Inversion, asked: PolynomialShortfall) -> tuple[Estimate, dict[str, float]]:
    """The capital, and its allowances by cause."""
    window, gamma, wanted = inversion.contour.window, asked.gamma, acceptable(asked)

    def surplus(losses: Floats) -> Floats:  # nearly straight in the loss
        surpluses: Floats = np.maximum(inversion.value(losses, gamma) / wanted, 0) ** (1 / gamma) - 1
        return surpluses

    ends = np.array([window.start, window.stop])
    for _ in range(2):  # from the right, since rounding grows to the left
        losses = np.linspace(ends[0], ends[1], _SEARCH_POINTS)
        values = surplus(losses)
        last = min(int(np.flatnonzero(np.append(True, values[1:] > 0))[-1]), _SEARCH_POINTS - 2)
        ends, at_ends = losses[last : last + 2], values[last : last + 2]
    root = solve(lambda loss: float(surplus(np.array([loss]))[0]), ends, at_ends)

    at, nudge = np.array([root]), 1e-3 * (ends[1] - ends[0])
    slope = max(-float(np.diff(inversion.value(np.array([root - nudge, root]), gamma))[0]) / nudge, 1e-300)
    allowances = inversion.local_allowances(root, gamma)
    allowances |= {k: float(v[0]) for k, v in inversion.fixed_allowances(at, gamma, np.array([wanted])).items()}
    error = T_95 * float(inversion.std_error(at, gamma)[0]) + sum(allowances.values())
    length = window.stop - window.start
    allowances = {cause: min(amount / slope, length) for cause, amount in allowances.items()}
    allowances[ROUNDING] += SINGLE_PRECISION * (root - window.start)
    if error > _LINEAR * wanted or abs(surplus(at)[0]) > _LINEAR:
        return estimate(root, window.start, window.stop), allowances
    half = error / slope / (1 - error / wanted) + SINGLE_PRECISION * (root - window.start)
    return estimate(root, root - half, root + half), allowances
