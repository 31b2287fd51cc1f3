"""Makes a table fit the width of an A4 page."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, starmap

from tailcap_app.report.cells import Cell, Number, Table, counted

_PAGE_CHARACTERS, _GAP = 100, 2  # that fit on A4 beside the names of the rows, and between two columns
_OWN_COLUMNS = 9  # the most that a table has whose columns are ours; those are never sliced
_FIGURE_CHARACTERS, _BAR_CHARACTERS = 74, 10  # that the figures of such a table may take, and that its bars do
_UNITS = ((1e3, "thousands"), (1e6, "millions"))
_PRINTED_COLUMNS, _PRINTED_ROWS = 60, 1200  # some thirty pages; a workbook has the rest
_PRINTED_DECIMALS = 4  # of a matrix: a fitted correlation has sixteen


def for_paper(table: Table) -> list[Table]:
    """A table that is wider than a page is printed in slices, each with the names of its rows."""
    width = len(table.columns) - 1
    if width > _PRINTED_COLUMNS or len(table.rows) > _PRINTED_ROWS:
        size = f"{counted(len(table.rows), 'row')} by {counted(width + 1, 'column')}"
        return [Table(table.title, [], [["Too large to print", f"{size}. The workbook has it whole."]])]
    if table.is_matrix:
        rows = [[_rounded(cell) for cell in row] for row in table.rows]
        is_rounded = list(map(table.text, _cells(rows))) != list(map(table.text, _cells(table.rows)))
        table = replace(table, rows=rows, note="Rounded. The workbook has every digit." if is_rounded else table.note)
    slices = _slices(table) if table.is_matrix or len(table.columns) > _OWN_COLUMNS else []
    if len(slices) < 2:
        return [table if table.is_matrix else _in_a_unit_that_fits(table)]
    return [
        replace(
            table,
            title=f"{table.title} ({number} of {len(slices)})",
            columns=[table.columns[0], *table.columns[part]],
            rows=[[row[0], *row[part]] for row in table.rows],
        )
        for number, part in enumerate(slices, start=1)
    ]


def _in_a_unit_that_fits(table: Table) -> Table:
    def fits(table: Table) -> bool:
        columns = zip(*filter(None, [*table.rows, table.total]), strict=True)
        widths = (
            max((len(table.text(cell)) for cell in column if isinstance(cell, Number)), default=0) for column in columns
        )
        return sum(widths) + _BAR_CHARACTERS * bool(table.bars) <= _FIGURE_CHARACTERS

    def in_unit(size: float, word: str) -> Table:
        *rows, total = (
            [Number(cell.value / size) if isinstance(cell, Number) and cell.style == "amount" else cell for cell in row]
            for row in (*table.rows, table.total)
        )
        return replace(table, title=f"{table.title} (amounts in {word})", rows=rows, total=total)

    return table if fits(table) else next(filter(fits, starmap(in_unit, _UNITS)), table)


def _slices(table: Table) -> list[slice]:
    starts, used = [], math.inf
    for place in range(1, len(table.columns)):
        texts = [table.columns[place], *(table.text(row[place]) for row in table.rows)]
        needed = _GAP + max((len(word) for text in texts for word in text.split()), default=0)
        if (used := used + needed) > _PAGE_CHARACTERS:
            starts.append(place)
            used = needed
    return [slice(start, stop) for start, stop in pairwise([*starts, len(table.columns)])]


def _cells(rows: Sequence[Sequence[Cell]]) -> Iterator[Cell]:
    return (cell for row in rows for cell in row)


def _rounded(cell: Cell) -> Cell:
    if not isinstance(cell, Number):
        return cell
    return cell._replace(value=round(cell.value, _PRINTED_DECIMALS + 2 * (cell.style == "level")))
