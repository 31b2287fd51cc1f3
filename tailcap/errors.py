"""How the library refuses bad input."""

import re
from collections.abc import Sequence

from pydantic import BaseModel

MAX_FAULTS = 100
_PARTICULARS = re.compile(r"'[^']*'|\d[\d.,]*")
_ROWS_NAMED = 5


class Fault(BaseModel):
    """One thing wrong with the input: a cell of a file (row, column, value) or a place in JSON (pointer)."""

    detail: str
    row: int | None = None
    column: str | None = None
    value: str | None = None
    pointer: str | None = None

    def __str__(self) -> str:
        place = [self.pointer, f"row {self.row}" if self.row else None, self.column and f"column {self.column}"]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.detail}" if where else self.detail

    @property
    def cause(self) -> tuple[object, ...]:
        """Equal for faults that differ only in their row, and in the names and numbers that they quote."""
        if self.row is None:
            return re.sub(r"/\d+", "/", self.pointer or ""), self.column, self.detail
        return self.column, _PARTICULARS.sub("", self.detail)


def by_cause(faults: Sequence[Fault]) -> list[list[Fault]]:
    groups: dict[tuple[object, ...], list[Fault]] = {}
    for fault in faults:
        groups.setdefault(fault.cause, []).append(fault)
    return list(groups.values())


def said_once(alike: Sequence[Fault], count: int | None = None) -> str:
    """Faults of one cause as one sentence. There may be `count` of them, of which these are the first."""
    first, others = alike[0], (count or len(alike)) - 1
    value = f" (the cell holds {first.value[:60]!r})" if first.value and first.column else ""
    text = f"{str(first).removesuffix('.')}{value}"
    if not others:
        return text
    places = [str(fault.row or fault.pointer) for fault in alike[1 : _ROWS_NAMED + 1] if fault.row or fault.pointer]
    listed = ": " + ", ".join(places + ["…"] * (others > len(places))) if places else ""
    return f"{text}. The same in {others:,} more {'row' if first.row else 'place'}{'s' * (others > 1)}{listed}"


class InputError(ValueError):
    """The input cannot be used. `faults` lists the first 100 causes."""

    def __init__(self, detail: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(detail)
        self.detail = detail
        self.faults = list(faults[:MAX_FAULTS])

    def __str__(self) -> str:
        groups = by_cause([fault for fault in self.faults if fault.detail != self.detail])
        groups = [alike for alike in groups if len(alike) > 1 or alike[0].detail not in self.detail]
        return "\n".join([self.detail, *(f"  {said_once(alike)}" for alike in groups)])

    @classmethod
    def at(cls, pointer: str, detail: str) -> "InputError":
        """An error with one cause, at a JSON pointer into the request."""
        return cls(detail, [Fault(pointer=pointer, detail=detail)])


class FaultyCellsError(InputError):
    """Faults in a table. `detail` says each cause once, with its count, for callers who show nothing else."""

    def __init__(self, lead: str, causes: Sequence[str], faults: Sequence[Fault]) -> None:
        super().__init__(f"{lead}: {'. Also '.join(causes)}", faults)
        self._lines = [f"{lead}:", *causes]

    def __str__(self) -> str:
        return "\n  ".join(self._lines)

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, (self.detail, self.faults)


class TooLargeError(InputError):
    """The input is past a size limit."""
