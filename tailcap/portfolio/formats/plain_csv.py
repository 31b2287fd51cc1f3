"""The quick way through a large CSV file of the kind that a program writes: UTF-8, even rows and bare numbers.

Pieces of the file are parsed side by side, straight into numbers, so that neither the file nor the text of its numbers
is ever held whole. At anything else this gives up, and `delimited` reads the file and says what is wrong with it.
"""

import codecs
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tailcap.errors import InputError
from tailcap.parallel import in_order
from tailcap.portfolio.cells.headers import distinct_headers, rows_searched
from tailcap.portfolio.cells.numerals import decimal_mark
from tailcap.portfolio.cells.sheet import Cells, Sheet, trimmed
from tailcap.portfolio.formats.delimited import Head, find_head, read_below
from tailcap.portfolio.formats.encoding import is_utf8
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.rows.layout import Layout
from tailcap.portfolio.texts import holds
from tailcap.portfolio.vocabulary import quantity

SAMPLE_BYTES = 1 << 20  # a file no larger than this gains nothing here
_PIECE_BYTES = 1 << 21
_PIECE_BYTES_PER_COLUMN = 1 << 14  # each column of each piece has a fixed cost, which longer pieces keep in proportion
_LONGEST_LINE = 1 << 16
_MOST_THREADS = 8


class _NotPlainError(Exception):
    """The file needs the general reader."""


def read_plain_csv(file: pa.NativeFile, options: ReadOptions, limits: Limits) -> Sheet | None:
    """The sheet that `read_delimited` would give, with its numbers already parsed, or None."""
    sample = file.read_at(SAMPLE_BYTES, 0)
    sample = sample[: sample.rfind(b"\n") + 1]
    if options.encoding or options.missing or options.separator == "space" or b"\0" in sample or not is_utf8(sample):
        return None
    if sample.count(b"\n") <= rows_searched(options) + 1:
        return None
    text = sample.removeprefix(codecs.BOM_UTF8)
    try:
        head = find_head(text, options)
        top = read_below(head, text, options, limits)
        parser = _Parser(file, head, top, options, limits)
    except (InputError, _NotPlainError):
        return None
    try:
        table = parser.table(head.body_start + len(sample) - len(text))
    except (pa.ArrowInvalid, _NotPlainError):
        return None
    rows = np.arange(top.header_row + 1, top.header_row + 1 + table.num_rows)
    return replace(top, cells=list(map(Cells, table.columns)), rows=rows).without_empty_rows()


class _Parser:
    """Parses the rest of a file as its first rows, `top`, suggest."""

    def __init__(self, file: pa.NativeFile, head: Head, top: Sheet, options: ReadOptions, limits: Limits) -> None:
        if (
            top.faults or not len(top.rows) or (options.where and not top.point_is_decimal)
        ):  # other rows may differ in mark
            raise _NotPlainError
        columns = Layout(top, options, limits).columns
        numeric = [column for name, column in columns.items() if quantity(name)]
        as_text = {column.header for name, column in columns.items() if not quantity(name)}
        mark = options.decimal or decimal_mark([column.cells for column in numeric], top.point_is_decimal)
        if not mark or any(column.in_percent or column.header in as_text for column in numeric):
            raise _NotPlainError
        numbers = {column.header for column in numeric}
        types = {
            str(place): pa.float64() if header in numbers else pa.string()
            for place, header in enumerate(distinct_headers(top.headers))
        }
        self._file, self._limits, self._options, self._names = file, limits, options, list(types)
        self._splitting = pyarrow.csv.ParseOptions(delimiter=head.separator, ignore_empty_lines=False)
        self._converting = pyarrow.csv.ConvertOptions(
            column_types=types, null_values=[""], strings_can_be_null=True, decimal_point=mark
        )

    def table(self, start: int) -> pa.Table:
        tables, rows = [], 0
        for table in in_order(self._parse, self._pieces(start), min(pa.cpu_count(), _MOST_THREADS)):
            tables.append(table)
            rows += table.num_rows
            if not self._limits.admits(rows, len(self._names)):
                self._limits.check_rows_so_far(sum(map(_filled_rows, tables)), len(self._names), self._options)
        return pa.concat_tables(tables)

    def _pieces(self, start: int) -> Iterator[range]:
        size, length = self._file.size(), max(_PIECE_BYTES, _PIECE_BYTES_PER_COLUMN * len(self._names))
        while start + length + _LONGEST_LINE < size:
            rest_of_line = self._file.read_at(_LONGEST_LINE, start + length).find(b"\n") + 1
            if not rest_of_line:
                raise _NotPlainError
            yield range(start, start := start + length + rest_of_line)
        yield range(start, size)

    def _parse(self, piece: range) -> pa.Table:
        content = self._file.read_at(len(piece), piece.start)
        octets = np.frombuffer(content, np.uint8)
        line_ends = np.count_nonzero(octets == ord("\n")) + np.count_nonzero(octets == ord("\r"))
        if line_ends * len(self._names) > 2 * len(content):  # empty lines, each of which would get a row of cells
            raise _NotPlainError
        reading = pyarrow.csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=self._names)
        table = pyarrow.csv.read_csv(pa.BufferReader(content), reading, self._splitting, self._converting)
        return pa.table([_tidied(column) for column in table.columns], self._names)


def _tidied(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_string(column.type) or not holds(column, "[^!-~]"):
        return column
    if holds(column, r"[\x00\r\n\x1a]"):  # a line break in a cell: a piece may have been cut there
        raise _NotPlainError
    return trimmed(column)


def _filled_rows(table: pa.Table) -> int:
    """At least this many rows are not empty."""
    return int(table.num_rows - min(column.null_count for column in table.columns))
