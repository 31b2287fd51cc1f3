"""A book as weighted points y of the factors, each with the law of the loss given y, and what a deal does to it.

A deal multiplies each law's transform by a ratio for each unit that it touches (see `units`). Most units see y through
one number, so the points are summed in narrow bins of that number, where the ratios of all such units multiply exactly.
The rest is taken point by point, on a share of the points: what two sets of bins add beyond the sum of their own
effects, and what the bins miss of a unit that sees y in several ways.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy.sparse import csc_array
from scipy.special import ndtr, ndtri

from tailcap.analyses.quotes.grid import Grid, OutOfReachError, Tails, in_views, subdivision
from tailcap.analyses.quotes.names import Names
from tailcap.analyses.quotes.units import Obligor, Places, Series, Unit, bounded, divided
from tailcap.arrays import Complexes, Floats, Ints, sums_by
from tailcap.schema.base import fold

_BINS, _BINS_WITH_RATES = 96, 64
_SCORE_RANGE = -7.0, 5.0  # a conditional PD is as good as 0 or 1 beyond
_JOINT_POINTS = 256  # of each replicate, for what patterns do together
_USUAL_SIZE = 1.3  # times the shapes' own length
_MOST_SCALE = 10  # of a bin's change; the points see to what that leaves
_FINE_CELLS = 2500
_MOST_GROUPS = 200  # each takes some milliseconds
_MOST_WORK = 5e8  # factors of transforms, times places and cells: a second or two
_MOST_REACH = 12  # times the losses that were kept
_FADING = 16  # times the held name's loss


class Bins(NamedTuple):
    """Points that some obligors cannot tell apart. The coarser view joins each even bin to the next."""

    of_point: Ints
    sums: Floats  # [replicate, bin, shape]
    places: Places  # by bin, and then by coarser bin
    scale: Floats | float  # by place: what the change there is to be multiplied by
    at_points: Places


@dataclass(frozen=True, eq=False)
class PointLaws:
    """Points come replicate by replicate. A point's law, times its weight, is its row of `mix` times `shapes`."""

    grid: Grid
    replicates: int
    factor_names: list[str]
    factors: Floats  # [factor, point]
    shock: Floats  # by point
    focus: Floats  # by point: its share of the tail, by which a bin finds its middle
    mix: Floats  # [point, shape]
    shapes: Floats  # [fine or coarser, shape, cell]: masses, which go on past the grid's own cells

    @cached_property
    def _totals(self) -> Floats:
        totals: Floats = self.mix.reshape(self.replicates, -1, self.mix.shape[1]).sum(axis=1, dtype=float)
        return totals

    @cached_property
    def _places(self) -> dict[str, int]:
        return {fold(name): place for place, name in enumerate(self.factor_names)}

    @cached_property
    def _replicate(self) -> Ints:
        return np.repeat(np.arange(self.replicates, dtype=np.int32), len(self.shock) // self.replicates)

    @cached_property
    def _masses(self) -> Floats:
        return self._viewed(self._totals)

    @cached_property
    def tails(self) -> Tails:
        return Tails.of(self._masses, self.grid)

    @cached_property
    def _rates(self) -> dict[int | None, tuple[Floats, Ints]]:
        return {None: (np.zeros(1), np.zeros(len(self.shock), np.int32))}

    @cached_property
    def subdivided(self) -> "PointLaws":
        """The same laws on a finer lattice, for a deal that lies between the points of the book's."""
        parts = subdivision(self.grid.cells, _FINE_CELLS)
        shapes = np.zeros((*self.shapes.shape[:2], parts * self.shapes.shape[2]))
        shapes[:, :, ::parts] = self.shapes
        grid = self.grid._replace(cell=self.grid.cell / parts, cells=self.grid.cells * parts)
        return replace(self, grid=grid, shapes=shapes)

    def _viewed(self, sums: Floats) -> Floats:
        return in_views(sums @ self.shapes[0], sums.mean(axis=0) @ self.shapes[1])

    def chances_with(self, values: Floats) -> Floats:
        """[view, point of the grid]: the mean of a function of y, over the greater losses alone."""
        rows = values.reshape(self.replicates, 1, -1) @ self.mix.reshape(self.replicates, -1, self.mix.shape[1])
        return Tails.of(self._viewed(rows[:, 0].astype(float)), self.grid).chance

    def chances_with_default(self, names: Names, rows: Ints) -> Floats:
        """[view, point of the grid]: the chance of a greater loss with the default of the book's obligor of `rows`."""
        unit = Unit(names, [Obligor(rows, rows[:0])])
        (size, taper), bins = self._room(names, [unit]), self._bins(names, unit)
        chances = names.chances(unit.row, bins.places.drift[unit.patterns[0]], bins.places.shock)[..., None]
        held = names.transforms(rows, self._rates_of(names)[0], self.grid, size, from_staying=True)[:, bins.places.rate]
        table = divided(chances[-1] * held[-1], (chances * held).sum(axis=0), bins.places)
        masses = scipy.fft.irfft(_over_bins(bins, table, self._spectra(size)), size)
        return Tails.of(masses[:, : len(taper)] * taper, self.grid).chance

    def tails_with(self, names: Names, units: list[Unit]) -> list[Tails]:
        """Of the book with these units' added rows.

        Bins that miss much of a unit can do more harm than good, so a second estimate then comes from the points alone.
        """
        groups = defaultdict(list)
        for unit in units:
            groups[unit.view].append(unit)
        if len(groups) > _MOST_GROUPS:
            raise OutOfReachError(f"its obligors move with the factors in more than {_MOST_GROUPS} different ways")
        size, taper = self._room(names, units)
        series, has_rest = Series(self.grid, size, self._rates_of(names)[0]), not all(unit.is_on_line for unit in units)
        few = np.arange(len(self.shock)).reshape(self.replicates, -1)[
            :, : _JOINT_POINTS * (len(groups) > 1 or has_rest)
        ]
        work = sum(unit.steps * (_BINS * unit.is_tied if unit.is_on_line else few.size) for unit in units)
        if work * size > _MOST_WORK:
            raise OutOfReachError("too many obligors are tied to it, or have to be followed point by point")
        spectra, binned = self._spectra(size), np.zeros((), complex)
        together, apart = np.ones((*few.shape, size // 2 + 1), complex), np.ones((*few.shape, size // 2 + 1), complex)
        for group in groups.values():
            bins = self._bins(names, group[0])
            change = (_ratio(group, bins.places, series) - 1) * bins.scale
            binned = binned + _over_bins(bins, change, spectra)
            is_on_line, is_held = all(unit.is_on_line for unit in group), any(len(unit.held) for unit in group)
            for replicate, points in enumerate(few if few.size else ()):
                of_bins, places = change[bins.of_point[points]], _taken(bins.at_points, points)
                together[replicate] *= 1 + of_bins if is_on_line else _ratio(group, places, series)
                if is_held and len(groups) > 1:
                    together[replicate] = bounded(together[replicate], places)
                apart[replicate] += of_bins
        changes = [binned]
        if few.size:
            mix = self.mix[few].swapaxes(1, 2) * (len(self.shock) / few.size)
            changes = [binned + _over_points(mix, together - apart, spectra)]
            if has_rest:
                changes.append(_over_points(mix, together - 1, spectra))
        return [self._changed(scipy.fft.irfft(change, size)[:, : len(taper)] * taper) for change in changes]

    def _changed(self, masses: Floats) -> Tails:
        masses[:, : self._masses.shape[1]] += self._masses
        return Tails.of(masses, self.grid)

    def _rates_of(self, names: Names) -> tuple[Floats, Ints]:
        """The few values that the rate factor takes, and each point's."""
        place = names.rate_factor
        if place is not None and place not in self._rates:
            values = self.factors[self._places[fold(names.terms.factors.names[place])]]
            rates, of_point = np.unique(values.round(4), return_inverse=True)
            self._rates[place] = rates.astype(float), of_point
        return self._rates[place]

    def _room(self, names: Names, units: list[Unit]) -> tuple[int, Floats]:
        """The length of a transform in which nothing wraps round, and a weight for each mass from the start on.

        Dividing out a held name leaves a faint ripple, twice its loss long. Cut off at once, far from VaR, that would
        have a long lever on ES, so the weights fade it out.
        """
        gains, losses = names.reach(np.arange(len(names.scale)), self._rates_of(names)[0])
        added, count = np.concatenate([unit.added for unit in units]), names.terms.count
        held = max(float((gains + losses)[unit.held] @ count[unit.held] ** unit.is_tied) for unit in units)
        behind, ahead = ((each[added] @ count[added] + held) / self.grid.cell for each in (gains, losses))
        if not behind + ahead <= _MOST_REACH * self.grid.cells:
            raise OutOfReachError(
                "it, or what the book holds of the obligors that it touches, is far larger than its tail losses"
            )
        margin = 8  # cells, as an amount is spread over its neighbours
        whole = self.shapes.shape[2] + int(ahead) + margin
        fading = int(min(_FADING * (held / self.grid.cell + bool(held)), _MOST_REACH * self.grid.cells))
        size = scipy.fft.next_fast_len(whole + fading + int(behind) + margin, real=True)
        return size, np.append(np.ones(whole), ndtr(np.linspace(4, -4, fading)))

    def _factor(self, name: str, place: int) -> Floats:
        """One that only the deal loads on is independent of the book. It is drawn evenly over points of like weight."""
        if fold(name) in self._places:
            values: Floats = self.factors[self._places[fold(name)]]
            return values
        rank = self.focus.reshape(self.replicates, -1).argsort(axis=1).argsort(axis=1)
        phase = np.random.default_rng(place).random((self.replicates, 1))
        return np.asarray(ndtri((phase + rank * np.sqrt(np.pi + place)) % 1), np.float32).ravel()

    def _drift(self, names: Names, pattern: int) -> Floats:
        factors, drift = names.terms.factors, np.zeros(len(self.shock), np.float32)
        entries = slice(*factors.patterns.indptr[pattern:][:2])
        for place, weight in zip(factors.patterns.indices[entries], factors.patterns.data[entries], strict=True):
            drift += float(weight) * self._factor(factors.names[place], int(place))
        return drift

    def _bins(self, names: Names, unit: Unit) -> Bins:
        """A tied unit that sees y in several ways is binned by the chance that the deal loses."""
        (rates, rate), row, points = self._rates_of(names), unit.row, len(self.shock)
        drifts = {pattern: self._drift(names, pattern) for pattern in unit.patterns}
        at_points, chance = Places(drifts, self.shock, rate, np.zeros(points, bool)), None
        along, count = drifts[unit.patterns[0]], _BINS if len(rates) == 1 else _BINS_WITH_RATES
        if unit.is_tied and not unit.is_on_line:
            chance = unit.loss_chance(at_points)
            along = np.clip(ndtri(np.minimum(chance, 1)), *_SCORE_RANGE)
        elif names.dof:
            score = (names.thresholds[row, -1] * self.shock - names.scale[row] * along) / names.spread[row]
            along = np.clip(score, *_SCORE_RANGE)
        centre = along @ self.focus / self.focus.sum()
        along = np.arcsinh(along - np.float32(centre))  # so that bins are narrowest where the tail is
        least = along.min()
        of_point = ((along - least) * ((count - 0.01) / max(along.max() - least, 1e-9))).astype(np.int32)
        pairs = np.arange(count // 2)
        if len(rates) > 1:
            pairs, pair = np.unique((of_point + count * rate) // 2, return_inverse=True)
            of_point = (2 * pair + of_point % 2).astype(np.int32)
        total = 2 * len(pairs)
        members = csc_array(
            (np.ones(points, np.float32), of_point + total * self._replicate, np.arange(points + 1, dtype=np.int32)),
            (self.replicates * total, points),
        )

        def by_bin(values: Floats) -> Floats:
            sums = sums_by(of_point, values, total)
            return np.append(sums, sums[::2] + sums[1::2])

        weight, of_pair = np.maximum(by_bin(self.focus), 1e-300), 2 * pairs // count
        places = Places(
            {pattern: by_bin(self.focus * drift) / weight for pattern, drift in drifts.items()},
            by_bin(self.focus * self.shock) / weight if names.dof else np.ones(len(weight)),
            np.append(np.repeat(of_pair, 2), of_pair) if len(rates) > 1 else np.zeros(1, int),
            np.arange(len(weight)) >= total,
        )
        scale: Floats | float = 1.0
        if chance is not None:  # the chance at a bin's middle is not its mean chance
            mean = by_bin(self.focus * chance) / weight
            scale = (mean / np.maximum(unit.loss_chance(places), mean / _MOST_SCALE + 1e-300))[:, None]
        return Bins(of_point, (members @ self.mix).reshape(self.replicates, total, -1), places, scale, at_points)

    @cached_property
    def _usual_spectra(self) -> dict[int, Complexes]:
        return {}

    def _spectra(self, size: int) -> Complexes:
        """The shapes' transforms. Ordinary deals all take one of a few lengths, which are kept."""
        spectra = self._usual_spectra.get(size)
        if spectra is None:
            spectra = scipy.fft.rfft(self.shapes, size)
            if size <= _USUAL_SIZE * self.shapes.shape[2]:
                self._usual_spectra[size] = spectra
        return spectra


def _ratio(units: list[Unit], places: Places, series: Series) -> Complexes:
    ratio = units[0].ratio(places, series)
    for unit in units[1:]:
        ratio *= unit.ratio(places, series)
        if len(unit.held):
            ratio = bounded(ratio, places)
    return ratio


def _taken(places: Places, chosen: Ints) -> Places:
    drifts = {pattern: drift[chosen].astype(float) for pattern, drift in places.drift.items()}
    return Places(drifts, places.shock[chosen].astype(float), np.zeros(1, int), places.is_coarse[chosen])


def _over_points(mix: Floats, table: Complexes, spectra: Complexes) -> Complexes:
    """[view, frequency]: the sum of the laws' transforms, each times its row of table[replicate, point, frequency]."""
    by_shape = (mix @ table.view(float)).view(complex)
    return in_views(np.einsum("rsf,sf->rf", by_shape, spectra[0]), (by_shape.mean(axis=0) * spectra[1]).sum(axis=0))


def _over_bins(bins: Bins, table: Complexes, spectra: Complexes) -> Complexes:
    """The same for table[place, frequency].

    How replicates differ is most of the work and needs few digits, so it takes the coarser bins and single precision.
    """

    def summed(sums: Floats, rows: Complexes, shapes: Complexes) -> Complexes:
        laws = (sums.reshape(-1, len(shapes)) @ shapes.view(sums.dtype)).view(shapes.dtype)
        total: Complexes = np.einsum("...bf,bf->...f", laws.reshape(*sums.shape[:-1], -1), rows)
        return total

    count, mean = bins.sums.shape[1], bins.sums.mean(axis=0, dtype=float)
    paired, paired_mean = bins.sums[:, ::2] + bins.sums[:, 1::2], mean[::2] + mean[1::2]
    single = (each.astype(np.complex64) for each in (table[count:], spectra[0]))
    apart = summed(paired - paired_mean.astype(np.float32), *single).astype(complex)
    replicates = summed(mean, table[:count], spectra[0]) + (apart - apart.mean(axis=0))
    return in_views(replicates, summed(paired_mean, table[count:], spectra[1]))
