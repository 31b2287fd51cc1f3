"""The ways in: a file of any format, JSON records, or a table."""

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
from tailcap.portfolio.formats.columnar import read_parquet, read_table
from tailcap.portfolio.formats.delimited import read_delimited
from tailcap.portfolio.formats.encoding import to_utf8
from tailcap.portfolio.formats.records import read_json, read_records
from tailcap.portfolio.formats.workbook import read_workbook
from tailcap.portfolio.headers import distinct_headers
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.sheet import Sheet

Source = bytes | str | os.PathLike[str]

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
        return assemble(_read_file(source, options, limits, headers_only=False), options, limits)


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


def _read_file(source: Source, options: ReadOptions, limits: Limits, headers_only: bool) -> Sheet:
    if isinstance(source, str | os.PathLike):
        limits.check_bytes(Path(source).stat().st_size)
        source = Path(source).read_bytes()
    data = bytes(source)
    limits.check_bytes(len(data))
    if data.startswith(b"PAR1"):
        return read_parquet(data, options, limits, headers_only)
    if data.startswith(b"PK\x03\x04"):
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
