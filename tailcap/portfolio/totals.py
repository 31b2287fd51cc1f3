"""Recognises the totals rows of a spreadsheet, which would otherwise double the book."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from tailcap.arrays import Flags, Floats
from tailcap.portfolio.headers import Column
from tailcap.portfolio.sheet import flags
from tailcap.portfolio.vocabulary import quantity

TOTAL_LABEL = (
    r"(?i)^(?:\S+ )?(?:(?:sub-?)?totals?|sum|summe|gesamt|gesamtsumme|gesamtergebnis|totaal|totale|somme|suma)"
    r"(?:[ :].*)?$"
)
_ROUNDING = 1e-4  # a total is often rounded, or is the sum of unrounded amounts


def totals_rows(columns: Mapping[str, Column], ead: Floats) -> Flags:
    """The rows that show two of three signs: a label such as Total, the sum of other rows, and gaps.

    One sign is not enough, since Total is also a borrower's name and 3 is also 1 + 2.
    """
    labelled = np.zeros(len(ead), bool)
    for place, (name, column) in enumerate(columns.items()):
        if column.cells.is_text and (place == 0 or not quantity(name)):
            labelled |= flags(pc.match_substring_regex(column.cells.values, TOTAL_LABEL))
    suspects = labelled.copy()
    suspects[-1] = True
    if suspects.all():
        return np.zeros(len(ead), bool)

    gaps = np.zeros(len(ead), bool)
    for column in columns.values():
        if column.cells.values.null_count and (given := column.cells.given)[~suspects].all():
            gaps |= ~given
    places = np.flatnonzero(suspects)
    amounts = np.where(labelled | ~np.isfinite(ead), 0.0, ead)
    above = np.cumsum(amounts)[places] - amounts[places]
    sums = np.array([above, np.diff(above, prepend=0.0), amounts.sum() - amounts[places]])
    adds_up = np.isclose(sums, ead[places], rtol=_ROUNDING, atol=0).any(axis=0) & (ead[places] != 0)
    # Two equal loans are not a loan and its total.
    adds_up &= labelled[places] | (places >= 2)

    totals = np.zeros(len(ead), bool)
    totals[places] = labelled[places].astype(int) + adds_up + gaps[places] >= 2
    return totals
