"""Positions as CSV, with any of the usual separators."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tailcap.arrays import Flags, Ints
from tailcap.errors import MAX_FAULTS, Fault, InputError
from tailcap.portfolio.cells.headers import find_header, header_scores, numbered_headers, rows_searched, title_warnings
from tailcap.portfolio.cells.sheet import Cells, Sheet, refusal, trim, trimmed
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.row_ranges import RowRanges
from tailcap.portfolio.rows.totals import TOTAL_LABEL
from tailcap.portfolio.texts import flags, matching

SEPARATORS = (",", ";", "\t", "|")
_HEAD_BYTES = 1 << 22
SEP_LINE = re.compile(rb'"?sep=([,;\t|])"?[,;\t ]*(?:\r\n|\r|\n)', re.IGNORECASE)
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_SPACED_CELL = re.compile(rb'"(?:[^"]|"")*"(?!\S)|\S+')
_BLOCK_BYTES = 1 << 22
_SPARE_CELLS = 1 << 25
_EMPTY_LINE_COST = 10
_MAX_UNEVEN_ROWS = 1_000_000


@dataclass(frozen=True)
class Head:
    """The first rows of a file, split by one separator."""

    separator: str
    rows: list[list[str]]
    ends: list[int]  # the byte at which each row ends
    start: int  # the byte at which the first starts
    header: int = 0  # its index in `rows`, or -1

    @property
    def body_start(self) -> int:
        return self.ends[self.header] if self.header >= 0 else self.start


def find_head(data: bytes, options: ReadOptions) -> Head:
    """The separator and the header."""
    # A spreadsheet hides the sep= line, so it has no row number.
    declared = SEP_LINE.match(data)
    start = declared.end() if declared else 0
    separator = options.separator or (declared[1].decode() if declared else None)
    heads = [_head(data, start, choice, options) for choice in ([separator] if separator else SEPARATORS)]
    if options.header_row == 0:
        head = max(heads, key=lambda head: _evenness(head, options))
    else:
        head = max(heads, key=lambda head: max(header_scores(head.rows, options), default=(0, 0)))
    return replace(head, header=find_header(head.rows, options))


def _evenness(head: Head, options: ReadOptions) -> tuple[int, bool, int]:
    """How many rows have the usual width, and that width. Commas lose a tie, since they also stand in numbers."""
    skipped = RowRanges(options.skip_rows)
    widths = Counter(len(row) for number, row in enumerate(head.rows, 1) if any(row) and not skipped.has(number))
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return count * (width > 1), head.separator != ",", width


def blanks_as_tabs(data: bytes) -> bytes:
    """One tab for each run of blanks between two cells. Blanks in quotation marks stay."""
    if b'"' not in data:
        return b"\n".join(b"\t".join(line.split()) for line in data.splitlines())
    return b"\n".join(b"\t".join(_SPACED_CELL.findall(line)) for line in data.splitlines())


def read_delimited(data: bytes, options: ReadOptions, limits: Limits, headers_only: bool) -> Sheet:
    """`data` is in UTF-8."""
    if options.separator == "space":
        data, options = blanks_as_tabs(data), options.model_copy(update={"separator": "\t"})
    return read_below(find_head(data, options), data, options, limits, headers_only)


def read_below(head: Head, data: bytes, options: ReadOptions, limits: Limits, headers_only: bool = False) -> Sheet:
    index = head.header
    headers = head.rows[index] if index >= 0 else numbered_headers(_evenness(head, options)[-1])
    if index < 0 and not headers:
        raise InputError("The file is empty.")
    while headers and not trim(headers[-1]):
        headers = headers[:-1]
    if not headers:
        raise InputError.at("/header_row", f"Row {index + 1} is empty, so it cannot be the header.")
    limits.check_shape(0, len(headers))
    warnings = title_warnings(head.rows[: max(index, 0)], options)
    sheet = Sheet(headers, [], np.empty(0, np.int64), index + 1, None, head.separator == ",", warnings=warnings)
    if headers_only or head.body_start >= len(data):
        return sheet

    # Rows as wide as the first go the fast way, whatever number of empty cells trails them.
    first = next((row for row in head.rows[index + 1 :] if any(map(trim, row))), headers)
    width = len(headers) if any(map(trim, first[len(headers) :])) else max(len(headers), len(first))
    limits.check_shape(0, width)
    body = pa.py_buffer(data)[head.body_start :]
    sheet = _Body(sheet, head.separator, width, _block_size(data, width), options, limits).read(body)
    return _with_open_quotes_refused(sheet, head.separator) if b'"' in data else sheet


def _head(data: bytes, start: int, separator: str, options: ReadOptions) -> Head:
    end = start

    def lines() -> Iterator[str]:
        nonlocal end
        for line in _LINE.finditer(data, start, start + _HEAD_BYTES):
            end = line.end()
            yield line[0].decode(errors="replace")

    rows, ends = [], []
    try:
        for row in islice(csv.reader(lines(), delimiter=separator, skipinitialspace=True), rows_searched(options)):
            rows.append(row)
            ends.append(end)
    except csv.Error:
        if not rows:
            raise InputError("The first line is too long to be a header: this is not CSV, xlsx or Parquet.") from None
    return Head(separator, rows, ends, start)


def _block_size(data: bytes, width: int) -> int:
    """Each column of each block has a fixed cost, so a wide file needs long blocks. No row may be longer than one.

    But an empty line gets a cell in every column, and a file with many must meet its limit before it fills memory.
    """
    lines = data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)
    if lines * width > len(data) + _SPARE_CELLS:
        return min(max(_SPARE_CELLS // width, 1 << 16), _BLOCK_BYTES)
    return _BLOCK_BYTES * (1 + width // 200)


class _Body:
    """Reads the rows below the header. Arrow splits those of the usual width, and hands us the others."""

    def __init__(
        self, sheet: Sheet, separator: str, width: int, block: int, options: ReadOptions, limits: Limits
    ) -> None:
        self._sheet, self._separator, self._width, self._limits = sheet, separator, width, limits
        self._options, self._block = options, block
        self._skipped = RowRanges(options.skip_rows)
        self._uneven: list[int] = []  # the rows that Arrow passed over
        self._mended: dict[int, list[str]] = {}
        self._faults: list[Fault] = []

    def read(self, body: pa.Buffer) -> Sheet:
        try:
            batches, places = self._even_rows(body)
        except pa.ArrowInvalid:
            if self._faults:
                raise refusal(self._faults) from None
            raise InputError(
                "The file cannot be split into rows: a quotation mark is never closed, a row is longer than "
                f"{self._block:,} bytes, or over {_MAX_UNEVEN_ROWS:,} rows differ in width from the first."
            ) from None
        # Arrow's nth row is the nth of those that it did not pass over.
        first_row = self._sheet.header_row + 1
        even_before = np.array(self._uneven, np.int64) - first_row - np.arange(len(self._uneven))
        rows = first_row + places + np.searchsorted(even_before, places, side="right")
        columns = [pa.chunked_array([batch[place] for batch in batches], pa.string()) for place in range(self._width)]
        if self._mended:
            rows = np.concatenate([rows, list(self._mended)])
            order = np.argsort(rows)
            extra = [trimmed(pa.array(cells, pa.string())) for cells in zip(*self._mended.values(), strict=True)]
            columns = [
                pa.chunked_array([*column.chunks, more]).take(order)
                for column, more in zip(columns, extra, strict=True)
            ]
            rows = rows[order]
        headers = self._sheet.headers + [""] * (self._width - len(self._sheet.headers))
        return replace(self._sheet, headers=headers, cells=list(map(Cells, columns)), rows=rows, faults=self._faults)

    def _even_rows(self, body: pa.Buffer) -> tuple[list[list[pa.Array]], Ints]:
        """Batches of columns without their empty rows, and the place of each row among all that Arrow split."""
        names = [str(place) for place in range(self._width)]
        reader = pyarrow.csv.open_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=self._block, column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=self._separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=self._take_uneven,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
        batches, places, seen, kept = [], [np.empty(0, np.int64)], 0, 0
        for batch in reader:
            columns = [trimmed(column) for column in batch.columns]
            used = np.logical_or.reduce([flags(column.is_valid()) for column in columns])
            batches.append(columns if used.all() else [column.filter(used) for column in columns])
            places.append(seen + np.flatnonzero(used))
            seen, kept = seen + batch.num_rows, kept + len(places[-1])
            self._limits.check_rows_so_far(kept, self._width, self._options)
            # A real cell takes at least a byte, so any more cells than bytes come of empty lines.
            self._limits.check_cells(seen * self._width - len(body), _EMPTY_LINE_COST)
        return batches, np.concatenate(places)

    def _take_uneven(self, uneven: pyarrow.csv.InvalidRow) -> str:
        row = self._sheet.header_row + uneven.number
        self._uneven.append(row)
        try:
            cells = next(csv.reader([uneven.text], delimiter=self._separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [uneven.text]
        named = len(self._sheet.headers)
        if not any(map(trim, cells)) or self._skipped.has(row):
            pass
        elif any(map(trim, cells[named:])):
            hint = f"Put quotation marks around a cell that holds {self._separator!r}"
            self._refuse(row, uneven.text, f"has {len(cells)} cells, but the header has {named}. {hint}")
        elif len(cells) < named and not re.match(TOTAL_LABEL, trim(cells[0])):
            hint = "If it is a note, list it in the option `skip_rows`"
            self._refuse(row, uneven.text, f"has only {len(cells)} of the header's {named} cells. {hint}")
        else:
            self._mended[row] = (cells + [""] * self._width)[: self._width]
        return "skip" if len(self._faults) < MAX_FAULTS and len(self._uneven) <= _MAX_UNEVEN_ROWS else "error"

    def _refuse(self, row: int, text: str, detail: str) -> None:
        self._faults.append(Fault(row=row, value=text[:200], detail=detail))


def _with_open_quotes_refused(sheet: Sheet, separator: str) -> Sheet:
    """A stray quotation mark makes one cell of the rows that follow, which would then be lost without a word."""
    a_whole_row = rf"[\r\n](?:[^\r\n{separator}]*[{separator}]){{{min(sum(map(bool, sheet.headers)) - 1, 20)}}}"
    swallowing = np.zeros(len(sheet.rows), bool)
    for cells in sheet.cells:
        swallowing |= matching(cells.values, a_whole_row, clue=r"[\r\n]")
    if swallowing.any():
        swallowing &= ~_is_prose(sheet, separator)
    detail = "a quotation mark opens a cell that runs on over the next rows. Close it, or double it"
    faults = [sheet.row_fault(row, detail) for row in sheet.rows[swallowing][:MAX_FAULTS].tolist()]
    return replace(sheet.filter(~swallowing), faults=[*sheet.faults, *faults])


def _is_prose(sheet: Sheet, separator: str) -> Flags:
    """Rows of one cell in which no number stands between separators: a note of several lines, with commas in it."""
    a_number = rf"[\r\n{separator}]\W?[\d.]+%?(?:[\r\n{separator}]|$)"
    filled = sum(cells.given.astype(int) for cells in sheet.cells)
    numeric = np.logical_or.reduce([matching(cells.values, a_number, clue=r"[\r\n]") for cells in sheet.cells])
    prose: Flags = (filled == 1) & ~numeric
    return prose
