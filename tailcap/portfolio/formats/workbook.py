"""Positions as a sheet of an xlsx workbook."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tailcap.errors import InputError
from tailcap.portfolio.cells.headers import find_header, numbered_headers, rows_searched, title_warnings
from tailcap.portfolio.cells.sheet import Cells, Merge, Sheet, listing, quoted, shown, trim
from tailcap.portfolio.formats.xlsx_survey import CELL_COST, Package, Survey
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.schema.base import Notice, fold

Span = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell, as (row, column) from 0

_DAMAGE = (zipfile.BadZipFile, zlib.error, ExpatError, CalamineError, EOFError, OSError)
_ODD_CONTENT = (LookupError, ValueError, OverflowError, RuntimeError)


def read_cells(data: bytes, sheet: str | None, limits: Limits) -> tuple[list[list[Any]], list[Span], int]:
    """A sheet's cells from A1, its merged ranges, and how many of its rows are hidden."""
    with _damage_refused():
        package = Package(zipfile.ZipFile(io.BytesIO(data)), limits)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name, survey = _chosen_sheet(workbook, package, sheet)
        worksheet = workbook.get_sheet_by_name(name)
        return _grid(worksheet, survey), worksheet.merged_cell_ranges or [], survey.hidden_rows


def read_workbook(data: bytes, options: ReadOptions, limits: Limits) -> Sheet:
    grid, spans, hidden_rows = read_cells(data, options.sheet, limits)
    if not grid:
        raise InputError("The file is empty: it needs a header row and at least one row below it.")
    top = [[shown(value) for value in row] for row in grid[: rows_searched(options)]]
    index = find_header(top, options)
    headers = top[index] if index >= 0 else numbered_headers(len(top[0]))
    merged = _filled_down(grid, spans, index + 1, limits)
    for place in {merge.place for merge in merged}:  # such a column groups the rows, whether it has a header or not
        headers[place] = trim(headers[place]) or f"column {place + 1}"
    body = grid[index + 1 :]
    cells = [Cells.of([None if row[place] == "" else row[place] for row in body]) for place in range(len(headers))]
    used = [place for place, header in enumerate(headers) if trim(header) or not cells[place].is_empty]
    width = max(used, default=0) + 1
    warnings = title_warnings(top[: max(index, 0)], options)
    if hidden_rows:
        detail = f"Rows that are hidden or filtered out are read like the rest; the sheet has {hidden_rows:,}."
        warnings.append(Notice(code="hidden_rows", detail=detail))
    rows = np.arange(index + 2, len(grid) + 1)
    sheet = Sheet(headers[:width], cells[:width], rows, index + 1, warnings=warnings, merged=merged)
    return sheet.without_empty_rows()


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
        if not isinstance(error, _DAMAGE + _ODD_CONTENT) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"The workbook is damaged or cut short ({quoted(str(error))}). Save it again.") from error


def _chosen_sheet(workbook: CalamineWorkbook, package: Package, wanted: str | None) -> tuple[str, Survey]:
    """The sheet that was asked for, or else the only visible one that holds anything."""
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted:
        names = [sheet.name for sheet in sheets]
        known = {str(number): name for number, name in enumerate(names, 1)} | {fold(name): name for name in names}
        if fold(wanted) not in known:
            raise InputError.at("/sheet", f"The workbook has no sheet {quoted(wanted)}. It has {listing(names)}.")
        return known[fold(wanted)], package.survey(known[fold(wanted)])
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    filled = [name for name in visible if len(visible) == 1 or package.has_values(name)]
    if not filled:
        raise InputError("The workbook is empty: no visible sheet holds anything.")
    if len(filled) > 1:
        detail = f"The workbook has several sheets: {listing(filled)}. Name the one to read in the option `sheet`."
        raise InputError.at("/sheet", detail)
    return filled[0], package.survey(filled[0])


def _grid(worksheet: CalamineSheet, survey: Survey) -> list[list[Any]]:
    """Every cell from A1, with each error as the text that a spreadsheet shows."""
    grid: list[list[Any]] = worksheet.to_python(skip_empty_area=False)
    grid += [[] for _ in range(survey.height - len(grid))]
    width = max(survey.width, len(grid[0]) if grid else 0)
    for row in grid:
        row += [""] * (width - len(row))
    for (row_index, column), text in survey.errors.items():
        grid[row_index][column] = text
    return grid


def _filled_down(grid: list[list[Any]], spans: list[Span], first_body_row: int, limits: Limits) -> list[Merge]:
    """A cell merged down a column shows its value beside every row, but holds it only in the first."""
    merges = [
        Merge(column, first + 1, min(last + 1, len(grid)))
        for (first, column), (last, _) in spans
        if first_body_row <= first < min(last, len(grid) - 1) and column < len(grid[0]) and grid[first][column] != ""
    ]
    limits.check_cells(sum(merge.last_row - merge.first_row for merge in merges), CELL_COST)  # spans may overlap
    is_used = [any(value != "" for value in row) for row in grid] if merges else []
    merges = [merge for merge in merges if any(is_used[merge.first_row : merge.last_row])]
    for merge in merges:
        for row in range(merge.first_row, merge.last_row):
            if is_used[row]:
                grid[row][merge.place] = grid[merge.first_row - 1][merge.place]
    return merges
