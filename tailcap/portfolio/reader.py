"""The ways in: a file of any format, JSON records, or a table."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from tailcap.errors import InputError
from tailcap.portfolio.book import Portfolio
from tailcap.portfolio.cells.headers import distinct_headers
from tailcap.portfolio.formats.columnar import read_table
from tailcap.portfolio.formats.files import Source, bad_text_refused, read_book_sheet, read_sheet
from tailcap.portfolio.formats.records import read_records
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.rows.assemble import assemble


def read_portfolio(source: Source, options: ReadOptions | None = None, limits: Limits | None = None) -> Portfolio:
    """Read and check a CSV, xlsx, Parquet or JSON file, given as bytes or by its path. Its content tells the format.

    Raises InputError, which lists the faults by row and column.
    """
    options, limits = options or ReadOptions(), limits or Limits()
    with bad_text_refused():
        book = assemble(read_book_sheet(source, options, limits), options, limits)
    pa.default_memory_pool().release_unused()
    return book


def peek_columns(source: Source, options: ReadOptions | None = None, limits: Limits | None = None) -> list[str]:
    """A file's headers, as the option `columns` may name them. The positions are not checked."""
    with bad_text_refused():
        sheet = read_sheet(source, options or ReadOptions(), limits or Limits(), headers_only=True)
    return distinct_headers(sheet.headers)


def portfolio_from_records(
    records: Sequence[Mapping[str, object]], options: ReadOptions | None = None, limits: Limits | None = None
) -> Portfolio:
    """Check positions given as one mapping each. Faults point to /positions/N/column."""
    limits = limits or Limits()
    with bad_text_refused():
        return assemble(read_records(records, "/positions", limits), options or ReadOptions(), limits)


def portfolio_from_table(table: object, options: ReadOptions | None = None, limits: Limits | None = None) -> Portfolio:
    """Check positions given as anything that `pyarrow.table` takes, such as a dict of columns or a data frame."""
    options, limits = options or ReadOptions(), limits or Limits()
    try:
        table = pa.table(table)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The positions are not a table with one type to a column: {error}") from error
    with bad_text_refused():
        return assemble(read_table(table, options, limits), options, limits)


def with_added(portfolio: Portfolio, records: Sequence[Mapping[str, object]]) -> Portfolio:
    """The portfolio with more positions after its own. Existing rows, obligor codes and factors keep their places."""
    if not records:
        return portfolio
    with bad_text_refused():
        return assemble(read_records(records, "/changes/add", Limits()), ReadOptions(), Limits(), base=portfolio)
