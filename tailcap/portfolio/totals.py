"""Recognises the totals rows of a spreadsheet, which would otherwise double the book."""

from collections.abc import Mapping

import numpy as np

from tailcap.arrays import Flags, Floats, Ints
from tailcap.portfolio.faults import Faults
from tailcap.portfolio.layout import Column
from tailcap.portfolio.texts import matching
from tailcap.portfolio.vocabulary import quantity

TOTAL_LABEL = (
    r"(?i)^(?:\S+ )?(?:(?:sub-?)?totals?|sum|summe|gesamt|gesamtsumme|gesamtergebnis|totaal|totale|somme|suma)"
    r"(?:[ :].*)?$"
)
_TOTAL_CLUE = "(?i)tota|sum|gesamt|somme"
_ROUNDING = 1e-4  # a total is often rounded, or is the sum of unrounded amounts
_BEYOND_CHANCE = 5  # rows whose sum a position is unlikely to equal


def totals_rows(columns: Mapping[str, Column], ead: Floats, faults: Faults) -> Flags:
    """The rows that show two of three signs: a label such as Total, the sum of other rows, and mostly empty cells.

    One sign is not enough, since Total is also a borrower's name and 3 is also 1 + 2. Without a label, only the last
    row is suspected.
    """
    labelled = np.zeros(len(ead), bool)
    for name, column in columns.items():
        if column.cells.is_text and (not quantity(name) or faults.spoilt(name).any()):
            labelled |= matching(column.cells.values, TOTAL_LABEL, _TOTAL_CLUE)
    suspected = np.append(labelled[:-1], True)
    totals = np.zeros(len(ead), bool)
    if suspected.all():
        return totals

    suspects = np.flatnonzero(suspected)
    gaps = {
        name: ~given[suspects]
        for name, column in columns.items()
        if name != "ead" and (given := column.cells.given)[~suspected].all()
    }
    empty = sum(gaps.values(), np.zeros(len(suspects), int))
    summed = _rows_summed(ead, labelled, suspects)
    sparse = (2 * empty > len(gaps) - labelled[suspects]) & (empty > 0)
    nameless = gaps.get("id", False) & (summed >= _BEYOND_CHANCE)
    totals[suspects] = labelled[suspects].astype(int) + (summed >= 2) + (sparse | nameless) >= 2
    return totals


def _rows_summed(ead: Floats, labelled: Flags, suspects: Ints) -> Ints:
    """How many rows add up to each suspect's amount: all above it, those since the last suspect, or all. Else 0."""
    counted = ~labelled & np.isfinite(ead)

    def sums(values: Floats | Flags) -> Floats:
        parts = np.add.reduceat(values, np.append(0, suspects), dtype=float)[:-1] * (np.diff(suspects, prepend=0) > 0)
        above = np.cumsum(parts)
        return np.array([above, parts, values.sum(dtype=float) - values[suspects]])

    equal = np.isclose(sums(np.where(counted, ead, 0.0)), ead[suspects], rtol=_ROUNDING, atol=0) & (ead[suspects] != 0)
    rows: Ints = (sums(counted) * equal).max(axis=0).astype(np.int64)
    return rows
