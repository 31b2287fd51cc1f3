"""The exact CreditRisk+ law on a lattice, by inverting its generating function with the FFT.

Unlike Panjer's recursion this never starts from P(L = 0), so it holds when that underflows. An amount between
two lattice points is split between them so as to keep its mean.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy
from scipy.special import log1p

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.errors import InputError
from tailcap.models.creditrisk_plus.poisson_mixture import PoissonMixture

MOST_POINTS = 2**22  # a finer unit against the time and memory of the FFT
_LEAST_POINTS_TO_TARGET = 8192  # cheap enough to take however loose the precision
_ALIASING = 25.0  # what wraps round the lattice is this many e-folds below the tail that is asked about
_UNTILTED_DEPTH = 12.0  # e-folds of tail that rounding leaves intact with no tilt
_ROUNDING_DEVIATIONS = 3  # in the banding error, so that it serves as a bound
_NOISE_MARGIN = 4  # times the most negative mass, which shows the FFT's rounding: less counts as 0
_COARSE_TO_TARGET, _COARSE_POINTS = 1024, 2**16  # of the lattices that only locate a level


class Outline:
    """What a lattice must cover to give the law around the loss `target`.

    An amount above twice the target passes it on its own. Such obligors stay off the lattice and count in closed form,
    so one huge name does not coarsen the unit.
    """

    def __init__(self, law: PoissonMixture, target: float, keep_all: bool = False) -> None:
        self.whole, self.target = law, target
        small = np.ones(len(law.amount), bool) if keep_all else law.amount <= 2 * target
        self.law = law if small.all() else law.only(small)
        self.large_intensity: Floats = ~small @ law.intensity
        self.theta = self.law.saddle_point(target)
        self.log_chance = max(self.law.cumulant(self.theta) - self.theta * target, -230.0)
        self.tilt = self.theta * max(0.0, 1 + _UNTILTED_DEPTH / min(self.log_chance, -1))
        reach = self.law.loss_bound(self.log_chance + self.tilt * target - _ALIASING, self.tilt) if self.law.mean else 0
        self.length = max(reach, 2.01 * target, 2 * float(self.law.amount.max()))

    @cached_property
    def _defaults_at_target(self) -> Floats:
        return self.law.twisted_rates(self.theta)

    def banding_error(self, unit: float) -> float:
        """Three deviations of the rounding in a loss near the target, and one unit; 0 if nothing is rounded."""
        part = _split(self.law.amount, unit)[1]
        return (
            float(unit * (_ROUNDING_DEVIATIONS * np.sqrt(self._defaults_at_target @ (part * (1 - part))) + 1))
            if part.any()
            else 0.0
        )

    def unit_for(self, tolerance: float) -> float:
        """The amounts' common divisor if that is coarse enough; else a round unit whose error is within tolerance."""
        divisor = _common_divisor(self.law.amount)
        if divisor >= self.length / (MOST_POINTS // 8):
            return divisor
        unit = _round_down(self.target / _LEAST_POINTS_TO_TARGET)
        while self.banding_error(unit) > tolerance and self.length / unit < MOST_POINTS / 2.5:
            unit = _round_down(0.99 * unit)
        return max(unit, _round_down(2.5 * self.length / MOST_POINTS))


class Lattice:
    """P(L = k · unit and no large obligor defaults) for each k, and the rest of the law in two numbers."""

    def __init__(self, outline: Outline, unit: float) -> None:
        self.outline, self.unit, law = outline, unit, outline.law
        if outline.length / unit > 2 * MOST_POINTS:
            least = _round_down(1.25 * outline.length / MOST_POINTS)
            raise InputError.at("/model/loss_unit", f"too fine for this book: use {least:g} or more, or leave it out")
        self.size = scipy.fft.next_fast_len(int(outline.length / unit) + 64, real=True)
        self.error = outline.banding_error(unit)
        self._cells, self._parts = _split(law.amount, unit)
        log_none_large = law.log_transform(-outline.large_intensity)
        self.beyond = -math.expm1(log_none_large)
        on_lattice = (
            math.exp(log_none_large) * (law.mean_by_factor / (1 + law.variance * outline.large_intensity)).sum()
        )
        self.beyond_moment = max(outline.whole.mean - float(on_lattice), 0.0) if self.beyond else 0.0
        self.loss = unit * np.arange(self.size)
        self._transform = self._log_transform(0.0)
        self.mass = self._inverted(self._transform, 0.0)
        if outline.tilt and outline.tilt * self.error < 0.5:  # a tilt would blow up a coarse lattice's error
            tilted = self._log_transform(outline.tilt)
            far = outline.tilt * self.loss > tilted[0].real  # where the tilt shrinks the rounding error
            self.mass[far] = self._inverted(tilted, outline.tilt)[far]
        self.above = np.append(np.cumsum(self.mass[:0:-1])[::-1], 0) + self.beyond

    def _growths(self, tilt: float) -> Iterator[tuple[int, Floats]]:
        """For each factor, Σᵢ intensityᵢ · (z^amountᵢ − 1) round the circle of radius e^(tilt · unit)."""
        intensity = self.outline.law.intensity
        for factor, large in enumerate(self.outline.large_intensity):
            entries = slice(intensity.indptr[factor], intensity.indptr[factor + 1])
            rows, rates = intensity.indices[entries], intensity.data[entries]
            if not rates.any() and not large:
                continue
            cells, parts = self._cells[rows], self._parts[rows]
            spectrum = sums_by(np.append(cells, cells + 1), np.append(rates * (1 - parts), rates * parts), self.size)
            spectrum[0] = 0
            used = np.flatnonzero(spectrum)
            total = spectrum.sum() + large
            spectrum[used] *= np.exp(tilt * self.loss[used])
            yield factor, scipy.fft.rfft(spectrum) - total

    def _log_transform(self, tilt: float) -> Floats:
        total, variance = np.zeros(self.size // 2 + 1, complex), self.outline.law.variance
        for factor, growth in self._growths(tilt):
            total += -log1p(-variance[factor] * growth) / variance[factor] if variance[factor] else growth
        return total

    def _inverted(self, log_transform: Floats, tilt: float) -> Floats:
        scale = log_transform[0].real
        mass = scipy.fft.irfft(np.exp(log_transform - scale), self.size)
        noise = max(-mass.min(), 1e-17) * _NOISE_MARGIN
        rescaled: Floats = np.where(mass > noise, mass, 0) * np.exp(np.minimum(scale - tilt * self.loss, 700))
        return rescaled

    def size_biased(self) -> Iterator[tuple[int, Floats]]:
        """For each factor, `mass` with the law weighted by that factor, which adds 1 to its gamma shape."""
        for factor, growth in self._growths(0.0):
            yield factor, self._inverted(self._transform - log1p(-self.outline.law.variance[factor] * growth), 0.0)

    def place_of(self, chance: float) -> int:
        return min(int(np.searchsorted(-self.above, -chance * (1 + 1e-9))), self.size - 1)

    def var(self, chance: float) -> float:
        """A lattice point if nothing was rounded; else the banded law is read as the smooth one it stands for."""
        place = self.place_of(chance)
        if not self.error or not place:
            return float(self.loss[place])
        return float(self.loss[place] + self.unit * (0.5 - (chance - self.above[place]) / self.mass[place]))

    def es(self, chance: float) -> float:
        place = self.place_of(chance)
        var = self.loss[place]
        excess = self.mass[place:] @ (self.loss[place:] - var) + self.beyond_moment - self.beyond * var
        return float(var + excess / chance)

    def chance_above(self, loss: Floats) -> Floats:
        places = np.floor(loss / self.unit * (1 + 1e-11))
        return np.where(places < 0, 1, np.minimum(self.above[np.clip(places, 0, self.size - 1).astype(int)], 1))


def locate(law: PoissonMixture, chance: float) -> Outline:
    """An outline whose target is a little above the loss that is passed with this chance."""
    outline = Outline(law, law.loss_bound(math.log(chance)) if law.mean else 1.0)
    if chance_of_loss(law) <= chance * (1 + 1e-9):
        return Outline(law, float(law.amount[law.amount > 0].min()) if law.mean else 1.0)
    while True:
        coarse = Lattice(outline, max(outline.target / _COARSE_TO_TARGET, outline.length / _COARSE_POINTS))
        target = coarse.var(chance) + coarse.error + coarse.unit
        settled, outline = target > outline.target / 4, Outline(law, target)
        if settled:
            return outline


def chance_of_loss(law: PoissonMixture) -> float:
    """P(L > 0)."""
    return -math.expm1(law.log_transform(-law.intensity.sum(axis=0)))


def _split(amount: Floats, unit: float) -> tuple[Ints, Floats]:
    """The lattice point at or below each amount, and the share of it that goes to the next one up."""
    steps = amount / unit
    steps = np.where(np.abs(steps - np.round(steps)) <= 1e-11 * steps, np.round(steps), steps)
    return np.floor(steps).astype(np.int64), steps % 1


def _round_down(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return max(step * power for step in (0.5, 1, 2, 5) if step * power <= value)


def _common_divisor(amount: Floats) -> float:
    """The largest decimal unit of which every amount is a multiple, or 0 if there is none of use."""
    amount = np.unique(amount[amount > 0])
    if not len(amount):
        return 0.0
    for base in (10.0 ** (math.floor(math.log10(amount[-1])) - 9), amount[0] / 2520):
        if amount[-1] / base < 1e12 and not _split(amount, base)[1].any():
            return float(f"{np.gcd.reduce(_split(amount, base)[0]) * base:.13g}")
    return 0.0
