"""Some of a book's units laid out for the kernels, with the transforms of their outcomes."""

from functools import cached_property

import numpy as np

from tailcap.arrays import Complexes, Floats, Ints, sums_by
from tailcap.inputs.classes import classes_of, offsets
from tailcap.kernels.granular import NUMBERS, Classes
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.outcomes import beta_transforms, discrete_transforms, fixed_transforms, multiply_in
from tailcap.kernels.products import CHUNK, UNIT, Tier
from tailcap.kernels.shares import Probes
from tailcap.kernels.systematic import Loadings
from tailcap.models.severity import beta_size
from tailcap.models.units import Units, spans
from tailcap.transform.contour import NO_LOSS
from tailcap.transform.interpolation import SMALL_PHASE

_CHUNK_TERMS = 32  # their chances then fit the fastest cache
_LONE_PHASE = 3.1 - SMALL_PHASE  # a unit that turns further is a chunk alone, so that no chunk turns as far as π
# A Beta law with a larger a + b is slow to step through. It is taken as this one, shrunk about its mean to its own
# deviation, which is then below 0.007: only its third and higher moments differ.
_LARGEST_SIZE = 5000.0
_ANY_LOSS = 1e-8  # stands for e^(−∞) in the chance of no loss, whose logarithm must stay finite


