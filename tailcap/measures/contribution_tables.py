"""A job's contributions: one table for each grouping and confidence level."""

import math
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
import pyarrow as pa

from tailcap.archive import Archive, pack
from tailcap.arrays import rough_order
from tailcap.errors import InputError
from tailcap.parallel import in_order
from tailcap.schema.base import fold

FORMAT = 1
_ROWS_FOR_THREADS = 50_000  # a shorter table is gathered before they have started


class ContributionTables:
    """Tables with the columns key, ead, expected_loss, unexpected_loss, var, var_std_error, es, es_std_error,
    economic_capital and allocated_capital. One that stands under several groupings is stored once.
    """

    def __init__(self, tables: Mapping[tuple[str, float], pa.Table]) -> None:
        members: dict[int, str] = {}
        self._members = {key: members.setdefault(id(table), str(len(members))) for key, table in tables.items()}
        by_member, is_sorted = {self._members[key]: table for key, table in tables.items()}, set()

        def load(member: str) -> pa.Table:
            if member not in is_sorted:
                by_member[member] = _largest_first(by_member[member])
                is_sorted.add(member)
            return by_member[member]

        self._load: Callable[[str], pa.Table] = load

    @property
    def groupings(self) -> list[str]:
        return list(dict.fromkeys(by for by, _ in self._members))

    @property
    def confidence(self) -> list[float]:
        return sorted({level for _, level in self._members})

    def table(self, by: str = "position", confidence: float | None = None) -> pa.Table:
        """The contributions by a grouping, the largest ES first. The level defaults to the highest."""
        name = "position" if fold(by) == "id" else fold(by)
        grouping = next((known for known in self.groupings if fold(known) == name), None)
        if grouping is None:
            choices = ", ".join(self.groupings)
            raise InputError.at("/by", f"There are no contributions by {by[:60]!r}. Choose from: {choices}.")
        asked = self.confidence[-1] if confidence is None else confidence
        level = min(self.confidence, key=lambda known: abs(known - asked))
        if not math.isclose(level, asked, rel_tol=1e-12):
            choices = ", ".join(map(str, self.confidence))
            raise InputError.at(
                "/confidence", f"There are no contributions at confidence {asked}. Choose from: {choices}."
            )
        return _with_allocated_capital(self._load(self._members[grouping, level]))

    def to_bytes(self) -> bytes:
        """The tables are stored sorted, so that a page of one costs only its decoding."""
        index = [[by, level, member] for (by, level), member in self._members.items()]
        tables = ((member, self._load(member)) for member in dict.fromkeys(self._members.values()))
        return pack("set of contributions", FORMAT, {"tables": index}, tables)

    @classmethod
    def from_bytes(cls, blob: bytes) -> Self:
        """A table is decoded only when it is asked for."""
        archive = Archive(blob, "set of contributions", FORMAT)
        stored = cls({})
        stored._members = {(by, level): member for by, level, member in archive.details["tables"]}
        stored._load = archive.table
        return stored


def _largest_first(table: pa.Table) -> pa.Table:
    """By ES, with ties in their order. A stable sort is quick only on what is nearly sorted."""
    es = table["es"].to_numpy()
    order = rough_order(es.max(initial=0) - es)
    rows = pa.array(order[np.argsort(-es[order], kind="stable")])
    threads = pa.cpu_count() if len(es) > _ROWS_FOR_THREADS else 1
    return pa.table(list(in_order(lambda column: column.take(rows), table.columns, threads)), table.column_names)


def _with_allocated_capital(table: pa.Table) -> pa.Table:
    """The book's economic capital, shared in proportion to ES less expected loss. It is derived, not stored."""
    es, expected_loss, capital = (table[name].to_numpy() for name in ("es", "expected_loss", "economic_capital"))
    beyond = es - expected_loss
    total = beyond.sum()
    is_risky = total > 1e-12 * np.abs(es).sum()
    return table.append_column("allocated_capital", pa.array(beyond * (capital.sum() / total if is_risky else 0.0)))
