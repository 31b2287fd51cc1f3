"""Finding that a book's factors are one common factor and sectors that are independent given it.

One factor is the case of a single sector with nothing of its own, and any two factors are a single sector too.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tailcap.arrays import Flags, Floats, Ints, Records
from tailcap.inputs.classes import classes_of
from tailcap.models.units import Units
from tailcap.sampling.normals import unit
from tailcap.transform.book import TransformBook

_EXACT = 3e-8  # how far a correlation may be from the structure's: less than float32 returns can show
_MOST_DIRECTIONS = 2000
_LEAST_OWN = (
    0.3  # a sector with less of its own would need too fine a grid for the law of its factor given the common one
)


@dataclass(frozen=True)
class Sectors:
    """A pattern's return is offset + outer · v + common · g + own · e, with one e for each sector.

    Where all of a sector's patterns point one way, its units depend on the one factor ρ·g + √(1 − ρ²)·e. Then `tie` is
    that ρ, `own` is the loading on that factor, and `common` is 0. Elsewhere `tie` is NaN.
    """

    of_pattern: Ints  # -1 for one that moves with no factor
    tie: Floats  # by sector
    loadings: Floats  # [pattern, (offset, outer, common, own)]

    def of_terms(self, terms: Records) -> Ints:
        return np.where((terms["scale"] > 0) | (terms["nodes"] > 0), self.of_pattern[terms["loading"]], -1)

    def of_units(self, units: Units) -> Ints:
        of_term = self.of_terms(units.terms)
        return np.maximum(np.maximum.reduceat(of_term, units.first_term[:-1]) if len(of_term) else of_term, 0)

    @property
    def is_aligned(self) -> Flags:
        return ~np.isnan(self.tie)


def find_sectors(book: TransformBook) -> Sectors | None:
    model, units, factors = book.model, book.tied_units, book.model.terms.factors
    used = np.unique(model.row_pattern[model.row_scale > 0])
    if model.cycle:  # a factor LGD moves with its pattern even at an r2 of 0
        used = np.union1d(used, model.terms.pattern[model.cycle.moves])
    outer = book.outer_axes[:, : model.factor_count].sum(axis=0)
    root = factors.space.root - np.outer(outer, outer @ factors.space.root)
    weights = factors.patterns[used]
    values, vectors = np.linalg.eigh(root @ (weights.T @ weights).toarray() @ root.T)
    rank = int((values > _EXACT**2 * 1e3 * len(used)).sum())

    def structure(sector: Ints, common: Floats, own: Floats, aligning: bool) -> Sectors | None:
        by_pattern = np.full(factors.patterns.shape[0], -1)
        by_pattern[used] = np.where((common == 0) & (own == 0), -1, sector)
        tie = _ties(sector, common, own) if aligning else np.full(1, np.nan)
        aligned = ~np.isnan(tie[sector])
        loadings = np.zeros((factors.patterns.shape[0], 4))
        loadings[:, 0], loadings[:, 1] = (
            factors.patterns @ factors.space.offset,
            factors.patterns @ (outer @ factors.space.root),
        )
        loadings[used, 2], loadings[used, 3] = (
            common * ~aligned,
            np.where(aligned, np.sign(own) * np.hypot(common, own), own),
        )
        sectors = Sectors(by_pattern, tie, loadings)
        of_term = sectors.of_terms(units.terms)
        spans_sectors = (of_term >= 0) & (of_term != sectors.of_units(units)[units.unit_of_term])
        return None if spans_sectors.any() else sectors

    if rank > 1 and len(used) * model.factor_count <= _MOST_DIRECTIONS**2:
        slopes = weights @ root.T
        hub = root[:, np.bincount(weights.indices).argmax()]
        for split in (_tied_by_one_factor, partial(_beside_a_hub, hub=unit(hub))):
            if (found := split(slopes)) and (sectors := structure(*found, aligning=True)):
                return sectors
    if rank > 2:
        return None
    plane = np.pad(vectors[:, ::-1][:, :rank], ((0, 0), (0, 2 - rank)))
    common, own = (weights @ (root.T @ plane)).T
    return structure(np.zeros(len(used), np.int64), common, own, aligning=False)


def _directions(slopes: Floats) -> tuple[Ints, Floats, Floats] | None:
    """Rows that lie on one line through the origin share a number. Gives those, the lines, and each signed length."""
    slopes = np.where(np.linalg.norm(slopes, axis=1, keepdims=True) > _EXACT, slopes, 0)
    probes = np.random.default_rng(0).normal(size=(2, slopes.shape[1]))
    shadows = unit(slopes) @ probes.T
    line, first = classes_of(*np.round(shadows * np.sign(shadows[:, :1]), 6).T + 0.0)
    if len(first) > _MOST_DIRECTIONS:
        return None
    lines = unit(slopes[first])
    return line, lines, np.einsum("ij,ij->i", slopes, lines[line])


def _tied_by_one_factor(slopes: Floats) -> tuple[Ints, Floats, Floats] | None:
    """The correlation of any two directions is then ρᵢ · ρⱼ, which three of them suffice to solve."""
    if (found := _directions(slopes)) is None:
        return None
    line, lines, length = found
    correlation = lines @ lines.T
    np.fill_diagonal(correlation, 0)
    i, j = np.unravel_index(np.abs(correlation).argmax(), correlation.shape)
    k = np.abs(correlation[i] * correlation[j]).argmax()
    three = abs(correlation[i, k] * correlation[j, k]) > _EXACT
    square = correlation[i, j] * correlation[i, k] / correlation[j, k] if three else abs(correlation[i, j])
    tie = np.zeros(len(lines))
    if square > _EXACT:
        tie = correlation[i] / np.sqrt(square)
        tie[i] = np.sqrt(square)
    if np.abs(correlation - np.outer(tie, tie) + np.diag(tie**2)).max() > _EXACT or np.abs(tie).max() > 1 + _EXACT:
        return None
    own = np.where(np.abs(tie) < 1 - _EXACT, np.sqrt(np.maximum(1 - tie**2, 0)), 0)
    return line, length * tie[line], length * own[line]


def _beside_a_hub(slopes: Floats, hub: Floats) -> tuple[Ints, Floats, Floats] | None:
    """For books whose names each weigh the common factor and their sector in a proportion of their own."""
    common = slopes @ hub
    if (found := _directions(slopes - np.outer(common, hub))) is None:
        return None
    line, lines, length = found
    return (line, common, length) if np.abs(np.triu(lines @ lines.T, 1)).max() <= _EXACT else None


def _ties(sector: Ints, common: Floats, own: Floats) -> Floats:
    length = np.maximum(np.hypot(common, own), 1e-300)
    ties, count = common * np.where(own < 0, -1, 1) / length, sector.max() + 1
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, sector, ties)
    np.maximum.at(most, sector, ties)
    return np.where((most - least <= _EXACT) & (1 - most**2 >= _LEAST_OWN**2), most, np.nan)
