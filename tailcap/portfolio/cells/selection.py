"""The cells and rows of a sheet that the caller wants: the options `missing`, `skip_rows` and `where`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from tailcap.arrays import Flags
from tailcap.errors import InputError
from tailcap.portfolio import labels
from tailcap.portfolio.cells.headers import distinct_headers
from tailcap.portfolio.cells.sheet import Cells, Sheet, listing, pointer_token, quoted, shown, trim
from tailcap.portfolio.options import ReadOptions
from tailcap.portfolio.row_ranges import RowRanges
from tailcap.portfolio.vocabulary import column_name, synonym_of
from tailcap.schema.base import Notice, fold


def selected(sheet: Sheet, options: ReadOptions) -> Sheet:
    if options.missing:
        sheet = replace(sheet, cells=[cells.blanked(options.missing) for cells in sheet.cells])
    if options.skip_rows:
        skipped = RowRanges(options.skip_rows)
        faults = [fault for fault in sheet.faults if not (fault.row and skipped.has(fault.row))]
        sheet = replace(sheet.filter(~skipped.has(sheet.rows)), faults=faults)
    if not options.where or not len(sheet.rows):
        return sheet
    keep, warnings = np.ones(len(sheet.rows), bool), list(sheet.warnings)
    for name, wanted in options.where.items():
        cells = sheet.cells[_place(sheet, name, options)]
        keep &= _rows_with(cells, name, wanted if isinstance(wanted, list) else [wanted], warnings)
    if not keep.any():
        raise InputError.at("/where", "No row meets all the conditions of `where` at once.")
    return replace(sheet.filter(keep), warnings=warnings)


def _place(sheet: Sheet, name: str, options: ReadOptions) -> int:
    """`where` may call a column by our name or by the file's."""
    headers = distinct_headers(sheet.headers)
    places = {ours: place for place, header in enumerate(headers) if (ours := synonym_of(header))}
    places |= {column_name(header): place for place, header in enumerate(headers)}
    mapped = {column_name(ours): column_name(header) for ours, header in options.columns.items()}
    place = places.get(mapped.get(column_name(name), column_name(name)))
    if place is None:
        detail = f"`where` names {quoted(name)}, and there is no such column. The columns are {listing(headers)}."
        raise InputError.at(f"/where/{pointer_token(name)}", detail)
    return place


def _key(text: str) -> str | float:
    """Case does not matter, nor whether a year is written 2026 or 2026.0. But 007 is not 7."""
    whole, point, _ = text.partition(".")
    if whole.isdecimal() and len(whole) <= 15 and (whole == "0" or not whole.startswith("0")):
        with suppress(ValueError):
            return float(text if point else whole)
    return fold(text)


def _rows_with(cells: Cells, name: str, wanted: Sequence[object], warnings: list[Notice]) -> Flags:
    coded = labels.encode(pc.fill_null(cells.text(), ""))
    names = coded.names.to_pylist()
    keys = [_key(text) for text in names]
    present = set(keys)
    texts = [trim(shown(value)) for value in wanted]
    # A flag or a query gives a list as `a,b`, but a name may hold a comma too.
    texts = [trim(part) for text in texts for part in ([text] if _key(text) in present else text.split(","))]
    absent = [text for text in texts if _key(text) not in present]
    detail = f"No row has {listing(absent)} in the column {quoted(name)}, which `where` asks for."
    if len(absent) == len(texts):
        raise InputError.at(f"/where/{pointer_token(name)}", f"{detail} The column holds {listing(names)}.")
    if absent:
        warnings.append(Notice(code="where_unmatched", detail=detail))
    chosen = set(map(_key, texts))
    rows: Flags = np.array([key in chosen for key in keys])[coded.codes]
    return rows
