"""A book as plain data: the columns of an upload, and the model to run it under."""

import csv
import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

Columns = dict[str, Any]


def names(count: int, /, **columns: Any) -> Columns:
    """`count` rows, from a value or an array for each column."""
    return {name: np.broadcast_to(value, count).copy() for name, value in columns.items()}


def ids(count: int, prefix: str = "P") -> Any:
    return np.array([f"{prefix}{i + 1}" for i in range(count)])


@dataclass(frozen=True)
class Book:
    columns: Columns
    model: dict[str, Any] = field(default_factory=lambda: {"type": "gaussian"})

    def rows(self) -> list[dict[str, Any]]:
        cells = zip(*(np.asarray(column).tolist() for column in self.columns.values()), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in cells]

    def checksum(self) -> str:
        digest = hashlib.sha256(json.dumps(self.model, sort_keys=True).encode())
        for name, column in self.columns.items():
            cells = np.asarray(column)
            digest.update(name.encode())
            digest.update("\n".join(cells.tolist()).encode() if cells.dtype.kind == "U" else cells.astype("<f8").data)
        return digest.hexdigest()[:16]

    def write(self, folder: Path, name: str) -> Path:
        """NAME.csv, whose path is returned, and NAME.model.json. Numbers read back to the last bit."""
        path, columns = folder / f"{name}.csv", [np.asarray(column) for column in self.columns.values()]
        with path.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(self.columns)
            for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
                writer.writerows(zip(*(_cells(c[first : first + _ROWS_AT_ONCE]) for c in columns), strict=True))
        path.with_suffix(".model.json").write_text(json.dumps(self.model) + "\n")
        return path


_ROWS_AT_ONCE = 100_000  # so that ten million rows are never all Python objects at once


def _cells(column: Any) -> list[Any]:
    cells: list[Any] = column.tolist()
    return [repr(cell).removesuffix(".0") for cell in cells] if column.dtype.kind == "f" else cells
