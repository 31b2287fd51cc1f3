"""Cells as a file holds them, before they have a meaning. Every format is read into this form."""

import datetime
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Number
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Flags, Ints
from tailcap.errors import MAX_FAULTS, Fault, FaultyCellsError, InputError, by_cause, said_once
from tailcap.portfolio.texts import flags
from tailcap.schema.base import Notice

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula that was saved without its value
SPREADSHEET_ERROR = (
    r"^(?:#(?:N/A|NV|N/D|N/B|GETTING_DATA|DIV/0!|NAME\?|NOM\?|#{2,}|"
    r"(?:NULL|NUM|REF|VALUE|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN|ERROR|WERT|BEZUG|ZAHL|VALEUR|UNCALCULATED)!)"
    r"|Err:\d{3})$"
)
SPREADSHEET_ERROR_CLUE = "#|Err:"
# Unicode spaces, and the invisible marks that pasted text carries.
_PADDING = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
_CAUSES_SAID = 10
_NO_TEXT = pa.scalar(None, pa.string())


def trim(text: str) -> str:
    return text.strip(_PADDING)


def trimmed(text: pa.Array) -> pa.Array:
    """The texts without padding, and null where nothing is left. A leading tab or return is part of a text."""
    text = pc.utf8_ltrim(pc.utf8_rtrim(text, _PADDING), _PADDING.replace("\t\r", ""))
    empty = pc.equal(text, "")
    return pc.if_else(empty, _NO_TEXT, text) if pc.any(empty).as_py() else text


def quoted(text: str) -> str:
    """A user's text, short and printable, for a message."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def listing(names: Collection[str]) -> str:
    return ", ".join(map(quoted, list(names)[:30])) + (", …" if len(names) > 30 else "")


def pointer_token(key: str) -> str:
    """A key as RFC 6901 writes it in a JSON pointer."""
    return key.replace("~", "~0").replace("/", "~1")


def mapping(name: str, header: str) -> str:
    """The option that reads a header as one of our columns, for a message."""
    return "`columns` " + json.dumps({name: header[:60]}, ensure_ascii=False)


def refusal(faults: list[Fault], subject: str = "positions", unlisted: Mapping[Any, int] = {}) -> InputError:
    """`unlisted` counts, by cause, the faults that are not among `faults`."""
    groups = by_cause(faults)
    count = len(faults) + sum(unlisted.values())
    causes = [said_once(alike, len(alike) + unlisted.get(alike[0].cause, 0)) for alike in groups[:_CAUSES_SAID]]
    if len(groups) > _CAUSES_SAID:
        causes.append(f"faults of {len(groups) - _CAUSES_SAID:,} more kinds")
    listed = f" (the first {MAX_FAULTS} are listed)" if count > MAX_FAULTS else ""
    lead = f"The {subject} have a fault" if count == 1 else f"The {subject} have {count:,} faults{listed}"
    return FaultyCellsError(lead, causes, faults)


def shown(value: object) -> str:
    """A cell's value as a spreadsheet would show it: 7, not 7.0."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e21:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Cells:
    """One column: numbers or trimmed text, with null for an empty cell.

    Where a column mixes the two, `typed` marks the texts that were numbers, to which no decimal comma applies.
    """

    values: pa.ChunkedArray
    typed: Flags | None = None

    @classmethod
    def of(cls, values: Sequence[object]) -> "Cells":
        """From Python values, as JSON and workbooks give them."""
        kinds = set(map(type, values)) - {type(None)}
        if kinds == {float}:
            return cls(pa.chunked_array([pa.array(values, pa.float64())]))
        text = values if kinds <= {str} else [shown(value) for value in values]
        numeric = {kind for kind in kinds if issubclass(kind, Number)} - {bool}
        typed = np.array([type(value) in numeric for value in values]) if numeric else None
        return cls(pa.chunked_array([trimmed(pa.array(text, pa.string()))], pa.string()), typed)

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.values.type))

    @property
    def given(self) -> Flags:
        return flags(self.values.is_valid()) if self.values.null_count else np.ones(len(self.values), bool)

    @property
    def is_empty(self) -> bool:
        return bool(self.values.null_count == len(self.values))

    def text(self) -> pa.ChunkedArray:
        if not pa.types.is_floating(self.values.type):
            return self.values.cast(pa.string())
        distinct = pc.unique(self.values).drop_null()
        names = pa.array([shown(value) for value in distinct.to_pylist()], pa.string())
        return pa.chunked_array([names]).take(pc.index_in(self.values, distinct))

    def blanked(self, texts: Sequence[str]) -> "Cells":
        """With each of `texts` turned into an empty cell."""
        hit = pc.is_in(self.text(), pa.array(texts, pa.string()))
        return replace(self, values=pc.if_else(hit, pa.scalar(None, self.values.type), self.values))

    def filter(self, keep: Flags) -> "Cells":
        return Cells(self.values.filter(keep), None if self.typed is None else self.typed[keep])


Unit = Literal["percent", "fraction", "percent_by_header"]


@dataclass(frozen=True)
class Merge:
    """A workbook's cell that is merged down a column. Its value has been copied to each of its rows."""

    place: int  # of the column
    first_row: int
    last_row: int


@dataclass(frozen=True)
class Column:
    """A column of the file under the name that we know it by."""

    header: str  # as the file has it
    title: str  # our name, in the caller's spelling
    cells: Cells
    unit: Unit | None = None  # of numbers without a percent sign, if the options or the header tell
    is_recovery: bool = False  # of `lgd`, which is then 1 less each number

    @property
    def in_percent(self) -> bool:
        return self.unit in ("percent", "percent_by_header")


@dataclass(frozen=True)
class Sheet:
    """Headers, and the cells below them."""

    headers: list[str]
    cells: list[Cells]
    rows: Ints  # as a spreadsheet numbers them
    header_row: int = 1
    pointer: str | None = None  # of the list, if the rows are JSON records
    point_is_decimal: bool = True  # whether 1.250 is a fraction when nothing says otherwise
    faults: list[Fault] = field(default_factory=list)  # of rows that could not be split into cells
    warnings: list[Notice] = field(default_factory=list)
    merged: list[Merge] = field(default_factory=list)
    subject: str = "positions"  # what messages call its rows

    def filter(self, keep: Flags) -> "Sheet":
        if keep.all():
            return self
        return replace(self, cells=[cells.filter(keep) for cells in self.cells], rows=self.rows[keep])

    def row_fault(self, row: int, detail: str) -> Fault:
        return (
            Fault(pointer=f"{self.pointer}/{row - 1}", detail=detail) if self.pointer else Fault(row=row, detail=detail)
        )

    def column_fault(self, header: str, detail: str) -> Fault:
        if self.pointer:
            return Fault(pointer=f"{self.pointer}/0/{pointer_token(header)}", detail=detail)
        return Fault(row=self.header_row or None, column=header, detail=detail)

    def without_empty_rows(self) -> "Sheet":
        used = np.zeros(len(self.rows), bool)
        for cells in self.cells:
            if not cells.values.null_count:
                return self
            used |= cells.given
        return self.filter(used)
