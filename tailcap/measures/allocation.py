"""Euler contributions by position, and their sums and standard errors by any grouping."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Floats, Ints, sums_by
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.parallel import meanwhile
from tailcap.portfolio import Labels, Portfolio, grouping, grouping_names
from tailcap.schema.result import Estimate

REPLICATES = 16
_GROUPS_AT_ONCE = 2**18  # bounds the memory of their scatter
_COLUMNS = [
    "key", "ead", "expected_loss", "unexpected_loss", "var", "var_std_error", "es", "es_std_error", "economic_capital",
]  # fmt: skip


@dataclass(frozen=True)
class Parts:
    """One figure split among the legs.

    A part errs through the total, of which it takes `share`, and through the split, which `scatter[leg, replicate]`
    shows in units of `scale`. Both add up over a group, which standard errors do not. With `rows`, many legs share
    a row of the scatter, each with its own multiple of it.
    """

    value: Floats
    share: Floats
    total_error: float
    scatter: Floats | None = None
    scale: float = 1.0
    rows: Ints | None = None
    multiples: Floats | None = None

    def allowing_for(self, others: list[Floats]) -> "Parts":
        """With errors that also allow for other splits, each of which lies at an end of a 95% interval."""
        moves = np.column_stack([other - self.value for other in others])
        columns = moves * (np.sqrt(REPLICATES * (REPLICATES - 1) / len(others)) / (2 * self.scale))
        return replace(
            self, scatter=np.hstack([*([] if self.scatter is None else [self.scatter]), columns], dtype=np.float32)
        )

    def of_legs(self, legs: Ints) -> tuple[Floats, Floats]:
        """Values and standard errors, in this order."""
        variance = self.share * self.total_error
        variance *= variance
        if self.scatter is not None:
            squares = self._variances(self.scatter)
            squares = squares if self.rows is None else squares.take(self.rows)
            if self.multiples is not None:
                squares *= np.square(self.multiples)
            variance += squares
        return self.value.take(legs), np.sqrt(variance, out=variance).take(legs)

    def of_groups(self, group: Ints, size: int) -> tuple[Floats, Floats]:
        """Values and standard errors for groups, given each leg's."""
        variance = (sums_by(group, self.share, size) * self.total_error) ** 2
        if self.scatter is not None:
            count = len(self.scatter)
            rows = np.arange(count) if self.rows is None else self.rows
            multiples = np.ones(count, self.scatter.dtype) if self.multiples is None else self.multiples
            if size * count <= len(group):
                members = sums_by(group * count + rows, multiples, size * count).reshape(size, count)
            else:
                members = csr_array((multiples, (group, rows)), shape=(size, count))
            parts = (members[start : start + _GROUPS_AT_ONCE] for start in range(0, size, _GROUPS_AT_ONCE))
            variance += np.concatenate([self._variances(part @ self.scatter) for part in parts])
        return sums_by(group, self.value, size), np.sqrt(variance)

    def _variances(self, scatter: Floats) -> Floats:
        squares: Floats = np.einsum("ij,ij->i", scatter, scatter).astype(float)
        return squares * (self.scale**2 / (REPLICATES * (REPLICATES - 1)))


@dataclass(frozen=True)
class Allocation:
    """By leg: the parts of the deviation, and of VaR and ES at each level."""

    deviation: Floats
    levels: list[tuple[Parts, Parts]]


def adding_up(value: Floats, total: float, room: Floats | Flags) -> tuple[Floats, Floats]:
    """Spread what the parts lack of their total over them, by size times `room`. Gives the parts and the shares."""
    share = np.abs(value, dtype=float)
    share *= room
    share /= share.sum() or 1
    parts = share * (total - value.sum())
    parts += value
    return parts, share


