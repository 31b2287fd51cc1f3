"""Refusing positions that do not suit the model, and naming rows in a message."""

import numpy as np

from tailcap.arrays import Flags, Floats, Ints
from tailcap.errors import Fault, InputError
from tailcap.portfolio import Labels, Portfolio

_ROWS_NAMED, _VALUES_NAMED = 5, 20


class PositionFaults:
    """Collects one fault for each cause. Positions past `own` were added by a what-if, and get a JSON pointer."""

    def __init__(self, portfolio: Portfolio, own: int) -> None:
        self._portfolio, self.own = portfolio, own
        self._faults: list[Fault] = []

    def add(self, wrong: Flags, column: str, detail: str, values: Floats | Labels | None = None) -> None:
        """The fault stands at the first wrong position, and says how many there are and which values they have."""
        if not wrong.any():
            return
        every = np.flatnonzero(wrong)
        for places in filter(len, (every[every < self.own], every[every >= self.own])):
            first = int(places[0])
            which = f"position {self._portfolio.ids[first].as_py()!r}"
            if len(places) > 1:
                which += f" and {len(places) - 1:,} more, {len(places):,} in all ({self.rows(places)})"
                which += _distinct(values, places) if isinstance(values, Labels) else ""
            text = f"{which}: {detail}"
            if first < self.own:
                row = int(self._portfolio.rows[first])
                self._faults.append(Fault(row=row, column=column, value=_cell(values, first), detail=text))
            else:
                self._faults.append(Fault(pointer=pointer("changes", "add", first - self.own, column), detail=text))

    def rows(self, places: Ints) -> str:
        """Such as `rows 2, 3, 4, 5, 6 and 12 more`."""
        named = [
            str(self._portfolio.rows[place]) if place < self.own else pointer("changes", "add", place - self.own)
            for place in places[:_ROWS_NAMED].tolist()
        ]
        more = f" and {len(places) - _ROWS_NAMED:,} more" if len(places) > _ROWS_NAMED else ""
        noun = "" if places[0] >= self.own else "row " if len(places) == 1 else "rows "
        return f"{noun}{', '.join(named)}{more}"

    def counted(self, places: Ints) -> str:
        """Such as `2 positions (rows 4, 9)`."""
        return f"{len(places):,} position{'s' * (len(places) > 1)} ({self.rows(places)})"

    def raise_any(self) -> None:
        if self._faults:
            self._faults.sort(key=lambda fault: (fault.row is None, fault.row))
            first, *others = self._faults
            more = f" (and {len(others)} more)" if others else ""
            raise InputError(f"The positions do not suit the model: {first.detail}{more}", self._faults)


def _distinct(labels: Labels, places: Ints) -> str:
    codes = np.unique(labels.codes[places])
    names = [
        "an empty cell" if code < 0 else repr(labels.names[code].as_py()) for code in codes[:_VALUES_NAMED].tolist()
    ]
    more = f" and {len(codes) - _VALUES_NAMED:,} other values" if len(codes) > _VALUES_NAMED else ""
    return f", with {', '.join(names)}{more}"


def _cell(values: Floats | Labels | None, place: int) -> str | None:
    if isinstance(values, np.ndarray):
        return None if np.isnan(values[place]) else f"{values[place]:.10g}"
    if isinstance(values, Labels) and values.codes[place] >= 0:
        return str(values.names[int(values.codes[place])].as_py())
    return None


def pointer(*steps: object) -> str:
    """A JSON pointer, with each step escaped."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in steps)
