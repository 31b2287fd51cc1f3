"""Recognises the totals rows of a spreadsheet, which would otherwise double the book."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from tailcap.arrays import Flags, Floats, Ints
from tailcap.portfolio.cells.faults import Faults
from tailcap.portfolio.cells.sheet import Column
from tailcap.portfolio.labels import encode
from tailcap.portfolio.texts import flags, matching
from tailcap.portfolio.vocabulary import quantity

TOTAL_LABEL = (
    r"(?i)^(?:\S+ )?(?:(?:sub-?)?totals?|sum|summe|gesamt|gesamtsumme|gesamtergebnis|totaal|totale|somme|suma)"
    r"(?:[ :].*)?$"
)
_TOTAL_CLUE = "(?i)tota|sum|gesamt|somme"
_LOOSE_LABEL = r"(?i)\b(?:(?:sub-?)?totals?|\w*summe|gesamt\w*|insgesamt|totaal|totale|totaux)\b|^(?:sum|somme|suma)\b"
_CATCH_ALL = r"(?i)^\(?(?:all|alle|overall|world|aggregate)\)?$|^all [a-z]+(?:s|e)$"
_NAME_OR_PRODUCT = r"(?i)\b(?:s\.?a|se|ag|inc|ltd|plc|gmbh|llc|corp|n\.?v|b\.?v|limited|energies|return|swap|others?)\b"
_NEARLY = 0.9  # a total may fall this far short of its rows, through netting and rounding
_A_REMAINDER = 1.25  # and may exceed them by this much for rows that are not shown; by any amount if it stands for all
_MOST = 0.66
_MOST_DIMENSIONS = 10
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


def likely_totals(columns: Mapping[str, Column], ead: Floats) -> Flags:
    """Full rows with a label such as Total whose amount covers other rows, though it is not their sum.

    Published tables leave out small rows, so their totals are larger than what they show. Where a column has the label
    several times, most of those rows must cover others, since a few will by chance.
    """
    marks = {
        name: mark
        for name, column in columns.items()
        if column.cells.is_text and not quantity(name) and 0 < (mark := _loosely_labelled(column)).sum() <= len(ead) / 2
    }
    totals = np.zeros(len(ead), bool)
    labelled = np.logical_or.reduce([totals, *marks.values()])
    counted = ~labelled & np.isfinite(ead)
    if not labelled.any() or not counted.any():
        return totals
    amounts = np.where(counted, ead, 0.0)

    def shares(groups: Ints, fewest: int) -> Floats:
        """Each row's amount over the sum of its group, or 0 if that has too few rows."""
        sums, sizes = np.bincount(groups, amounts)[groups], np.bincount(groups, counted)[groups]
        return np.divide(ead, sums, out=np.zeros(len(ead)), where=(sizes >= fewest) & (sums > 0))

    rows_below = np.cumsum(labelled)
    rows_above = rows_below - labelled
    of_all, of_above = shares(np.zeros(len(ead), int), 2), shares(rows_above, 2)
    alone = (of_all >= _NEARLY) | ((of_above >= _NEARLY) & (of_above <= _A_REMAINDER))
    for name, mark in marks.items():
        covers = mark & alone
        if name != "obligor" and mark.sum() > 1:
            groupings = (rows_above, rows_below, _alike_but_for(name, columns, len(ead)))
            covers |= max((mark & (shares(groups, 1) >= _NEARLY) for groups in groupings), key=np.count_nonzero)
        totals |= mark if covers.sum() >= _MOST * mark.sum() else mark & (of_all >= _NEARLY)
    return totals


def _loosely_labelled(column: Column) -> Flags:
    text = column.cells.values
    mark = matching(text, f"{_LOOSE_LABEL}|{_CATCH_ALL}", f"{_TOTAL_CLUE}|all|world|aggregate")
    if mark.any():
        mark = mark.copy()
        mark[mark] = ~flags(pc.match_substring_regex(text.filter(mark), _NAME_OR_PRODUCT))
    return mark


def _alike_but_for(name: str, columns: Mapping[str, Column], length: int) -> Ints:
    """Groups of the rows that agree in the other columns that classify them."""
    groups: Ints = np.zeros(length, np.int64)
    others = [column for other, column in columns.items() if other != name and not quantity(other)]
    for column in others[:_MOST_DIMENSIONS]:
        coded = encode(column.cells.text())
        if len(coded.names) <= length / 2:
            groups = np.unique(groups * (len(coded.names) + 1) + coded.codes + 1, return_inverse=True)[1]
    return groups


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
