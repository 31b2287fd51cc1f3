"""Sets of row numbers, written as `7`, `20-312` or `400-`."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from tailcap.arrays import Flags, Ints

LAST_ROW = 2**31
_RANGE = re.compile(r"([0-9]{1,10})\s*[-–]\s*([0-9]{0,10})")


def row_or_range(value: Any) -> int | str:
    """A row's number, or a range in its usual spelling."""
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
    if re.fullmatch(r"\+?[0-9]{1,10}(\.0*)?", text) and 1 <= float(text) <= LAST_ROW:
        return int(float(text))
    if (ends := _RANGE.fullmatch(text)) and 1 <= int(ends[1]) <= int(ends[2] or LAST_ROW) <= LAST_ROW:
        return f"{ends[1]}-{ends[2]}"
    raise ValueError("give a row from 1 on, a range such as 20-312, or 400- for all from row 400 on")


class RowRanges:
    """Rows and ranges as `row_or_range` spells them. They may overlap."""

    def __init__(self, entries: Iterable[int | str]) -> None:
        spans = sorted(_span(entry) for entry in entries)
        self._firsts = np.array([0, *(first for first, _ in spans)])
        self._lasts = np.maximum.accumulate([-1, *(last for _, last in spans)])

    def has(self, rows: Ints | int) -> Flags:
        inside: Flags = rows <= self._lasts[np.searchsorted(self._firsts, rows, side="right") - 1]
        return inside

    def count_up_to(self, row: int) -> int:
        fresh = np.maximum(self._firsts[1:], self._lasts[:-1] + 1)
        return int(np.maximum(np.minimum(self._lasts[1:], row) - fresh + 1, 0).sum())


def _span(entry: int | str) -> tuple[int, int]:
    if isinstance(entry, int):
        return entry, entry
    first, _, last = entry.partition("-")
    return int(first), int(last or LAST_ROW)


def spelt_rows(rows: Iterable[int], count: int, most: int = 10) -> str:
    """`row 7`, or `rows 7, 9 and 12 more`."""
    listed = [str(row) for row, _ in zip(rows, range(most), strict=False)]
    more = f" and {count - len(listed):,} more" if count > len(listed) else ""
    return f"row{'s' * (count > 1)} {', '.join(listed)}{more}"
