"""What a deal does to one **unit**: an obligor, with all that are tied to it by guarantees and parents.

Given the factors y the units are independent, so the deal multiplies the transform of the book's law by

    φ_after(y) / φ_before(y)

for each unit that it touches. For a lone obligor φ is Σ chance(state | y) · ψ(state), where ψ is the transform of what
its positions then lose; before the deal a new name has none, and φ is 1. The parents and guarantors of a unit are its
**hubs**. Once it is known which of them have defaulted the others are independent, so φ is a sum over those cases.
"""

from collections.abc import Hashable, Iterator, Mapping
from functools import cache
from itertools import pairwise, product
from math import prod
from typing import NamedTuple

import numpy as np

from tailcap.analyses.quotes.grid import Grid, OutOfReachError
from tailcap.analyses.quotes.names import RETURNS, Names
from tailcap.arrays import Complexes, Flags, Floats, Ints

_MOST_HUBS = 6
# A held unit's transform can vanish where a PD given y is a half. The division is damped by this, and by twice this in
# the coarser view.
_DAMPING = 0.01


class Obligor(NamedTuple):
    """Rows of `Names`."""

    held: Ints
    added: Ints

    @property
    def row(self) -> int:
        return int((self.held if len(self.held) else self.added)[0])


class Places(NamedTuple):
    """Values of the factors, as some obligors see them. Those that share a rate come in runs."""

    drift: Mapping[int, Floats]  # by pattern of weights
    shock: Floats
    rate: Ints  # a place in the rates
    is_coarse: Flags


class Series(NamedTuple):
    """What transforms are taken on."""

    grid: Grid
    size: int
    rates: Floats


