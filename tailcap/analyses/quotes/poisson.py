"""A CreditRisk+ book as its intensity of each size of loss under each factor. A deal adds to that, in closed form.

The generating function is inverted on a circle well inside the unit one, which gives the law up to the end of the
grid whatever lies beyond. The excess over a loss then follows from the exact mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.special import log1p

from tailcap.analyses.quotes.grid import Grid, Tails
from tailcap.arrays import Complexes, Floats, sums_by
from tailcap.inputs.terms import Terms
from tailcap.models.creditrisk_plus.poisson_mixture import PoissonMixture
from tailcap.schema.base import fold

_DAMPING = 22.0  # e-folds over twice the grid: what wraps round, and the rounding that is blown up, are about 10⁻¹¹


def intensities(law: PoissonMixture, grid: Grid) -> Floats:
    """[factor, cell]. An amount is shared between two cells so as to keep its mean; the last holds all beyond."""
    entries, steps = law.intensity.tocoo(), np.minimum(law.amount / grid.cell, grid.cells)
    first = np.minimum(steps.astype(int), grid.cells - 1)
    part, places = (steps - first)[entries.row], first[entries.row] + (grid.cells + 1) * entries.col.astype(int)
    size = len(law.variance) * (grid.cells + 1)
    sums = sums_by(places, entries.data * (1 - part), size) + sums_by(places + 1, entries.data * part, size)
    return sums.reshape(len(law.variance), -1)


@dataclass(frozen=True, eq=False)
class PoissonLaw:
    """The last factor is the constant one. Arrays of views have two: as kept, and with the amounts blurred again."""

    grid: Grid
    factor_names: list[str]
    variance: Floats
    intensity: Floats  # see `intensities`
    mean: float

    @cached_property
    def _damping(self) -> Floats:
        damping: Floats = np.exp(-_DAMPING / (2 * self.grid.cells) * np.arange(self.grid.cells + 1))
        return damping

    def _growth(self, intensity: Floats, again: bool = True) -> Complexes:
        """[view, frequency] for one factor."""
        views = np.array([intensity, intensity])
        if again and not self.grid.is_lattice:  # one more sharing among neighbours, which at least doubles its error
            moved = intensity[1:-1] / 4
            views[1, 1:-1] -= 2 * moved
            views[1, :-2] += moved
            views[1, 2:] += moved
        growth: Complexes = scipy.fft.rfft(views * self._damping, 2 * self.grid.cells) - intensity.sum()
        return growth

    @cached_property
    def _log_transform(self) -> Complexes:
        total = np.zeros((2, self.grid.cells + 1), complex)
        for intensity, variance in zip(self.intensity, self.variance, strict=True):
            total += _mixed(self._growth(intensity), variance)
        return total

    def _tails(self, log_transform: Complexes, mean: float) -> Tails:
        cells, cell = self.grid.cells, self.grid.cell
        below = np.cumsum(scipy.fft.irfft(np.exp(log_transform))[:, :cells] / self._damping[:-1], axis=1)
        return Tails(1 - below, mean - cell * (np.cumsum(1 - below, axis=1) - (1 - below)))

    @cached_property
    def tails(self) -> Tails:
        return self._tails(self._log_transform, self.mean)

    def _log_with(self, names: tuple[str, ...], variances: Floats, added: Floats) -> Complexes:
        places, total = {fold(name): place for place, name in enumerate(self.factor_names)}, self._log_transform
        for own in np.flatnonzero(added.any(axis=1)):
            place, variance = places.get(fold(names[own])) if own < len(names) else -1, variances[own]
            growth = self._growth(added[own], again=False)
            if place is not None and variance:
                growth /= 1 - variance * self._growth(self.intensity[place])
            total = total + _mixed(growth, variance)
        return total

    def tails_with(self, before: Terms, after: Terms) -> Tails:
        """Of the book in which some obligors, which may be new, go from these terms to those."""
        old, new = PoissonMixture.of(before), PoissonMixture.of(after)
        added = intensities(new, self.grid) - intensities(old, self.grid)
        return self._tails(self._log_with(after.factors.names, new.variance, added), self.mean + new.mean - old.mean)

    def chances_with_factor(self, place: int) -> Floats:
        """[view, point of the grid]: the factor's mean over the greater losses alone, by its size-biased law."""
        biased = self._log_transform - log1p(-self.variance[place] * self._growth(self.intensity[place]))
        return self._tails(biased, 0.0).chance

    def chances_with_default(self, member: PoissonMixture) -> Floats:
        """[view, point of the grid]: the chance of a greater loss with a default of one member of the book."""
        own = intensities(member, self.grid)
        own[:, -1] -= own.sum(axis=1)  # its defaults now count as endless losses, and leave the law below
        spared = self._tails(self._log_with(tuple(self.factor_names), self.variance, -own), 0.0).chance
        defaults = -np.expm1(member.log_transform(-member.intensity.sum(axis=0)))
        chances: Floats = defaults - (spared - self.tails.chance)
        return chances


def _mixed(growth: Complexes, variance: float) -> Complexes:
    mixed: Complexes = -log1p(-variance * growth) / variance if variance else growth
    return mixed
