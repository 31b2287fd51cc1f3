"""A book as a sum of units whose losses are independent given the factors, which is what `transform` multiplies.

A unit is a mixture of **branches**, one for each way in which its guarantors and parents can stand or fall. A branch
is a product of **factors**, one for each obligor. A factor is a mixture of **terms**, one for each way in which that
obligor can lose: its default, or each change of rating. A term's loss is a sum of **pieces**, each one position's
exposure times an LGD. Most units are one name: one branch, one factor and one term.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Floats, Ints, Records, sums_by
from tailcap.inputs.classes import classes_of, offsets
from tailcap.kernels.products import BRANCH, FACTOR, UNIT

ByRate = Callable[[float], Floats]  # of the rate factor, which only `migration` looks at

_ODD = np.uint64(0x9E3779B97F4A7C15)


class Unsuitable(Exception):
    """`transform` cannot do this book, or not well enough. The message says why, to follow "because"."""


class PlainNames(NamedTuple):
    """Obligors that default once, with no ties, and then lose a sum of independent legs. The arrays cover all."""

    is_plain: Flags  # by slot
    first_leg: Ints
    exposure: Floats  # by leg, for one member
    lgd: Floats
    lgd_sd: Floats  # empty if no LGD is random
    members: Floats  # by slot; empty if there is no pool


class DiscreteLgds(NamedTuple):
    """For pieces whose LGD has a law other than the Beta one."""

    applies: Flags  # by piece
    # From some pieces, and the most that each turns the phase, to batches: places among them, [piece, point] LGDs, and
    # the points' chances.
    outcomes: Callable[[Ints, Floats], Iterator[tuple[Ints, Floats, Floats]]]


@dataclass(frozen=True, eq=False)
class Units:
    legs: Ints  # those of the book that they hold; "by leg" below means by these
    terms: Records  # see `kernels.products.TERM`
    tail_chance: Floats  # by term: roughly, in the tail
    count: Floats  # by unit: how many there are of it
    piece_term: Ints  # rising
    lgd: Floats  # by piece
    lgd_sd: Floats
    exposures: ByRate  # by piece, for one member
    base_losses: ByRate  # by leg: what it loses if no term of its obligor comes about
    to_legs: Callable[[Floats], Floats]  # from [piece, figure] for one member to [leg, figure] for all
    moves_with_rates: bool = False
    has_parents: bool = False
    piece_leg: Ints | None = None  # where an LGD moves with the factors; its term then has `nodes`
    discrete: DiscreteLgds | None = None
    lacks_nodes: bool = False  # some run of terms is too short for the frequencies that it was made for

    @cached_property
    def first_term(self) -> Ints:
        """By unit, with the end of the last."""
        return np.append(0, np.flatnonzero(self.terms["closes"] == UNIT) + 1)

    @cached_property
    def unit_of_term(self) -> Ints:
        return np.repeat(np.arange(len(self.count)), np.diff(self.first_term))

    @cached_property
    def first_piece(self) -> Ints:
        """By term, with the end of the last."""
        return offsets(np.bincount(self.piece_term, minlength=len(self.terms)))

    def by_term(self, values: Floats) -> Floats:
        return sums_by(self.piece_term, values, len(self.terms))

    def ranges(self, rate: float) -> tuple[Floats, Floats]:
        """By unit: no more than its least loss or 0, and no less than its greatest or 0."""
        exposure, random, closes = self.exposures(rate), self.lgd_sd > 0, self.terms["closes"]
        ends = []
        for pick in (np.minimum, np.maximum):
            end = pick(self.by_term(np.where(random, pick(exposure, 0), exposure * self.lgd)), 0)
            if len(end) > len(self.count):
                end = pick.reduceat(end, _openings(closes >= FACTOR)) * self.terms["power"][closes >= FACTOR]
                end = np.add.reduceat(end, _openings(closes[closes >= FACTOR] >= BRANCH))
                end = pick.reduceat(end, _openings(closes[closes >= BRANCH] == UNIT))
            ends.append(end)
        return ends[0], ends[1]

    def merged(self) -> "Units":
        """With equal units taken once. They are told apart by a 64-bit hash of all their numbers."""
        terms, unit = self.terms, self.unit_of_term
        if len(self.count) < 2:
            return self
        within_term = np.arange(len(self.lgd)) - self.first_piece[self.piece_term]
        exposures = [self.exposures(rate) for rate in ((-3.0, 0.0, 3.0) if self.moves_with_rates else (0.0,))]
        losses = np.append(np.uint64(0), np.cumsum(_hashed(within_term, self.lgd, self.lgd_sd, *exposures)))
        fields = (terms[name] for name in ("loading", "scale", "lower", "upper", "power", "closes", "based", "nodes"))
        within_unit = np.arange(len(terms)) - self.first_term[unit]
        hashes = _hashed(within_unit, *fields) + np.diff(losses[self.first_piece])
        kind, first = classes_of(np.add.reduceat(_mixed(hashes), self.first_term[:-1]))
        if len(first) == len(kind):
            return self
        kept_terms = (first[kind] == np.arange(len(kind)))[unit]
        kept = kept_terms[self.piece_term]
        twin_term = self.first_term[first[kind[unit]]] + within_unit
        twin = (np.cumsum(kept) - 1)[self.first_piece[twin_term[self.piece_term]] + within_term]
        return replace(
            self,
            terms=terms[kept_terms],
            tail_chance=self.tail_chance[kept_terms],
            count=sums_by(kind, self.count),
            piece_term=(np.cumsum(kept_terms) - 1)[self.piece_term[kept]],
            piece_leg=None if self.piece_leg is None else self.piece_leg[kept],
            lgd=self.lgd[kept],
            lgd_sd=self.lgd_sd[kept],
            exposures=lambda rate: self.exposures(rate)[kept],
            to_legs=lambda values: self.to_legs(values[twin]),
        )


def summing_to_legs(piece_leg: Ints, members: Floats, legs: int) -> Callable[[Floats], Floats]:
    """`Units.to_legs` for pieces that each belong to one leg, which has so many members."""
    return lambda values: csr_array((members, (piece_leg, np.arange(len(members)))), (legs, len(members))) @ values


def spans(starts: Ints, sizes: Ints) -> Ints:
    """The runs of whole numbers that have these starts and lengths, end to end."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def _openings(is_last: Records) -> Ints:
    return np.append(0, np.flatnonzero(is_last)[:-1] + 1)


def _mixed(bits: Records) -> Records:
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * _ODD
    return bits


def _hashed(*columns: Records) -> Records:
    total = np.full(len(columns[0]), _ODD)
    for column in columns:
        if not (column == column[:1]).all():
            total = _mixed(total + column.astype(float).view(np.uint64))
    return total