class Layout:
    """The units `chosen`, in the order of their `groups`. With `phases`, by unit, they are chunked as small ones."""

    def __init__(self, units: Units, chosen: Ints, groups: Ints, group_count: int, phases: Floats | None) -> None:
        sizes = np.diff(units.first_term)[chosen]
        is_simple = (sizes == 1) & units.terms["based"][units.first_term[chosen]]
        count, lone = units.count[chosen], np.zeros(len(chosen), bool) if phases is None else phases > _LONE_PHASE
        kind = groups * 4 + is_simple * 2 + lone
        order = np.argsort(kind, kind="stable") if (count == 1).all() else np.lexsort((count, kind))
        sizes, count, kind = sizes[order], count[order], kind[order]
        self._units, self._own_terms = units, spans(units.first_term[chosen[order]], sizes)
        self.terms, first_term = units.terms[self._own_terms], offsets(sizes)

        changes = [kind, count, first_term[:-1] // _CHUNK_TERMS]
        if phases is not None:
            changes += [np.cumsum(lone[order]), np.cumsum(phases[order]) // SMALL_PHASE]
        opens = np.flatnonzero(np.any([np.diff(values, prepend=np.nan) != 0 for values in changes], axis=0))
        self.chunks = np.zeros(len(opens), CHUNK)
        self.chunks["first"], self.chunks["end"] = first_term[opens], first_term[np.append(opens, len(sizes))[1:]]
        self.chunks["count"], self.chunks["is_simple"] = count[opens], is_simple[order][opens]
        if len(opens):
            is_own = np.isin(self.terms["closes"], (0, UNIT)) & (self.terms["power"] == 1)
            self.chunks["is_single"] = np.logical_and.reduceat(is_own, self.chunks["first"])
        if units.has_parents and len(opens):
            is_lone = (self.terms["closes"] > 0) & (self.terms["power"] == 1)
            self.chunks["is_flat"] = np.logical_and.reduceat(is_lone, self.chunks["first"])
        self.first_chunk = offsets(np.bincount(kind[opens] // 4, minlength=group_count))
        self.longest_chunk = int((self.chunks["end"] - self.chunks["first"]).max(initial=1))

        pieces_of = np.diff(units.first_piece)[self._own_terms]
        self.pieces = spans(units.first_piece[self._own_terms], pieces_of)
        self._piece_term = np.repeat(np.arange(len(self.terms)), pieces_of)
        self._lgd, deviation = units.lgd[self.pieces], units.lgd_sd[self.pieces]
        self.random = np.flatnonzero(deviation)
        self._share_rows = phases is None and not units.moves_with_rates
        if phases is None:  # neighbours then need about as many steps
            self.random = self.random[np.argsort(np.abs(units.exposures(0.0)[self.pieces[self.random]]), kind="stable")]
        size = beta_size(self._lgd[self.random], deviation[self.random])
        self._is_discrete = np.zeros(len(size), bool)
        if units.discrete:
            self._is_discrete = units.discrete.applies[self.pieces[self.random]]
            size[self._is_discrete] = 1  # so that all of the exposure is to its own law
        self._size, self._beta_share = np.minimum(size, _LARGEST_SIZE), np.zeros(len(self.pieces))
        self._beta_share[self.random] = np.sqrt((self._size + 1) / (size + 1))

    def pieces_from(self, group: int) -> Ints:
        """Those of this group and all after it."""
        first_term = np.append(self.chunks["first"], len(self.terms))[self.first_chunk[group]]
        pieces: Ints = self.pieces[self._piece_term >= first_term]
        return pieces

    def _amounts(self, rate: float) -> tuple[Floats, Floats]:
        """By piece: its fixed loss. By random piece: the exposure to its Beta law."""
        exposure = self._units.exposures(rate)[self.pieces]
        return exposure * self._lgd * (1 - self._beta_share), (exposure * self._beta_share)[self.random]

    @cached_property
    def _row_terms(self) -> Ints:
        """A term for each row of ψ. Large outcomes of one fixed amount share a row."""
        every = np.arange(len(self.terms))
        self.terms["row"] = every
        if not self._share_rows or not len(every):
            return every
        is_random = np.bincount(self._piece_term[self.random], minlength=len(every)) > 0
        amounts = sums_by(self._piece_term, self._amounts(0.0)[0], len(every))
        self.terms["row"], first = classes_of(amounts, is_random * (every + 1))
        return first

    def outcomes(self, s: Complexes, rate: float, lattice: float) -> tuple[Floats, Floats]:
        """ψ by row, and E[loss · e^(s · its outcome's whole loss)] by random piece."""
        fixed, exposure = self._amounts(rate)
        amounts = sums_by(self._piece_term, fixed, len(self.terms))[self._row_terms]
        amounts = _padded(np.rint(amounts / lattice) * lattice if lattice else amounts, 0)
        psi, slopes = np.empty((len(s), 2, len(amounts))), np.empty((len(s), 2, 0))
        fixed_transforms(amounts, s, psi)
        loses = amounts != 0
        if len(exposure):
            rows = self.terms["row"][self._piece_term[self.random]]
            values, slopes = self._random_outcomes(exposure, s)
            multiply_in(rows.astype(np.int64), values, slopes, psi)
            loses[rows] = True
        psi[NO_LOSS, 0], slopes[NO_LOSS] = np.where(loses, _ANY_LOSS, 1), 0
        return psi, slopes

    def _random_outcomes(self, exposure: Floats, s: Complexes) -> Floats:
        """[ψ or its slope, s, part, random piece]."""
        found, discrete = np.zeros((2, len(s), 2, len(_padded(exposure, 0)))), np.flatnonzero(self._is_discrete)
        if len(discrete) < len(exposure):
            beta, a = _padded(exposure * ~self._is_discrete, 0), _padded(self._lgd[self.random] * self._size, 1)
            beta_transforms(beta, a, _padded(self._size, 2), s, found[0], found[1])
        if self._units.discrete and len(discrete):
            phases = np.abs(exposure[discrete]) * np.abs(s).max()
            for part, lgds, chances in self._units.discrete.outcomes(self.pieces[self.random[discrete]], phases):
                amounts = np.zeros((len(chances), len(part) + -len(part) % WIDTH))
                amounts[:, : len(part)] = lgds.T * exposure[discrete[part]]
                own = np.empty((2, len(s), 2, amounts.shape[1]))
                discrete_transforms(amounts, chances, s, own[0], own[1])
                found[..., discrete[part]] = own[..., : len(part)]
        return found

    def tier(self, psi: Floats, loadings: Loadings, classes: Classes) -> Tier:
        return Tier(self.terms, self.chunks, self.first_chunk, psi, loadings, classes)

    @cached_property
    def _probes(self) -> tuple[Ints, Ints, Ints]:
        """Each probe's term; the probe of each term's fixed loss, or -1; and the probe of each random piece."""
        has_fixed = np.flatnonzero(np.bincount(self._piece_term[self._beta_share < 1], minlength=len(self.terms)))
        owners = np.concatenate([has_fixed, self._piece_term[self.random]])
        order = np.argsort(owners, kind="stable")
        place, of_term = np.empty(len(order), np.int64), np.full(len(self.terms), -1)
        place[order] = np.arange(len(order))
        of_term[has_fixed] = place[: len(has_fixed)]
        return owners[order], of_term, place[len(has_fixed) :]

    def probes(self, psi: Floats, slopes: Floats, figures: int, replicates: int) -> Probes:
        owner, _, of_random = self._probes
        row = self.terms["row"][owner].astype(np.int64)
        row[of_random] = psi.shape[2] + np.arange(len(of_random))
        moments = np.concatenate([psi, slopes], axis=2) if len(of_random) else psi
        first = offsets(np.bincount(owner, minlength=len(self.terms)))
        return Probes(
            first,
            row,
            moments,
            np.zeros((len(row), figures, replicates)),
            np.zeros((0, 1, NUMBERS)),
            np.zeros((0, 1, WIDTH // 4)),
        )

    def parts_of_pieces(self, by_probe: Floats, rate: float) -> Floats:
        """From [probe, figure, replicate] to the same by piece."""
        _, of_term, of_random = self._probes
        if not len(by_probe):
            return np.zeros((len(self.pieces), *by_probe.shape[1:]))
        parts: Floats = by_probe[of_term[self._piece_term]] * self._amounts(rate)[0][:, None, None]
        parts[self.random] += by_probe[of_random]
        return parts


def _padded(values: Floats, filler: float) -> Floats:
    """To whole vectors."""
    return np.concatenate([values, np.full(-len(values) % WIDTH, filler, float)])
