"""A what-if's shocks.

Positions that every shock treats alike make a class. The shocks are composed class by class and the book is moved
once, so that a thousand of them cost little more than one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tailcap.arrays import Flags, Floats, Ints
from tailcap.errors import InputError
from tailcap.inputs.classes import classes_of
from tailcap.inputs.notches import Notches
from tailcap.inputs.selection import Selection
from tailcap.inputs.terms import Terms
from tailcap.portfolio import Portfolio
from tailcap.portfolio.vocabulary import QUANTITIES
from tailcap.schema.base import Notice
from tailcap.schema.models import CreditRiskPlus
from tailcap.schema.request import Shock

_LARGEST_FACTOR = 1e280  # keeps a product of factors finite, so that 0 times it is 0


class _Obligors:
    """Classes of obligors that have rows in the same classes. PD and r2 move in all rows if any of them matches."""

    def __init__(self, obligor: Ints, rows: Selection) -> None:
        count = int(obligor.max()) + 1
        some_class = np.empty(count, np.int64)
        some_class[obligor] = rows.codes
        self.codes, self.size = rows.codes, rows.size
        self._class = self._row_class = np.arange(rows.size)
        if (some_class[obligor] == rows.codes).all():
            return
        pairs = np.sort(obligor.astype(np.int64) * rows.size + rows.codes)
        owner, row_class = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], rows.size)
        # A set of classes is known by the sum of a random 64-bit mark for each.
        marks, signature = (
            np.random.default_rng(0).integers(2**64, size=rows.size, dtype=np.uint64),
            np.zeros(count, np.uint64),
        )
        np.add.at(signature, owner, marks[row_class])
        by_obligor, first = classes_of(signature)
        typical = first[by_obligor[owner]] == owner
        self.codes, self.size = by_obligor[obligor], len(first)
        self._class, self._row_class = by_obligor[owner[typical]], row_class[typical]

    def matches(self, row_classes: Flags) -> Flags:
        matched = np.zeros(self.size, bool)
        matched[self._class[row_classes[self._row_class]]] = True
        return matched


class _Moves:
    """By class, the composed map x → clip(x · factor + shift, low, high) of a column that is kept within 0 and 1.

    A column is only ever scaled or only ever shifted.
    """

    def __init__(self, name: str, values: Floats, codes: Ints, size: int) -> None:
        self._name, self._values, self._codes = name, values, codes
        self._factor, self._shift = np.ones(size), np.zeros(size)
        self._low, self._high = np.zeros(size), np.ones(size)
        # The furthest that any run of the first shocks goes, which tells the positions that were held on the way.
        self._most_factor, self._most_shift, self._least_shift = np.ones(size), np.zeros(size), np.zeros(size)
        self._shocks: list[int] = []

    def add(self, number: int, matched: Flags, factor: float = 1.0, shift: float = 0.0) -> None:
        at = np.flatnonzero(matched)
        self._factor[at] = np.minimum(self._factor[at] * factor, _LARGEST_FACTOR)
        self._shift[at] += shift
        for bound in (self._low, self._high):
            bound[at] = np.clip(bound[at] * factor + shift, 0, 1)
        self._most_factor[at] = np.maximum(self._most_factor[at], self._factor[at])
        self._most_shift[at] = np.maximum(self._most_shift[at], self._shift[at])
        self._least_shift[at] = np.minimum(self._least_shift[at], self._shift[at])
        self._shocks.append(number)

    def applied(self, warnings: list[Notice]) -> Floats:
        values, codes = self._values, self._codes
        if not self._shocks:
            return values
        held = values * self._most_factor[codes] + self._most_shift[codes] > 1
        if count := int((held | (values + self._least_shift[codes] < 0)).sum()):
            which = f"Shock {self._shocks[0]} takes" if len(self._shocks) == 1 else "The shocks take"
            detail = f"{which} {self._name} outside 0 to 1 in {count:,} positions, held there."
            warnings.append(Notice(code="shock_capped", detail=detail))
        return np.clip(values * self._factor[codes] + self._shift[codes], self._low[codes], self._high[codes])


def shocked(portfolio: Portfolio, terms: Terms, shocks: Sequence[Shock]) -> Terms:
    if not shocks:
        return terms
    rows = Selection(portfolio, {("changes", "shocks", n, "where"): shock.where for n, shock in enumerate(shocks)})
    obligors = _Obligors(terms.obligor, rows)
    terms = _notched(portfolio, terms, shocks, rows, obligors)
    pd, r2 = (_Moves(name, getattr(terms, name), obligors.codes, obligors.size) for name in ("pd", "r2"))
    lgd = _Moves("lgd", terms.lgd, rows.codes, rows.size)
    ead_factor, largest, limit = np.ones(rows.size), np.zeros(rows.size), QUANTITIES["ead"].high
    np.maximum.at(largest, rows.codes, np.abs(terms.ead))
    for number, shock in enumerate(shocks):
        place, matched = f"/changes/shocks/{number}", rows.matches(shock.where)
        if not matched.any():
            raise InputError.at(f"{place}/where", f"no position matches {shock.where}")
        if shock.r2_factor != 1 and isinstance(terms.model, CreditRiskPlus):
            raise InputError.at(f"{place}/r2_factor", "creditrisk_plus does not use r2")
        for moves, factor in ((pd, shock.pd_factor), (r2, shock.r2_factor)):
            if factor != 1:
                moves.add(number, obligors.matches(matched), factor=factor)
        if shock.lgd_add:
            lgd.add(number, matched, shift=shock.lgd_add)
        if shock.ead_factor != 1:
            ead_factor[matched] = np.minimum(ead_factor[matched] * shock.ead_factor, _LARGEST_FACTOR)
            if (largest * ead_factor).max() > limit:
                raise InputError.at(f"{place}/ead_factor", f"that takes an exposure past {limit:g}")
    warnings = list(terms.warnings)
    new_pd, new_r2, new_lgd = (moves.applied(warnings) for moves in (pd, r2, lgd))
    return replace(
        terms,
        pd=new_pd,
        r2=new_r2,
        lgd=new_lgd,
        lgd_sd=terms.lgd_sd if new_lgd is terms.lgd else _feasible_deviation(new_lgd, terms.lgd_sd),
        ead=terms.ead * ead_factor[rows.codes],
        warnings=tuple(warnings),
    )


def _notched(
    portfolio: Portfolio, terms: Terms, shocks: Sequence[Shock], rows: Selection, obligors: _Obligors
) -> Terms:
    """Ratings move before anything else does, so that a `pd_factor` multiplies the new rating's PD."""
    if not any(shock.notches for shock in shocks):
        return terms
    ratings, warnings = Notches(portfolio, terms), list(terms.warnings)
    for number, shock in enumerate(shocks):
        if shock.notches and (matched := rows.matches(shock.where)).any():
            ratings.move(obligors.matches(matched)[obligors.codes], shock.notches, f"/changes/shocks/{number}/notches")
    pd, rating = ratings.applied(warnings)
    return replace(terms, pd=pd, rating=rating, warnings=tuple(warnings))


def _feasible_deviation(lgd: Floats, lgd_sd: Floats) -> Floats:
    """A Beta law's variance is below lgd · (1 − lgd), which a shock can bring down."""
    limit = np.sqrt(lgd * (1 - lgd))
    return np.where(lgd_sd < limit, lgd_sd, 0.99 * limit)
