"""Tables whose numbers stay numbers until a page, a workbook or a terminal shows them."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

Style = Literal["amount", "count", "level", "share", "probability", "ratio"]

_AMOUNT_DIGITS = 5
_MAGNITUDES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


class Number(NamedTuple):
    value: float
    style: Style = "amount"


Cell = str | Number | None


def number(value: float | None, style: Style = "amount") -> Number | None:
    """A number's cell, empty if there is no finite value to show."""
    return Number(value, style) if value is not None and math.isfinite(value) else None


@dataclass(frozen=True)
class Table:
    """A titled table. One without `columns` is a list of labelled facts."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    @cached_property
    def decimals(self) -> int:
        """The decimals of every amount, so that they line up and a typical one shows five digits."""
        cells = (cell for row in self.rows for cell in row if isinstance(cell, Number))
        sizes = [abs(cell.value) for cell in cells if cell.style == "amount" and cell.value]
        return _decimals(statistics.median_high(sizes), _AMOUNT_DIGITS) if sizes else 0

    def is_numeric(self, column: int) -> bool:
        return bool(self.columns) and not any(isinstance(row[column], str) for row in self.rows)

    def text(self, cell: Cell) -> str:
        if not isinstance(cell, Number):
            return cell or ""
        match cell.style:
            case "amount":
                return f"{cell.value:z,.{self.decimals}f}"
            case "count":
                return f"{cell.value:,.0f}"
            case "level":
                return percent(cell.value)
            case "share":
                return f"{cell.value:z,.2%}"
            case "probability":
                return f"{cell.value:.3e}" if cell.value else "0"
            case "ratio":
                return f"{cell.value:z,.{_decimals(cell.value, 3)}f}"


def percent(level: float) -> str:
    """A confidence level with all its digits and no more: 0.9997 is 99.97%."""
    return f"{level * 100:.10g}%"


def spoken(amount: float) -> str:
    """An amount as one would say it: 14.19 million."""
    for size, word in _MAGNITUDES:
        if abs(amount) >= size:
            return f"{amount / size:,.{_decimals(amount / size, 4)}f} {word}"
    return f"{amount:z,.{_decimals(amount, 4)}f}"


def _decimals(value: float, digits: int) -> int:
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 12) if value else 0
