"""Tables whose numbers stay numbers until a page, a workbook or a terminal shows them."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from tailcap.schema.estimate import Estimate

# `level` and `given` keep every digit of what a user typed, as a percentage and as a plain number.
Style = Literal["amount", "count", "level", "given", "share", "probability", "ratio"]

INTERVAL, MARGIN = ("95% from", "95% to"), "95% ±"

_AMOUNT_DIGITS, _RATIO_DIGITS = 5, 3
_MAGNITUDES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


class Number(NamedTuple):
    value: float
    style: Style = "amount"


class Alarm(str):
    """Text that must not be overlooked."""


Cell = str | Number | None


def number(value: float | None, style: Style = "amount") -> Number | None:
    """A number's cell, empty if there is no finite value to show."""
    return Number(value, style) if value is not None and math.isfinite(value) else None


def ranged(estimate: Estimate, style: Style = "amount") -> list[Cell]:
    return [number(value, style) for value in (estimate.value, estimate.low, estimate.high)]


def with_margin(estimate: Estimate) -> list[Cell]:
    """The figure, and the longer side of its interval."""
    return [number(estimate.value), number(max(estimate.high - estimate.value, estimate.value - estimate.low))]


def share(part: float | None, whole: float) -> Cell:
    """A share of a negative total would have the wrong sign, so it is left empty."""
    return number(part / whole, "share") if part is not None and whole > 0 else None


@dataclass(frozen=True)
class Table:
    """A titled table. One without `columns` is a list of labelled facts."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    total: Sequence[Cell] = ()
    bars: Mapping[int, str] = field(default_factory=dict)  # the columns that a page also draws, with their shades
    drawn_rows: int | None = None  # of those that have bars, if a last row for all the others would dwarf them
    is_matrix: bool = False  # of numbers from -1 to 1, which are shaded by size

    @cached_property
    def _amount_decimals(self) -> int:
        """The decimals of every amount, so that they line up and a typical one shows five digits."""
        cells = (cell for row in self.rows for cell in row if isinstance(cell, Number))
        sizes = [abs(cell.value) for cell in cells if cell.style == "amount" and cell.value]
        return _decimals(statistics.median_high(sizes), _AMOUNT_DIGITS) if sizes else 0

    def decimals_of(self, cell: Number) -> int:
        """For an amount or a ratio."""
        return self._amount_decimals if cell.style == "amount" else _decimals(cell.value, _RATIO_DIGITS)

    def is_numeric(self, column: int) -> bool:
        return bool(self.columns) and not any(isinstance(row[column], str) for row in self.rows)

    def text(self, cell: Cell) -> str:
        if not isinstance(cell, Number):
            return cell or ""
        match cell.style:
            case "amount" | "ratio":
                return f"{cell.value:z,.{self.decimals_of(cell)}f}"
            case "count":
                return f"{cell.value:,.0f}"
            case "level":
                return percent(cell.value)
            case "given":
                return f"{cell.value:z,.10g}"
            case "share":
                return f"{cell.value:z,.2%}"
            case "probability":
                return f"{cell.value:.3e}" if cell.value else "0"


def facts(title: str, by_label: Mapping[str, Cell], note: str = "") -> Table:
    return Table(title, [], [[label, fact] for label, fact in by_label.items() if fact is not None], note)


def filled(*tables: Table) -> list[Table]:
    """A table that does not apply has no rows."""
    return [table for table in tables if table.rows]


def group_name(key: str | None, of_all: str = "All") -> str:
    return of_all if key is None else key or "(none)"


def percent(level: float) -> str:
    """A confidence level with all its digits and no more: 0.9997 is 99.97%."""
    return f"{level * 100:.10g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spoken(amount: float, digits: int = 4) -> str:
    """An amount as one would say it: 14.19 million."""
    for size, word in _MAGNITUDES:
        if abs(amount) >= size:
            return f"{amount / size:,.{_decimals(amount / size, digits)}f} {word}"
    return f"{amount:z,.{_decimals(amount, digits)}f}"


def money(amount: float, currency: str | None) -> str:
    return f"{currency} {spoken(amount)}" if currency else spoken(amount)


def spoken_range(low: float, high: float) -> str:
    """Both ends, with enough digits to tell them apart."""
    digits = next((digits for digits in range(4, 12) if spoken(low, digits) != spoken(high, digits)), 4)
    return f"{spoken(low, digits)} to {spoken(high, digits)}"


def _decimals(value: float, digits: int) -> int:
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 12) if value else 0
