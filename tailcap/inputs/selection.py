"""The positions that a `where` picks."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Flags
from tailcap.inputs.classes import classes_of
from tailcap.inputs.names import named_column
from tailcap.portfolio import Portfolio
from tailcap.schema.base import fold

Where = Mapping[str, str | list[str]]

_IDENTIFIERS = ("id", "position", "obligor")  # matched as exact text


def _wanted(tag: str, cells: str | list[str]) -> list[str]:
    values = [cells] if isinstance(cells, str) else cells
    return values if fold(tag) in _IDENTIFIERS else [fold(value) for value in values]


def _folded(names: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(names)).as_py():
        return pc.ascii_lower(pc.ascii_trim_whitespace(names))
    return pa.array([fold(name) for name in names.to_pylist()], names.type)


class Selection:
    """Classes of positions, by the values that any `where` asks for. Each is keyed by its place in the request."""

    def __init__(self, portfolio: Portfolio, wheres: Mapping[tuple[object, ...], Where]) -> None:
        self._places: dict[str, dict[str, int]] = {}
        columns = {}
        for place, where in wheres.items():
            for tag, cells in where.items():
                if fold(tag) not in columns:
                    columns[fold(tag)] = named_column(portfolio, tag, *place, tag)
                places = self._places.setdefault(fold(tag), {})
                for value in _wanted(tag, cells):
                    places.setdefault(value, len(places))
        by_row = {}
        for tag, labels in columns.items():
            names = labels.names if tag in _IDENTIFIERS else _folded(labels.names)
            found = pc.index_in(names, pa.array(list(self._places[tag]), names.type)).fill_null(-1).to_numpy()
            by_row[tag] = np.append(found, -1).take(labels.codes)
        self.codes, first = classes_of(np.zeros(len(portfolio), bool), *by_row.values())
        self.size = len(first)
        self._values = {tag: values[first] for tag, values in by_row.items()}

    def matches(self, where: Where) -> Flags:
        """By class."""
        matched = np.ones(self.size, bool)
        for tag, cells in where.items():
            places = self._places[fold(tag)]
            asked = np.zeros(len(places) + 1, bool)
            asked[[places[value] for value in _wanted(tag, cells)]] = True
            matched &= asked[self._values[fold(tag)]]
        return matched


def matching(portfolio: Portfolio, where: Where, *place: object) -> Flags:
    """By position, for the one `where` that stands at this place in the request."""
    rows = Selection(portfolio, {place: where})
    return rows.matches(where).take(rows.codes)
