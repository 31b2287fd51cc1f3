"""An LGD that moves with the return S, as a polynomial in S through the laws that it has at a few nodes:

    ψ(s | S) = Σₙ Lₙ(S) · ψ(s | Sₙ),

with Lagrange's Lₙ on Chebyshev's points. Each ψ(s | Sₙ) is a fixed outcome, so only the terms' chances depend on the
factors. ψ is analytic in S, and the error falls geometrically once the nodes resolve both the LGD's mean and the
turning of its phase. A `fineness` of 2 takes more nodes over a longer range, and so measures what is left.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from tailcap.arrays import Floats, Ints
from tailcap.inputs.classes import offsets
from tailcap.models.base import FactorLossModel
from tailcap.models.cycle.base import CycleLgd
from tailcap.models.severity import beta_cumulants
from tailcap.models.units import Units, Unsuitable, spans

# Deviations of S that the nodes span, below and above its mean. Beyond them the LGD stays as it is there.
_BELOW, _ABOVE, _DEEP_BELOW = 6.5, 4.0, 10.0
_DIVERSE_ABOVE = 3.0  # few defaults come at so high a return, and in a diverse book no figure rests on them
_LEAST_DEVIATION = 0.02  # of S, so that the nodes stay apart when a stress holds it
_PROBES, _PROBED_KINDS = 96, 48  # points and kinds of position at which the mean's Chebyshev series is looked at
# Of the mean LGD: the size of the terms of that series that may be left out. In a granular book on many patterns of
# weights nodes are dear and the errors average out, so the second leaves about 10⁻⁵ in a tail chance.
_TOLERANCE, _DIVERSE_TOLERANCE, _MANY_PATTERNS = 1e-4, 3e-3, 32
_LEAST_NODES, _MOST_NODES = 4, 1024  # float32 tells no more apart
_PASSED = 0.6  # of a term's greatest phase: the filter, and the rounding of the top frequency, leave about this much
_BLUR = 1.5  # radians times the LGD's own deviation, past which it has blurred the turning away


def _chebyshev(count: Ints | int, place: Ints, low: float, high: float) -> Floats:
    """Rising, and as float32 has them."""
    nodes: Floats = (low + high) / 2 - (high - low) / 2 * np.cos(np.pi * place / (count - 1))
    return nodes.astype(np.float32).astype(float)


class ReturnNodes:
    """A window that is `deep` in the tail has no check, so it gets a longer range and the finer nodes outright."""

    def __init__(self, model: FactorLossModel, cycle: CycleLgd, fineness: int, deep: bool, granular: bool) -> None:
        self._model, self._cycle, self._fineness = model, cycle, max(fineness, 2 if deep else 1)
        factors = model.terms.factors
        patterns = factors.patterns[np.flatnonzero(np.bincount(model.terms.pattern[cycle.moves]))]
        mean = patterns @ factors.space.offset
        deviation = np.maximum(np.sqrt(factors.space.variances(patterns)), _LEAST_DEVIATION)
        is_diverse = granular and len(mean) >= _MANY_PATTERNS and not deep
        below = _DEEP_BELOW if deep else _BELOW + self._fineness - 1
        above = (_DIVERSE_ABOVE if is_diverse else _ABOVE) + self._fineness - 1
        self._low, self._high = float((mean - below * deviation).min()), float((mean + above * deviation).max())
        self._tolerance = _DIVERSE_TOLERANCE if is_diverse else _TOLERANCE
        count = int(self._nodes_for_the_mean(self._probed_kinds()).max())
        self.nodes = _chebyshev(count, np.arange(count), self._low, self._high)

    def _probed_kinds(self) -> Ints:
        """A sample of the kinds, with those that are most extreme."""
        first, terms = self._cycle.first, self._model.terms
        lgd, pd, r2, lgd_sd = (column[first] for column in (terms.lgd, terms.pd, terms.r2, terms.lgd_sd))
        extremes = [pick(by) for by in (lgd, pd, r2, lgd_sd**2 / (lgd * (1 - lgd))) for pick in (np.argmin, np.argmax)]
        return np.unique(np.append(extremes, np.linspace(0, len(lgd) - 1, _PROBED_KINDS).astype(np.int64)))

    def _nodes_for_the_mean(self, kinds: Ints) -> Ints:
        points = chebyshev.chebpts1(_PROBES)
        means = self._cycle.means(kinds, (self._low + (self._high - self._low) * (points + 1) / 2)[None])
        needed = self._terms_that_count(kinds, means @ chebyshev.chebvander(points, _PROBES - 1) * (2 / _PROBES))
        if needed.max() > 0.8 * _PROBES + 1:
            raise Unsuitable("an LGD jumps too sharply with its factor")
        return self._with_margin(needed)

    def _terms_that_count(self, kinds: Ints, series: Floats) -> Ints:
        """By kind, given the Chebyshev series of its mean LGD."""
        lgd = self._model.terms.lgd[self._cycle.first[kinds], None]
        counts: Ints = (
            (np.abs(series) > self._tolerance * np.maximum(lgd, 0.05)) * np.arange(1, series.shape[1] + 1)
        ).max(axis=1)
        return counts

    def _with_margin(self, terms: Ints) -> Ints:
        counts: Ints = np.ceil(np.maximum(terms, _LEAST_NODES) * (self._fineness + 3) / 4).astype(np.int64)
        return counts

    @cached_property
    def _cumulants(self) -> Floats:
        return self._cycle.cumulants(self.nodes, self._fineness)

    @cached_property
    def _steady(self) -> tuple[Ints, Floats]:
        """The legs whose LGD does not move, and its cumulants."""
        terms, order = self._model.terms, self._model.position_of_leg
        legs = np.flatnonzero(~self._cycle.moves[order])
        return legs, beta_cumulants(terms.lgd[order[legs]], terms.lgd_sd[order[legs]])

    def leg_cumulants(self, node: int) -> Floats:
        """[leg, order]: of every LGD of the book, at one of `nodes`."""
        by_leg: Floats = self._cumulants[node].take(self._kind_of_leg, axis=0)
        legs, steady = self._steady
        by_leg[legs] = steady
        return by_leg

    @cached_property
    def _kind_of_leg(self) -> Ints:
        return self._cycle.kind[self._model.position_of_leg]

    def _nodes_needed(self, units: Units, kind: Ints, top: float) -> Floats:
        """By term: its nodes, or 1 if its loss does not move. e^(iθ · m(cos a)) needs θ · |dm/da| more of them."""
        mean, variance = (self._cumulants[:, kind, order] for order in (0, 1))
        rise = np.abs(np.diff(mean, axis=0)) * (len(self.nodes) - 1) / np.pi
        blur = np.sqrt(np.maximum((variance[1:] + variance[:-1]) / 2, 1e-30))
        phase = np.minimum(_PASSED * top * np.abs(units.exposures(0.0)), _BLUR * self._fineness / blur)
        extra = units.by_term((phase * rise).max(axis=0) * (kind >= 0))
        # `nodes` suit the book's sharpest LGD. Most terms need fewer for their own.
        series = chebyshev.chebfit(_chebyshev(len(self.nodes), np.arange(len(self.nodes)), -1, 1), mean, len(mean) - 1)
        own = np.zeros(len(extra), np.int64)
        np.maximum.at(own, units.piece_term, self._with_margin(self._terms_that_count(kind, series.T)) * (kind >= 0))
        return np.where(units.terms["nodes"] > 0, np.minimum(own, len(self.nodes)) + np.floor(extra), 1)

    def spread_over(self, units: Units, top: float) -> Units:
        """With a run of terms, one for each node, in place of each term whose loss moves."""
        if not units.terms["nodes"].any():
            return units
        assert units.piece_leg is not None
        kind = self._kind_of_leg[units.legs[units.piece_leg]]
        needed = self._nodes_needed(units, kind, top)
        counts = np.minimum(needed, _MOST_NODES * self._fineness).astype(np.int64)
        term, place = np.repeat(np.arange(len(counts)), counts), spans(np.zeros(len(counts), np.int64), counts)
        terms, count = units.terms[term], counts[term]
        returns = _chebyshev(np.maximum(count, 2), place, self._low, self._high)
        terms["node"], terms["nodes"] = returns, count * (place == 0) * (count > 1)
        terms["closes"] *= place == count - 1
        sizes = np.diff(units.first_piece)[term]
        piece, piece_term = spans(units.first_piece[term], sizes), np.repeat(np.arange(len(term)), sizes)
        mean, deviation, discrete = self._cycle.laws_at(kind[piece], returns[piece_term], self._fineness)
        moves, exposures, order = kind[piece] >= 0, units.exposures(0.0)[piece], np.argsort(piece, kind="stable")
        starts = offsets(np.bincount(piece))[:-1]
        return replace(
            units,
            terms=terms,
            tail_chance=(units.tail_chance / counts)[term],
            piece_term=piece_term,
            piece_leg=units.piece_leg[piece],
            lgd=np.where(moves, mean, units.lgd[piece]),
            lgd_sd=np.where(moves, deviation, units.lgd_sd[piece]),
            exposures=lambda rate: exposures,
            to_legs=lambda values: units.to_legs(np.add.reduceat(values[order], starts)),
            discrete=discrete,
            lacks_nodes=bool((needed > counts).any()),
        )
