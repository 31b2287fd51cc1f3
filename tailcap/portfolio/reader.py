"""The ways in: a file of any format, JSON records, or a table."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from tailcap.errors import InputError
from tailcap.portfolio.assemble import assemble
from tailcap.portfolio.book import Portfolio
from tailcap.portfolio.formats.columnar import read_table
from tailcap.portfolio.formats.delimited import read_delimited
from tailcap.portfolio.formats.encoding import to_utf8
from tailcap.portfolio.formats.plain_csv import read_plain_csv
from tailcap.portfolio.formats.records import read_json, read_records
from tailcap.portfolio.headers import distinct_headers
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.sheet import Sheet

Source = bytes | str | os.PathLike[str]

_SIGNATURE_BYTES = 4096
_JSON_START = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[{\[\]])')
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password. Save it as xlsx without a password, or as CSV",
    b"\x1f\x8b": "packed with gzip. Unpack it first",
    b"%PDF-": "a PDF document, not CSV, xlsx or Parquet",
}


def read_portfolio(source: Source, options: ReadOptions | None = None, limits: Limits | None = None) -> Portfolio:
    """Read and check a CSV, xlsx, Parquet or JSON file, given as bytes or by its path. Its content tells the format.

    Raises InputError, which lists the faults by row and column.
    """
    options, limits = options or ReadOptions(), limits or Limits()
    with _bad_text_refused():
        book = assemble(_read_file(source, options, limits, headers_only=False), options, limits)
    pa.default_memory_pool().release_unused()
    return book


def peek_columns(source: Source, options: ReadOptions | None = None, limits: Limits | None = None) -> list[str]:
    """A file's headers, as the option `columns` may name them. The positions are not checked."""
    with _bad_text_refused():
        sheet = _read_file(source, options or ReadOptions(), limits or Limits(), headers_only=True)
    return distinct_headers(sheet.headers)


def portfolio_from_records(
    records: Sequence[Mapping[str, object]], options: ReadOptions | None = None, limits: Limits | None = None
) -> Portfolio:
    """Check positions given as one mapping each. Faults point to /positions/N/column."""
    limits = limits or Limits()
    with _bad_text_refused():
        return assemble(read_records(records, "/positions", limits), options or ReadOptions(), limits)


def portfolio_from_table(table: object, options: ReadOptions | None = None, limits: Limits | None = None) -> Portfolio:
    """Check positions given as anything that `pyarrow.table` takes, such as a dict of columns or a data frame."""
    options, limits = options or ReadOptions(), limits or Limits()
    try:
        table = pa.table(table)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The positions are not a table with one type to a column: {error}") from error
    with _bad_text_refused():
        return assemble(read_table(table, options, limits), options, limits)


def with_added(portfolio: Portfolio, records: Sequence[Mapping[str, object]]) -> Portfolio:
    """The portfolio with more positions after its own. Existing rows, obligor codes and factors keep their places."""
    if not records:
        return portfolio
    with _bad_text_refused():
        return assemble(read_records(records, "/changes/add", Limits()), ReadOptions(), Limits(), base=portfolio)


@contextmanager
def _bad_text_refused() -> Iterator[None]:
    """JSON can spell half of a surrogate pair, which no encoding can hold."""
    try:
        yield
    except UnicodeEncodeError as error:
        raise InputError(f"The text {error.object[:60]!a} is not valid Unicode.") from None


def _read_if_plain(source: Source, options: ReadOptions, limits: Limits) -> Sheet | None:
    if isinstance(source, str | os.PathLike):
        Path(source).open("rb").close()  # Python's errors name their cause, and Arrow's do not
    with pa.OSFile(os.fspath(source)) if isinstance(source, str | os.PathLike) else pa.BufferReader(source) as file:
        start = file.read_at(_SIGNATURE_BYTES, 0).removeprefix(codecs.BOM_UTF8)
        return None if _JSON_START.match(start) else read_plain_csv(file, options, limits)


def _read_file(source: Source, options: ReadOptions, limits: Limits, headers_only: bool) -> Sheet:
    size = Path(source).stat().st_size if isinstance(source, str | os.PathLike) else len(source)
    limits.check_bytes(size)
    # A pipe has no size, and can be read only once.
    if size and not headers_only and (sheet := _read_if_plain(source, options, limits)):
        return sheet
    data = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else bytes(source)
    limits.check_bytes(len(data))
    if data.startswith(b"PAR1"):
        from tailcap.portfolio.formats.parquet import read_parquet

        return read_parquet(data, options, limits, headers_only)
    if data.startswith(b"PK\x03\x04"):
        from tailcap.portfolio.formats.workbook import read_workbook

        return read_workbook(data, options, limits)
    for signature, description in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"The file is {description}.")
    text, warnings = to_utf8(data, options.encoding)
    if _JSON_START.match(text):
        limits.check_json_bytes(len(data))
        sheet = read_json(text, limits)
    else:
        sheet = read_delimited(text, options, limits, headers_only)
    return replace(sheet, warnings=[*warnings, *sheet.warnings])
