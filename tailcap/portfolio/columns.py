"""Any table as named columns, read with the options and the faults of a book.

table = read_columns(path, expected=("period", "defaults"))
periods, defaults = table.text("period"), table.numbers("defaults", low=0, whole=True)
table.refuse(defaults > 1000, "defaults", "is too many")
table.raise_faults()
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from tailcap.arrays import Flags, Floats, Ints
from tailcap.errors import Fault, InputError
from tailcap.portfolio.cells.dates import read_dates
from tailcap.portfolio.cells.headers import distinct_headers
from tailcap.portfolio.cells.maturities import AMBIGUOUS_DATE
from tailcap.portfolio.cells.selection import selected
from tailcap.portfolio.cells.sheet import Column, Sheet, listing, mapping, pointer_token, quoted, refusal, trim
from tailcap.portfolio.cells.values import Values
from tailcap.portfolio.formats.files import Source, bad_text_refused, read_sheet
from tailcap.portfolio.formats.records import read_records
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.vocabulary import Quantity, says_percent
from tailcap.schema.base import Notice, fold

_EMPTY = "is required, and the cell is empty"


class Columns:
    """Names are compared without regard to case. Faults gather until `raise_faults`, so one answer lists them all."""

    def __init__(self, sheet: Sheet, expected: Sequence[str], options: ReadOptions) -> None:
        sheet = selected(replace(sheet, subject="rows"), options)
        if not len(sheet.rows):
            raise refusal(sheet.faults, "rows") if sheet.faults else InputError("There are no rows below the header.")
        self._sheet, self._options = sheet, options
        self._columns = _named(sheet, options)
        defaults = {fold(name): (name, value) for name, value in options.defaults.items()}
        self._values = Values(sheet, self._columns, defaults, options, numeric=list(self._columns))
        headers = listing(distinct_headers(sheet.headers))
        lacking = [
            sheet.column_fault(
                name,
                f"there is no column {name}. Name the column that holds it with {mapping(name, 'HEADER')}. "
                f"The columns are {headers}",
            )
            for name in expected
            if fold(name) not in self._columns and fold(name) not in defaults
        ]
        if lacking:
            raise refusal(lacking, "rows")

    def __len__(self) -> int:
        return len(self._sheet.rows)

    @property
    def names(self) -> list[str]:
        """In the file's order and spelling. A column with no header is called `column 1`, and so on."""
        return [column.title for column in self._columns.values()]

    @property
    def rows(self) -> Ints:
        """As a spreadsheet numbers them."""
        return self._sheet.rows

    @property
    def warnings(self) -> list[Notice]:
        return [*self._sheet.warnings, *self._values.warnings]

    def text(self, name: str, required: bool = True) -> list[str | None]:
        text = self._values.text(fold(name))
        self._require(name, required)
        return [None] * len(self) if text is None else list(text.to_pylist())

    def numbers(
        self, name: str, low: float = -math.inf, high: float = math.inf, whole: bool = False, required: bool = True
    ) -> Floats:
        """NaN for an empty cell and for one with a fault. Numbers that need not be whole may be percentages."""
        numbers = self._values.numbers(fold(name), Quantity(low, high, kind="whole" if whole else "number"))
        self._require(name, required)
        return np.array(numbers)

    def dates(self, name: str, required: bool = True) -> list[date | None]:
        """None for an empty cell and for one with a fault."""
        text = self._values.text(fold(name))
        self._require(name, required)
        if text is None:
            return [None] * len(self)
        dates = read_dates(text, self._options.date_order, self._options.as_of or date.today())
        self.refuse(dates.ambiguous, name, AMBIGUOUS_DATE)
        self.refuse(self._values.given(fold(name)) & np.isnan(dates.days), name, "is not a date, such as 2026-12-31")
        return [None if math.isnan(day) else date.fromordinal(int(day)) for day in dates.days]

    def refuse(self, bad: Flags, name: str, detail: str | Callable[[int], str]) -> None:
        """Record a fault in this column of each bad row. `detail` may be a function of the row's index."""
        self._values.faults.add(bad, fold(name), detail)

    def raise_faults(self) -> None:
        self._values.faults.raise_any()

    def _require(self, name: str, required: bool) -> None:
        if required:
            self.refuse(~self._values.given(fold(name)), name, _EMPTY)


def read_columns(
    source: Source, expected: Sequence[str] = (), options: ReadOptions | None = None, limits: Limits | None = None
) -> Columns:
    """Read a CSV, xlsx or Parquet file. It must have the `expected` columns, which also show where its header is."""
    options = options or ReadOptions()
    finding = options.model_copy(update={"columns": {name: name for name in expected} | options.columns})
    with bad_text_refused():
        return Columns(read_sheet(source, finding, limits or Limits()), expected, options)


def columns_from_records(
    records: Sequence[Mapping[str, object]],
    expected: Sequence[str] = (),
    options: ReadOptions | None = None,
    limits: Limits | None = None,
) -> Columns:
    """The same for one mapping to a row. Faults point to /rows/N/column."""
    with bad_text_refused():
        return Columns(read_records(records, "/rows", limits or Limits()), expected, options or ReadOptions())


def _named(sheet: Sheet, options: ReadOptions) -> dict[str, Column]:
    headers = distinct_headers(sheet.headers)
    known = set(map(fold, headers))
    named = {f"/columns/{pointer_token(ours)}": [header] for ours, header in options.columns.items()}
    faults = [
        Fault(pointer=pointer, detail=f"there is no column {quoted(header)}. The columns are {listing(headers)}")
        for pointer, asked in (named | {"/ignore": options.ignore}).items()
        for header in asked
        if fold(header) not in known
    ]
    titles = {fold(header): ours for ours, header in options.columns.items()}
    left_out = {*map(fold, options.ignore), *map(fold, options.columns)} - titles.keys()
    percent, fractions = set(map(fold, options.percent)), set(map(fold, options.fractions))
    columns = {}
    for written, header, cells in zip(map(trim, sheet.headers), headers, sheet.cells, strict=True):
        title = titles.get(fold(header), header)
        if fold(header) in left_out or (cells.is_empty and not written):
            continue
        if written and title == header != written and fold(written) not in map(fold, options.columns):
            cure = f"Choose one with {mapping(written, header)}, or rename them"
            faults.append(sheet.column_fault(written, f"duplicate header. {cure}"))
        column, names = Column(header, title, cells), {fold(title), fold(header)}
        if names & percent or (says_percent(header) and not names & fractions):
            column = replace(column, unit="percent" if names & percent else "percent_by_header")
        columns[fold(title)] = column
    if faults:
        raise refusal(faults, "rows")
    return columns