class Unit:
    def __init__(self, names: Names, obligors: list[Obligor]) -> None:
        self._names, self.obligors, terms = names, obligors, names.terms
        self.held, self.added = (np.concatenate(rows) for rows in zip(*obligors, strict=True))
        self.row, rows = obligors[0].row, np.append(self.held, self.added)
        self.patterns: list[int] = np.unique(terms.pattern[rows]).tolist()
        self._parents, self._hubs = [-1], list[int]()
        if len(obligors) > 1:
            parent_rows = names.groups.parent_row[[obligor.row for obligor in obligors]]
            self._parents = np.where(parent_rows < 0, -1, terms.obligor[parent_rows]).tolist()
            self._hubs = sorted({*self._parents, *terms.guarantor[rows].tolist()} - {-1})
        if len(self._hubs) > _MOST_HUBS:
            raise OutOfReachError(f"it is tied to more than {_MOST_HUBS} parents and guarantors at once")
        self.is_tied, self._moves = bool(self._hubs), bool(names.moves[rows].any())
        # Whether it sees the factors through one number: its return, or under the t copula its default score.
        self.is_on_line = len(self.patterns) == 1 and not (names.dof and (self.is_tied or self._moves))
        self._in_default = cache(self._default_transform)

    @property
    def view(self) -> Hashable:
        """Units that share it can share their bins."""
        terms = self._names.terms
        if self.is_tied and not self.is_on_line:
            return self.row
        return self.patterns[0], self._names.dof and (terms.r2[self.row], terms.pd[self.row])

    @property
    def steps(self) -> int:
        """How many factors make up its transform."""
        return len(self.obligors) << len(self._hubs)

    def ratio(self, places: Places, series: Series) -> Complexes:
        """[place, frequency]. A lone pool is divided out member by member."""
        gained, before = (self._by_cases if self.is_tied or self._moves else self._by_states)(places, series)
        ratio = 1 + (divided(gained, before, places) if len(self.held) else gained)
        members = 1 if self.is_tied else int(self._names.terms.count[self.row])
        if members == 1:
            return ratio
        ratio /= np.maximum(np.abs(ratio) * _DAMPING ** (4 / members), 1)  # far past the bound, short of overflow
        return bounded(ratio**members, places)

    def loss_chance(self, places: Places) -> Floats:
        """That an added position loses, as a mean over them by size."""
        terms, total = self._names.terms, np.zeros(len(places.shock))
        sizes = np.abs(terms.ead * terms.lgd * terms.guarantor_lgd)
        sizes /= sizes[self.added].sum() or 1
        for fallen, weight, chances in self._cases(places, [bool(len(each.added)) for each in self.obligors]):
            for obligor, chance in zip(self.obligors, chances, strict=True):
                if share := sizes[list(self._exposed(obligor.added, fallen))].sum():
                    total += share * chance * weight
        return total

    def _by_states(self, places: Places, series: Series) -> tuple[Complexes, Complexes]:
        """φ_after − φ_before, and φ_before, of one member of a lone obligor whose amounts move with rates at most."""
        names, (grid, size, rates) = self._names, series
        chances = names.chances(self.row, places.drift[self.patterns[0]], places.shock)

        def mixed(transforms: Complexes) -> Complexes:
            numbers, total = transforms.view(float), np.empty((len(places.shock), transforms.shape[2]), complex)
            for start, end in pairwise([*np.flatnonzero(np.diff(places.rate, prepend=-1)), len(total)]):
                np.matmul(chances[:, start:end].T, numbers[:, places.rate[start]], out=total[start:end].view(float))
            return total

        change = names.transforms(self.added, rates, grid, size) - 1
        if not len(self.held):
            return mixed(change), np.ones(1, complex)
        held = names.transforms(self.held, rates, grid, size, from_staying=True)
        return mixed(held * change), mixed(held)

    def _by_cases(self, places: Places, series: Series) -> tuple[Complexes, Complexes]:
        """The same under a copula, for any unit."""
        terms, shape = self._names.terms, (len(places.shock), series.size // 2 + 1)
        before, after = np.zeros(shape, complex), np.zeros(shape, complex)

        def factor(rows: tuple[int, ...], chance: Floats) -> Complexes:
            lost = self._in_default(rows, series.grid, series.size)
            if len(lost) > 1:
                lost = _at_returns(lost, places.drift[int(terms.pattern[rows[0]])], places.is_coarse)
            own: Complexes = chance[:, None] * lost
            own += 1
            members = int(terms.count[rows[0]]) if self.is_tied else 1
            return own if members == 1 else own**members

        for fallen, weight, chances in self._cases(places, [True] * len(self.obligors)):
            shared: Complexes = np.repeat(weight[:, None].astype(complex), shape[1], axis=1)
            old, new = list[Complexes](), list[Complexes]()
            for obligor, chance in zip(self.obligors, chances, strict=True):
                if not chance.any():
                    continue
                held, added = (self._exposed(rows, fallen) for rows in obligor)
                if added:
                    old += [factor(held, chance)] if held else []
                    new.append(factor(held + added, chance))
                elif held:
                    shared *= factor(held, chance)
            before += prod(old, start=shared)
            after += prod(new, start=shared)
        return after - before, before

    def _cases(self, places: Places, wanted: list[bool]) -> Iterator[tuple[set[int], Floats, list[Floats]]]:
        """The hubs that have defaulted, the chance of that, and each wanted obligor's chance of default given it."""
        names, codes = self._names, self._names.terms.obligor[[obligor.row for obligor in self.obligors]].tolist()

        @cache
        def chance(row: int, with_parent: bool | None) -> Floats:
            return names.default_chance(row, places.drift[int(names.terms.pattern[row])], places.shock, with_parent)

        for falls in product((False, True), repeat=len(self._hubs)):
            fallen = {hub for hub, fell in zip(self._hubs, falls, strict=True) if fell}
            weight, chances = np.ones(len(places.shock)), []
            for obligor, code, parent, is_wanted in zip(self.obligors, codes, self._parents, wanted, strict=True):
                own = obligor.row, None if parent < 0 else parent in fallen
                if code in self._hubs:
                    weight = weight * (chance(*own) if code in fallen else 1 - chance(*own))
                chances.append(chance(*own) if is_wanted and code not in self._hubs else np.full(1, code in fallen))
            yield fallen, weight, chances

    def _exposed(self, rows: Ints, fallen: set[int]) -> tuple[int, ...]:
        """Those of the rows that lose if their obligor defaults."""
        terms = self._names.terms
        return tuple(
            r for r in rows.tolist() if terms.ead[r] and (terms.guarantor[r] < 0 or terms.guarantor[r] in fallen)
        )

    def _default_transform(self, rows: tuple[int, ...], grid: Grid, size: int) -> Complexes:
        """Less 1."""
        return self._names.default_transform(np.array(rows), grid, size) - 1


def _at_returns(table: Complexes, returns: Floats, is_coarse: Flags) -> Complexes:
    """From table[one of RETURNS, frequency]. The coarser view takes every other one."""
    stride = 1 + is_coarse
    steps = np.interp(returns, RETURNS, np.arange(len(RETURNS))) / stride
    first = np.minimum(steps.astype(int), (len(RETURNS) - 1) // stride - 1)
    below = table[first * stride]
    between: Complexes = below + (steps - first)[:, None] * (table[(first + 1) * stride] - below)
    return between


def bounded(ratio: Complexes, places: Places) -> Complexes:
    """Damped divisions by many like names still multiply up. The law there is below its own errors, and is dropped."""
    excess = np.maximum(ratio.real**2 + ratio.imag**2 - 1, 0) * _squared_damping(places)
    within: Complexes = ratio / (1 + excess**2)
    return within


def _squared_damping(places: Places) -> Floats:
    damping: Floats = (_DAMPING * (1 + places.is_coarse))[:, None] ** 2
    return damping


def divided(above: Complexes, below: Complexes, places: Places) -> Complexes:
    square = below.real**2 + below.imag**2
    ratio: Complexes = above * below.conj() / (square + _squared_damping(places) * (1 - square) ** 2)
    return ratio
