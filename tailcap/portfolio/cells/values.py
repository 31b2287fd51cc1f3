"""Turns the cells of each column into values, with defaults applied, and finds the cells that are wrong alone."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Flags, Floats
from tailcap.errors import InputError
from tailcap.portfolio.book import ALWAYS_FILLED, constant
from tailcap.portfolio.cells.faults import Faults
from tailcap.portfolio.cells.maturities import dates_as_years
from tailcap.portfolio.cells.numerals import Numerals, decimal_mark, read_numerals
from tailcap.portfolio.cells.sheet import (
    SPREADSHEET_ERROR,
    SPREADSHEET_ERROR_CLUE,
    UNCALCULATED,
    Cells,
    Column,
    Sheet,
    pointer_token,
    quoted,
    shown,
    trim,
)
from tailcap.portfolio.options import ReadOptions
from tailcap.portfolio.texts import flags, matching
from tailcap.portfolio.vocabulary import Quantity, quantity
from tailcap.schema.base import Notice

_NOT_FINITE = r"(?i)^[-+]?(?:nan|inf|infinity|∞)$"
_HIGH_PD = 0.4


def _implausible_pds(pds: Floats, bare: Flags) -> bool:
    """Whether a book of some size and variety is mostly close to default, without being in it."""
    high = pds[bare & (pds > _HIGH_PD) & (pds < 1)]
    return len(high) > max(20, np.count_nonzero(bare) / 2) and high.min() < high.max()


def _range(numbers: Quantity) -> str:
    if math.isinf(numbers.high):
        return f"must be at least {numbers.low:g}" if math.isfinite(numbers.low) else "must be a number"
    return f"must be from {numbers.low:g} to {numbers.high:g}"


def _as_fraction(percentage: float) -> str:
    return f"as a fraction: for {percentage:.10g}% write {percentage / 100:.10g}"


class Values:
    """The columns of a sheet, read one at a time by our name for them."""

    def __init__(
        self,
        sheet: Sheet,
        columns: Mapping[str, Column],
        defaults: Mapping[str, tuple[str, str | float]],
        options: ReadOptions,
        numeric: Iterable[str],
    ) -> None:
        self.length = len(sheet.rows)
        self.faults = Faults(sheet, columns)
        self.warnings: list[Notice] = []
        self._columns, self._defaults, self._options = columns, defaults, options
        self._mark = options.decimal or decimal_mark([columns[name].cells for name in numeric], sheet.point_is_decimal)

    def written(self, name: str) -> Flags:
        """The rows whose own cell holds something."""
        column = self._columns.get(name)
        return column.cells.given if column else np.zeros(self.length, bool)

    def given(self, name: str) -> Flags:
        """The rows that have a value, of their own or by default."""
        return np.ones(self.length, bool) if name in self._defaults else self.written(name)

    def text(self, name: str) -> pa.ChunkedArray | None:
        """The column's texts, or None if it has none."""
        column = self._columns.get(name)
        default = trim(shown(self._defaults[name][1])) if name in self._defaults else ""
        if column is None or column.cells.is_empty:
            return pa.chunked_array([pa.repeat(default, self.length)]) if default else None
        text = column.cells.text()
        self._refuse_error_cells(name, text)
        return text.fill_null(default) if default else text

    def numbers(self, name: str, numbers: Quantity | None = None) -> Floats:
        """The column's numbers, with NaN in each cell that has a fault."""
        numbers = numbers or quantity(name)
        assert numbers is not None
        column = self._columns.get(name)
        if_empty = self._default(name, numbers) if name in self._defaults else numbers.if_empty
        if column is None:
            return np.full(self.length, if_empty) if name in ALWAYS_FILLED else constant(if_empty, self.length)
        read = read_numerals(column.cells, self._mark, column.in_percent)
        given = column.cells.given
        written_as_numbers = given
        if numbers.kind == "years":
            written_as_numbers = given & ~dates_as_years(
                name, column, read.values, self._options, self.faults, self.warnings
            )
        self._refuse_unreadable(name, column, read, written_as_numbers, numbers)
        self._check_signs(name, column, read, numbers)
        self._check_unit(name, column, read, numbers)
        self.faults.add((read.values < numbers.low) | (read.values > numbers.high), name, _range(numbers))
        if numbers.kind == "whole":
            self.faults.add(read.values > np.floor(read.values), name, "must be a whole number")
        read.values[~given] = if_empty
        read.values[self.faults.spoilt(name)] = np.nan
        return read.values

    def _default(self, name: str, numbers: Quantity) -> float:
        title, value = self._defaults[name]
        cells = Cells.of([value])
        read = read_numerals(cells, decimal_mark([cells], point_is_decimal=True))
        if not numbers.low <= read.values[0] <= numbers.high or (read.percent[0] and numbers.kind != "ratio"):
            detail = f"The default for {quoted(name)} {_range(numbers)}, not {quoted(shown(value))}."
            if numbers.kind == "ratio" and not read.percent[0] and numbers.high < read.values[0] <= 100 * numbers.high:
                detail += f" Give it {_as_fraction(read.values[0])}."
            raise InputError.at(f"/defaults/{pointer_token(title)}", detail)
        return float(read.values[0])

    def _refuse_error_cells(self, name: str, text: pa.ChunkedArray) -> None:
        def detail(index: int) -> str:
            if text[index].as_py() == UNCALCULATED:
                return "is a formula saved without its value. Open the workbook in a spreadsheet and save it again"
            return (
                f"is the spreadsheet error {text[index].as_py()}. Mend the cell, or list that text in the option "
                "`missing` to read it as empty"
            )

        self.faults.add(matching(text, SPREADSHEET_ERROR, SPREADSHEET_ERROR_CLUE), name, detail)

    def _refuse_unreadable(self, name: str, column: Column, read: Numerals, given: Flags, numbers: Quantity) -> None:
        unreadable = given & ~np.isfinite(read.values)
        if not unreadable.any():
            return
        text = column.cells.values.cast(pa.string())
        self._refuse_error_cells(name, text)
        not_finite = np.isinf(read.values) | flags(pc.match_substring_regex(text, _NOT_FINITE))
        self.faults.add(not_finite, name, "must be a finite number, not NaN or infinity")
        if self._mark is None:
            doubt = "is ambiguous: the file does not show which mark is decimal and which groups thousands"
        else:
            doubt = f"is not a number with the decimal mark '{self._mark}', with which the file is read"
        self.faults.add(read.other_mark & given, name, f"{doubt}. Set the option `decimal` to '.' or ','")
        wanted = "a number of years or a date" if numbers.kind == "years" else "a number"
        hint = "If this text stands for an empty cell, list it in the option `missing`"
        self.faults.add(unreadable, name, f"is not {wanted}. {hint}")

    def _check_signs(self, name: str, column: Column, read: Numerals, numbers: Quantity) -> None:
        if numbers.kind not in ("ratio", "number"):
            self.faults.add(read.percent, name, "cannot be a percentage")
        if read.money is None:
            return
        if numbers.kind not in ("amount", "number"):
            self.faults.add(flags(read.money.is_valid()), name, "is not an amount, and cannot have a currency sign")
        else:
            first = read.money.drop_null()[0].as_py()
            detail = f"is in another currency than the first amount ({first}). Convert the book to one currency"
            self.faults.add(flags(pc.not_equal(read.money, first)), name, detail)

    def _check_unit(self, name: str, column: Column, read: Numerals, numbers: Quantity) -> None:
        """Where numbers without a percent sign may be percentages or fractions, the caller must say which."""
        if numbers.kind == "years":
            cure = "years. Divide days by 365.25 and months by 12. Write a date as one, not as a spreadsheet's number"
            self.faults.add(read.values > numbers.high, name, f"{_range(numbers)} {cure}")
        if numbers.kind not in ("ratio", "number") or column.unit in ("percent", "fraction"):
            return
        bare = ~read.percent & (np.abs(read.values) > 0)
        if column.unit == "percent_by_header":
            # A spreadsheet holds 0.0125 in a cell that shows 1.25%, under the same header.
            if not (np.abs(read.values[bare]) > min(numbers.high, 1) / 100).any():
                detail = (
                    "is ambiguous: the header says percent, but every number could be a fraction. "
                    "List the column in the option `percent` or in `fractions`"
                )
                self.faults.add(bare, name, detail)
            return
        too_high = bare & (read.values > numbers.high) & (read.values <= 100 * numbers.high)
        if numbers.kind == "ratio":
            cure = "If the column is in percent, list it in the option `percent`"
            self.faults.add(too_high, name, lambda row: f"{_range(numbers)}, {_as_fraction(read.values[row])}. {cure}")
        if read.percent.any() and bare.any():
            self._doubt_unit("mixed_percent", column, "Only some of its cells have a percent sign")
        elif name == "pd" and _implausible_pds(read.values, bare):
            self._doubt_unit("possible_percent", column, f"Most of its PDs are above {_HIGH_PD:.0%}")

    def _doubt_unit(self, code: str, column: Column, reason: str) -> None:
        detail = (
            f"Plain numbers in {quoted(column.header)} were read as fractions. {reason}: "
            "list it in the option `percent` or in `fractions` to say which they are."
        )
        self.warnings.append(Notice(code=code, detail=detail))
