"""How the library refuses bad input."""

from collections.abc import Sequence

from pydantic import BaseModel

MAX_FAULTS = 100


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


class InputError(ValueError):
    """The input cannot be used. `faults` lists the first 100 causes."""

    def __init__(self, detail: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(detail)
        self.detail = detail
        self.faults = list(faults[:MAX_FAULTS])

    def __str__(self) -> str:
        return "\n".join([self.detail, *(f"  {fault}" for fault in self.faults if fault.detail != self.detail)])

    @classmethod
    def at(cls, pointer: str, detail: str) -> "InputError":
        """An error with one cause, at a JSON pointer into the request."""
        return cls(detail, [Fault(pointer=pointer, detail=detail)])


class TooLargeError(InputError):
    """The input is past a size limit."""