def sampled_parts(sums: Floats, mass: Floats, total: Estimate, certain: Flags, expected: Floats, most: Floats) -> Parts:
    """From Σ weight · loss · g(L) as sums[leg, replicate], and Σ weight · g(L) as mass[replicate].

    `most` is the size of each leg's full loss. A leg whose loss is certain keeps its expected loss. If no scenario
    counted, the parts follow the expected losses, and their errors say that this is a guess.
    """
    if not mass.sum() > 0:
        return Parts(*adding_up(expected, total.value, 1.0 * ~certain), max(total.std_error, abs(total.value)))
    scale = float(np.abs(sums).max() / mass.sum()) or 1.0
    scatter = sums * np.float32(REPLICATES / (scale * mass.sum()))
    mean = scatter.mean(axis=1, dtype=float)
    scatter -= np.outer(mean.astype(np.float32), (mass * (REPLICATES / mass.sum())).astype(np.float32))
    scatter[certain] = 0
    value = np.where(certain, expected, mean * scale)
    # A leg that is nearly always lost in full has little room to be wrong.
    room = np.maximum(1 - np.abs(value) / np.maximum(most, 1e-300), 0.01) * ~certain
    value, share = adding_up(value, total.value, room)
    scatter -= np.outer(share.astype(np.float32), scatter.sum(axis=0, dtype=float).astype(np.float32))
    return Parts(value, share, total.std_error, scatter, scale)


def tabulate(
    portfolio: Portfolio, held: Flags, position_of_leg: Ints, exact: dict[str, Floats],
    allocation: Allocation, confidence: list[float], threads: int,
) -> ContributionTables:  # fmt: skip
    """A table for every grouping and level. `exact` has `ead` and `expected_loss` by position."""

    def by_level(
        keys: pa.Array, common: list[Floats], figures: Callable[[Parts], tuple[Floats, Floats]]
    ) -> list[pa.Table]:
        tables = []
        for var_parts, es_parts in allocation.levels:
            (var, var_error), (es, es_error) = figures(var_parts), figures(es_parts)
            tables.append(pa.table([keys, *common, var, var_error, es, es_error, var - common[1]], _COLUMNS))
        return tables

    def of_positions() -> list[pa.Table]:
        legs = np.empty(len(portfolio), np.int64)
        legs[position_of_leg] = np.arange(len(portfolio))
        keys, columns = portfolio.ids, [exact["ead"], exact["expected_loss"]]
        if not held.all():
            keys, legs, columns = keys.filter(held), legs[held], [column[held] for column in columns]
        return by_level(keys, [*columns, allocation.deviation[legs]], lambda parts: parts.of_legs(legs))

    def of_groups(labels: Labels) -> list[pa.Table]:
        keys, group = _groups(labels, held)
        of_leg, size = group[position_of_leg], len(keys) + 1
        common = [sums_by(group, exact[column], size) for column in ("ead", "expected_loss")]
        common.append(sums_by(of_leg, allocation.deviation, size))

        def figures(parts: Parts) -> tuple[Floats, Floats]:
            values, errors = parts.of_groups(of_leg, size)
            return values[:-1], errors[:-1]

        return by_level(keys, [column[:-1] for column in common], figures)

    def of_grouping(name: str) -> list[pa.Table] | None:
        """None if it is the same as by position."""
        labels = grouping(portfolio, name)
        return None if name == "obligor" and labels.names.equals(portfolio.ids) else of_groups(labels)

    with meanwhile(of_positions, threads) as positions:
        others = {name: of_grouping(name) for name in grouping_names(portfolio) if name != "position"}
        by_position = positions()
    return ContributionTables(
        {
            (name, level): table
            for name in grouping_names(portfolio)
            for level, table in zip(confidence, others.get(name) or by_position, strict=True)
        }
    )


def _groups(labels: Labels, held: Flags) -> tuple[pa.Array, Ints]:
    """The keys that some held position has, with "" for an empty cell; and each position's, or one more if not held."""
    names = pa.concat_arrays([labels.names, pa.array([""], labels.names.type)])
    used = np.zeros(len(names), bool)
    used[labels.codes[held]] = True
    return names.filter(used), np.where(held, (np.cumsum(used) - 1)[labels.codes], used.sum())
