"""Laws on the whole numbers, many at once, and their sums by FFT."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import betainc

Floats = NDArray[np.float64]

# Points at either end with less chance than this are dropped: it is near the FFT's own rounding, and it shortens
# long laws several times over. What they held in all is measured at the end and goes into the error bound.
_NEGLIGIBLE = 1e-17
# How far from a whole number of units a loss may lie by rounding alone.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Masses:
    """mass[node, k] is the chance of a loss of start + k units, given the factors at that node."""

    start: int
    mass: Floats

    def __len__(self) -> int:
        return int(self.mass.shape[1])

    def trimmed(self, weight: Floats) -> "Masses":
        kept = np.flatnonzero(np.abs(weight @ self.mass) > _NEGLIGIBLE)
        first, last = (int(kept[0]), int(kept[-1])) if len(kept) else (0, 0)
        return Masses(self.start + first, self.mass[:, first : last + 1])

    def plus(self, other: "Masses") -> "Masses":
        """The law of the sum of two independent losses."""
        length = len(self) + len(other) - 1
        if min(len(self), len(other)) == 1:
            return Masses(self.start + other.start, self.mass * other.mass)
        size = fft.next_fast_len(length, real=True)
        product = fft.rfft(self.mass, size) * fft.rfft(other.mass, size)
        return Masses(self.start + other.start, fft.irfft(product, size)[:, :length])

    def times(self, count: int) -> "Masses":
        """The law of the sum of `count` independent copies."""
        if count == 1:
            return self
        stride = int(np.gcd.reduce(np.flatnonzero(self.mass.any(axis=0)))) or 1
        length = count * ((len(self) - 1) // stride) + 1
        size = fft.next_fast_len(length, real=True)
        mass = np.zeros((len(self.mass), stride * (length - 1) + 1))
        mass[:, ::stride] = fft.irfft(fft.rfft(self.mass[:, ::stride], size) ** count, size)[:, :length]
        return Masses(count * self.start, mass)


NO_LOSS = Masses(0, np.ones((1, 1)))


def total(parts: Iterable[Masses], weight: Floats | None = None) -> Masses:
    """The law of a sum of independent losses, the two shortest first. With the nodes' weights it is trimmed."""
    heap = [(len(part), place, part) for place, part in enumerate(parts)]
    heapq.heapify(heap)
    while len(heap) > 1:
        (_, place, first), (_, _, second) = heapq.heappop(heap), heapq.heappop(heap)
        both = first.plus(second) if weight is None else first.plus(second).trimmed(weight)
        heapq.heappush(heap, (len(both), place, both))
    return heap[0][2] if heap else NO_LOSS


def mixture(chances: Iterable[Floats], laws: list[Masses]) -> Masses:
    """Each law with its chance at each node."""
    start, end = min(law.start for law in laws), max(law.start + len(law) for law in laws)
    weights = list(chances)
    mass = np.zeros((len(weights[0]), end - start))
    for chance, law in zip(weights, laws, strict=True):
        mass[:, law.start - start : law.start - start + len(law)] += chance[:, None] * law.mass
    return Masses(start, mass)


def fixed_loss(units: float) -> Masses:
    if abs(units - round(units)) > _ROUNDING:
        raise ValueError(f"a fixed loss of {units} units is not on the lattice")
    return Masses(round(units), np.ones((1, 1)))


def beta_loss(units: float, mean: float, deviation: float) -> Masses:
    """`units` times a Beta variable, on the lattice with its mean and variance unchanged.

    Sharing each loss between its two neighbours keeps the mean, and makes the masses the second differences of
    E(loss − k)⁺. That adds about 1/6 to the variance, which a three-point filter takes out again. Some masses at the
    ends are then negative, and the error in a smooth function of a sum falls as the unit cubed, or faster.
    """
    size, concentration = abs(units), mean * (1 - mean) / deviation**2 - 1
    a, b = mean * concentration, (1 - mean) * concentration
    points = np.arange(-1, np.ceil(size) + 2)
    share = np.clip(points / size, 0, 1)
    excess = size * mean * betainc(b, a + 1, 1 - share) - points * betainc(b, a, 1 - share)
    shared = np.diff(excess, 2)
    surplus = shared @ (points[1:-1] - size * mean) ** 2 - (size * deviation) ** 2
    mass = np.convolve(shared, [-surplus / 2, 1 + surplus, -surplus / 2])
    return Masses(-1, mass[None]) if units > 0 else Masses(2 - len(mass), mass[None, ::-1])
