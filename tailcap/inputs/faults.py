"""Refusing positions that do not suit the model."""

import numpy as np

from tailcap.arrays import Flags, Floats
from tailcap.errors import MAX_FAULTS, Fault, InputError
from tailcap.portfolio import Labels, Portfolio


class PositionFaults:
    """Collects faults of positions. Those past `own` were added by a what-if, and are named by JSON pointer."""

    def __init__(self, portfolio: Portfolio, own: int) -> None:
        self._portfolio, self._own = portfolio, own
        self._faults: list[Fault] = []
        self._count = 0

    def add(self, wrong: Flags, column: str, detail: str, values: Floats | Labels | None = None) -> None:
        places = np.flatnonzero(wrong)
        self._count += len(places)
        for place in places[:MAX_FAULTS].tolist():
            text = f"position {self._portfolio.ids[place].as_py()!r}: {detail}"
            value = _cell(values, place)
            if place < self._own:
                self._faults.append(
                    Fault(row=int(self._portfolio.rows[place]), column=column, value=value, detail=text)
                )
            else:
                self._faults.append(Fault(pointer=f"/changes/add/{place - self._own}/{column}", detail=text))

    def raise_any(self) -> None:
        if self._faults:
            self._faults.sort(key=lambda fault: (fault.row is None, fault.row))
            count = "1 fault" if self._count == 1 else f"{self._count:,} faults"
            raise InputError(f"The positions do not suit the model ({count}): {self._faults[0].detail}", self._faults)


def _cell(values: Floats | Labels | None, place: int) -> str | None:
    if isinstance(values, np.ndarray):
        return None if np.isnan(values[place]) else f"{values[place]:.10g}"
    if isinstance(values, Labels) and values.codes[place] >= 0:
        return str(values.names[int(values.codes[place])].as_py())
    return None


def pointer(*steps: object) -> str:
    """A JSON pointer, with each step escaped."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in steps)
