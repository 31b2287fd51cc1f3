"""Collects what is wrong with the cells of a sheet, so that one answer lists it all."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from tailcap.arrays import Flags
from tailcap.errors import MAX_FAULTS, Fault
from tailcap.portfolio.cells.sheet import Column, Sheet, pointer_token, refusal, shown
from tailcap.portfolio.row_ranges import spelt_rows


class Faults:
    """Faults by row and column. A cell gets only the first that is found in it."""

    def __init__(self, sheet: Sheet, columns: Mapping[str, Column]) -> None:
        self._sheet = sheet
        self._columns = columns
        self._found = [(fault.row or 0, fault) for fault in sheet.faults]
        self._unlisted: Counter[object] = Counter()
        self._spoilt: dict[str, Flags] = {}

    def spoilt(self, name: str) -> Flags:
        """The rows whose cell in this column already has a fault."""
        return self._spoilt.get(name, np.zeros(len(self._sheet.rows), bool))

    def add(self, bad: Flags, name: str, detail: str | Callable[[int], str]) -> None:
        """Record a fault in column `name` for each bad row. `detail` may be a function of the row's index."""
        if not bad.any():
            return
        fresh = np.flatnonzero(bad & ~self.spoilt(name))
        self._spoilt[name] = bad | self.spoilt(name)
        for index in fresh[:MAX_FAULTS].tolist():
            fault = self._fault(index, name, detail if isinstance(detail, str) else detail(index))
            self._found.append((int(self._sheet.rows[index]), fault))
        if len(fresh) > MAX_FAULTS:
            self._unlisted[self._found[-1][1].cause] += len(fresh) - MAX_FAULTS

    def add_for_column(self, bad: Flags, name: str, detail: str) -> None:
        """One fault in place of one for each bad row, where the cause is what the column holds."""
        self._spoilt[name] = bad | self.spoilt(name)
        self._found.append((0, self._sheet.column_fault(self.header(name), detail)))

    def header(self, name: str) -> str:
        """What the file calls a column of ours."""
        return self._columns[name].header if name in self._columns else name

    def places(self, rows: Flags) -> str:
        """How a message refers to some rows."""
        count = np.count_nonzero(rows)
        if self._sheet.pointer:
            return self.place(int(rows.argmax())) + (f" and {count - 1:,} more" if count > 1 else "")
        return spelt_rows(self._sheet.rows[rows], int(count))

    def place(self, index: int) -> str:
        """How a message refers to another row."""
        row = self._sheet.rows[index]
        return f"{self._sheet.pointer}/{row - 1}" if self._sheet.pointer else f"row {row}"

    def raise_any(self) -> None:
        if self._found:
            in_order = [fault for _, fault in sorted(self._found, key=lambda found: found[0])]
            raise refusal(in_order, self._sheet.subject, self._unlisted)

    def _fault(self, index: int, name: str, detail: str) -> Fault:
        column, header = self._columns.get(name), self.header(name)
        if self._sheet.pointer:
            return Fault(pointer=f"{self.place(index)}/{pointer_token(header)}", detail=detail)
        value = shown(column.cells.values[index].as_py())[:200] if column else ""
        return Fault(row=int(self._sheet.rows[index]), column=header, value=value, detail=detail)
