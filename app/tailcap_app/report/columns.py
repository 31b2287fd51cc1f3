"""Charts of upright columns: capital over time, and its move as a waterfall."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from tailcap_app.report.cells import spoken
from tailcap_app.report.chart import BOTTOM, LEFT, RIGHT, TOP, Mark, round_numbers, unit_for

Shade = Literal["level", "earlier", "rise", "fall"]

_HEADROOM = 0.1  # of the axis, for the figure above the highest column
_WIDEST, _FILL = 76, 0.66
_LABEL_CHARACTERS = 13


class Column(NamedTuple):
    """From `start` to `end`. One with no start stands on the axis."""

    label: str
    start: float | None
    end: float
    shade: Shade

    @property
    def amount(self) -> float:
        return self.end - (self.start or 0)


class Box(NamedTuple):
    """A column's place in the picture. `link` is where a line from its end meets the next column."""

    x: float
    y: float
    width: float
    height: float
    shade: Shade
    figure: str
    label: list[str]
    link: tuple[float, float] | None


@dataclass(frozen=True)
class Columns:
    title: str
    currency: str | None
    columns: Sequence[Column]

    @cached_property
    def _span(self) -> tuple[float, float]:
        """A waterfall's axis leaves out what no step reaches, or small steps could not be seen."""
        ends = [column.end for column in self.columns]
        low, high = min(ends), max(ends)
        has_steps = any(column.start is not None for column in self.columns)
        floor = low - (high - low) / 2 if has_steps and high > low > 0 else 0
        low, high = (round_numbers(floor, low)[0] if floor > 0 else min(low, 0)), max(high, 0)
        return low, high + _HEADROOM * (high - low or 1)

    @property
    def floor(self) -> float:
        return self._span[0]

    @property
    def note(self) -> str:
        return f"The axis starts at {spoken(self.floor)}, not at zero." if self.floor > 0 else ""

    @property
    def description(self) -> str:
        said = (f"{column.label} {'+' * (column.shade == 'rise')}{spoken(column.amount)}" for column in self.columns)
        return f"{self.title}: {', '.join(said)}"

    @cached_property
    def _unit(self) -> tuple[float, str]:
        return unit_for(max(map(abs, self._span)))

    @property
    def y_title(self) -> str:
        return " ".join(filter(None, (self.currency, self._unit[1])))

    def _y(self, amount: float) -> float:
        low, high = self._span
        return round(BOTTOM - (amount - low) / (high - low) * (BOTTOM - TOP), 1)

    @property
    def y_ticks(self) -> list[Mark]:
        return [Mark(self._y(tick), f"{tick / self._unit[0]:z,.10g}") for tick in round_numbers(*self._span)]

    @property
    def boxes(self) -> list[Box]:
        pitch = (RIGHT - LEFT) / len(self.columns)
        width = round(min(_FILL * pitch, _WIDEST), 1)
        largest = max(map(abs, self._span)) / self._unit[0]
        decimals = len(spoken(largest, digits=5 if self.floor > 0 else 4).partition(".")[2])
        boxes = []
        for place, column in enumerate(self.columns):
            x = round(LEFT + (place + 0.5) * pitch - width / 2, 1)
            top, bottom = sorted(
                map(self._y, (max(self.floor, 0) if column.start is None else column.start, column.end))
            )
            figure = f"{column.amount / self._unit[0]:{'' if column.start is None else '+'},.{decimals}f}"
            following = self.columns[place + 1 : place + 2]
            is_linked = following and (column.start is not None or following[0].start is not None)
            link = (round(x + pitch, 1), self._y(column.end)) if is_linked else None
            label = textwrap.wrap(column.label, _LABEL_CHARACTERS, break_on_hyphens=False, max_lines=3)
            boxes.append(Box(x, top, width, round(max(bottom - top, 1), 1), column.shade, figure, label, link))
        return boxes
