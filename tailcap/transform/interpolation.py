"""From the small units' transform at a few values of s to all the others.

A unit whose losses span c turns the phase by at most ω·c. While that is below π its factor has no zero near the
contour, so its logarithm is analytic there, and a polynomial through Chebyshev's nodes converges geometrically. The
value and slope at s = 0 are built in. So an error only blurs the law locally: none leaks from the body to the tail.
"""

from functools import cached_property

import numpy as np

from tailcap.arrays import Complexes, Floats
from tailcap.kernels.products import SMALL_COLUMNS
from tailcap.transform.contour import MEAN, SERIES, Contour

# Radians at the top frequency. The nearest zero, at π, then makes each degree of the polynomial halve the error.
SMALL_PHASE = 2.5
_NODES = SMALL_COLUMNS - SERIES  # each stands for its conjugate too


class Interpolation:
    """Its maps are [s, real or imaginary, small column and part]."""

    def __init__(self, contour: Contour) -> None:
        self._contour = contour
        self._angles = np.pi * (np.arange(2 * _NODES) + 0.5) / (2 * _NODES)
        self._nodes = contour.tilt + 1j * contour.top * np.cos(self._angles[:_NODES])
        self.s = np.concatenate([contour.s[:SERIES], self._nodes])

    @cached_property
    def _lagrange(self) -> Floats:
        """[frequency, node], with the conjugate nodes last and in reverse."""
        degrees, place = np.arange(2 * _NODES), np.minimum(self._contour.series.imag / self._contour.top, 1)
        at_nodes = np.cos(np.outer(degrees, self._angles)) * np.where(degrees, 1, 0.5)[:, None] / _NODES
        weights: Floats = np.cos(np.outer(np.arccos(place), degrees)) @ at_nodes
        return weights

    def _map(self, leading: Complexes, power: int) -> Floats:
        """For g(s) = s^(power − 1) · (leading + s · polynomial), where `leading` is a map of the columns too."""
        identity = np.eye(2 * SMALL_COLUMNS)
        columns, s = identity[0::2] + 1j * identity[1::2], self._contour.series[:, None]
        nodes = self._nodes[:, None]
        at_nodes = (columns[SERIES:] / nodes ** (power - 1) - leading) / nodes
        polynomial = self._lagrange @ np.vstack([at_nodes, np.conj(at_nodes[::-1])])
        whole = np.vstack([columns[:SERIES], s ** (power - 1) * (leading + s * polynomial)])
        return np.stack([whole.real, whole.imag], axis=1)

    @cached_property
    def of_logs(self) -> Floats:
        """For log φ, which is s · mean near 0."""
        return self._map(np.eye(2 * SMALL_COLUMNS, dtype=complex)[2 * MEAN + 1] / self.s[MEAN].imag, 2)

    @cached_property
    def of_ratios(self) -> Floats:
        """For E[c · e^(sL)] / φ, which is the mean of c at 0."""
        return self._map(np.eye(2 * SMALL_COLUMNS, dtype=complex)[2 * MEAN], 1)
