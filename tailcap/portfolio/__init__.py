"""Read a file of positions, check it, and hold it as arrays."""

from tailcap.portfolio.blob import from_blob, to_blob
from tailcap.portfolio.book import Labels, Portfolio
from tailcap.portfolio.columns import Columns, columns_from_records, read_columns
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.reader import (
    peek_columns,
    portfolio_from_records,
    portfolio_from_table,
    read_portfolio,
    with_added,
)
from tailcap.portfolio.views import grouping, grouping_names, position_records

__all__ = [
    "Columns",
    "Labels",
    "Limits",
    "Portfolio",
    "ReadOptions",
    "columns_from_records",
    "from_blob",
    "grouping",
    "grouping_names",
    "peek_columns",
    "portfolio_from_records",
    "portfolio_from_table",
    "position_records",
    "read_columns",
    "read_portfolio",
    "to_blob",
    "with_added",
]
