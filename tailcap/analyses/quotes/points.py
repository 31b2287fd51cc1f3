"""A book as weighted points y of the factors, each with the law of the loss given y, and what a deal does to it.

Given y the obligors are independent, so a deal multiplies the law's transform by a ratio for each obligor:

    Σ chance(state | y) · ψ_held(state) · ψ_added(state)  /  Σ chance(state | y) · ψ_held(state),

where ψ_held is of what the book already has with that obligor, and 1 for a new name. Obligors with one pattern of
weights see y through one number, so the points are summed in narrow bins of that number, and their ratios multiply
exactly. What two patterns add beyond the sum of their own effects is taken point by point, on a share of the points.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from operator import mul
from typing import NamedTuple

import numpy as np
import scipy
from scipy.sparse import csc_array
from scipy.special import ndtr, ndtri

from tailcap.analyses.quotes.grid import Grid, OutOfReachError, Tails, in_views, subdivision
from tailcap.analyses.quotes.names import Names
from tailcap.arrays import Complexes, Floats, Ints, sums_by
from tailcap.schema.base import fold

_BINS, _BINS_WITH_RATES = 96, 64
_SCORE_RANGE = -7.0, 5.0  # a conditional PD is as good as 0 or 1 beyond
_JOINT_POINTS = 256  # of each replicate, for what patterns do together
_FINE_CELLS = 2500
_MOST_GROUPS = 200  # each takes some milliseconds
_MOST_REACH = 12  # times the losses that were kept
# A held name's transform can vanish where its PD given y is a half. The division is damped by this, and by twice
# this in the coarser view.
_DAMPING = 0.01
_FADING = 16  # times the held name's loss


class Obligor(NamedTuple):
    """Rows of `Names`."""

    held: Ints
    added: Ints

    @property
    def row(self) -> int:
        return int((self.held if len(self.held) else self.added)[0])


class Bins(NamedTuple):
    """Points that some obligors cannot tell apart. The coarser view joins each even bin to the next."""

    of_point: Ints
    sums: Floats  # [replicate, bin, shape]
    drift: Floats  # by bin, and then by coarser bin
    shock: Floats
    rate: Ints  # a place in the rates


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
        obligor = Obligor(rows, rows[:0])
        (size, taper), bins = self._room(names, [obligor]), self._bins(names, obligor.row)
        chances = names.chances(obligor.row, bins.drift, bins.shock)[..., None]
        held = names.transforms(rows, self._rates_of(names)[0], self.grid, size, from_staying=True)[:, bins.rate]
        table = _divided(chances[-1] * held[-1], (chances * held).sum(axis=0))
        return Tails.of(self._inverted(*_summed(bins, table), size)[:, : len(taper)] * taper, self.grid).chance

    def tails_with(self, names: Names, obligors: list[Obligor]) -> Tails:
        """Of the book with these obligors' added rows."""
        terms, groups, has_shock = names.terms, defaultdict(list), names.terms.model.type == "student_t"
        for obligor in obligors:
            row = obligor.row
            groups[terms.pattern[row], has_shock and (terms.r2[row], terms.pd[row])].append(obligor)
        if len(groups) > _MOST_GROUPS:
            raise OutOfReachError(f"its obligors move with the factors in more than {_MOST_GROUPS} different ways")
        size, taper = self._room(names, obligors)
        few = np.arange(len(self.shock)).reshape(self.replicates, -1)[:, : _JOINT_POINTS * (len(groups) > 1)]
        fine, coarse = np.zeros((), complex), np.zeros((), complex)
        together, apart = np.ones((*few.shape, size // 2 + 1), complex), np.ones((*few.shape, size // 2 + 1), complex)
        for group in groups.values():
            bins = self._bins(names, group[0].row)
            change = reduce(mul, (self._ratio(names, obligor, bins, size) for obligor in group)) - 1
            own = _summed(bins, change)
            fine, coarse = fine + own[0], coarse + own[1]
            at_points = change[bins.of_point[few]]
            together += together * at_points
            apart += at_points
        if few.size:
            mix = self.mix[few].swapaxes(1, 2) * (len(self.shock) / few.size)
            joint = (mix @ (together - apart).view(float)).view(complex)
            fine, coarse = fine + joint, coarse + joint.mean(axis=0)
        masses = self._inverted(fine, coarse, size)[:, : len(taper)] * taper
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

    def _room(self, names: Names, obligors: list[Obligor]) -> tuple[int, Floats]:
        """The length of a transform in which nothing wraps round, and a weight for each mass from the start on.

        Dividing out a held name leaves a faint ripple, twice its loss long. Cut off at once, far from VaR, that would
        have a long lever on ES, so the weights fade it out.
        """
        gains, losses = names.reach(np.arange(len(names.scale)), self._rates_of(names)[0])
        added = np.concatenate([obligor.added for obligor in obligors])
        held = max(float((gains + losses)[obligor.held].sum()) for obligor in obligors)
        behind, ahead = ((each[added] @ names.terms.count[added] + held) / self.grid.cell for each in (gains, losses))
        if not behind + ahead <= _MOST_REACH * self.grid.cells:
            raise OutOfReachError(
                "it, or what the book holds of its obligor, is far larger than the book's tail losses"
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

    def _bins(self, names: Names, row: int) -> Bins:
        factors, (rates, rate) = names.terms.factors, self._rates_of(names)
        entries = slice(*factors.patterns.indptr[names.terms.pattern[row] :][:2])
        drift = np.zeros(len(self.shock), np.float32)
        for place, weight in zip(factors.patterns.indices[entries], factors.patterns.data[entries], strict=True):
            drift += float(weight) * self._factor(factors.names[place], int(place))
        along, count, has_shock = drift, _BINS if len(rates) == 1 else _BINS_WITH_RATES, self.shock[0] != 1
        if has_shock:
            score = (names.thresholds[row, -1] * self.shock - names.scale[row] * drift) / names.spread[row]
            along = np.clip(score, *_SCORE_RANGE)
        centre = along @ self.focus / self.focus.sum()
        along = np.arcsinh(along - np.float32(centre))  # so that bins are narrowest where the tail is
        least = along.min()
        of_point = ((along - least) * ((count - 0.01) / max(along.max() - least, 1e-9))).astype(np.int32)
        pairs = np.arange(count // 2)
        if len(rates) > 1:
            pairs, pair = np.unique((of_point + count * rate) // 2, return_inverse=True)
            of_point = (2 * pair + of_point % 2).astype(np.int32)
        total, points = 2 * len(pairs), len(drift)
        members = csc_array(
            (np.ones(points, np.float32), of_point + total * self._replicate, np.arange(points + 1, dtype=np.int32)),
            (self.replicates * total, points),
        )

        def by_bin(values: Floats) -> Floats:
            sums = sums_by(of_point, values, total)
            return np.append(sums, sums[::2] + sums[1::2])

        weight, of_pair = np.maximum(by_bin(self.focus), 1e-300), 2 * pairs // count
        return Bins(
            of_point,
            (members @ self.mix).reshape(self.replicates, total, -1).astype(float),
            by_bin(self.focus * drift) / weight,
            by_bin(self.focus * self.shock) / weight if has_shock else np.ones(len(weight)),
            np.append(np.repeat(of_pair, 2), of_pair) if len(rates) > 1 else np.zeros(1, int),
        )

    def _ratio(self, names: Names, obligor: Obligor, bins: Bins, size: int) -> Complexes:
        """[bin, frequency]"""
        rates, chances = self._rates_of(names)[0], names.chances(obligor.row, bins.drift, bins.shock)

        def mixed(transforms: Complexes) -> Complexes:
            """Bins come in runs that share a rate."""
            numbers, total = transforms.view(float), np.empty((len(bins.drift), transforms.shape[2]), complex)
            for start, end in pairwise([*np.flatnonzero(np.diff(bins.rate, prepend=-1)), len(total)]):
                np.matmul(chances[:, start:end].T, numbers[:, bins.rate[start]], out=total[start:end].view(float))
            return total

        change = names.transforms(obligor.added, rates, self.grid, size) - 1
        if len(obligor.held):
            held = names.transforms(obligor.held, rates, self.grid, size, from_staying=True)
            ratio = 1 + _divided(mixed(held * change), mixed(held))
        else:
            ratio = 1 + mixed(change)
        members = int(names.terms.count[obligor.row])
        return ratio if members == 1 else ratio**members

    def _inverted(self, fine: Complexes, coarse: Complexes, size: int) -> Floats:
        """Masses by view, from what multiplies each shape's transform."""
        shapes = scipy.fft.rfft(self.shapes, size)
        transforms = in_views(np.einsum("rsf,sf->rf", fine, shapes[0]), (coarse * shapes[1]).sum(axis=0))
        masses: Floats = scipy.fft.irfft(transforms, size)
        return masses


def _divided(above: Complexes, below: Complexes) -> Complexes:
    """Both are by bin and then by coarser bin."""
    damping = np.repeat([_DAMPING, _DAMPING, 2 * _DAMPING], len(below) // 3)[:, None] ** 2
    square = below.real**2 + below.imag**2
    ratio: Complexes = above * below.conj() / (square + damping * (1 - square) ** 2)
    return ratio


def _summed(bins: Bins, table: Complexes) -> tuple[Complexes, Complexes]:
    """Of table[bin, frequency] over the points: [replicate, shape, frequency], and the coarser [shape, frequency]."""
    count, numbers, mean = bins.sums.shape[1], table.view(float), bins.sums.mean(axis=0)
    coarse = (mean[::2] + mean[1::2]).T @ numbers[count:]
    return (bins.sums.swapaxes(1, 2) @ numbers[:count]).view(complex), coarse.view(complex)
