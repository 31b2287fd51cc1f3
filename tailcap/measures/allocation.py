"""Euler contributions by position, and their sums and standard errors by any grouping."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Floats, Ints
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.portfolio import Labels, Portfolio, grouping, grouping_names
from tailcap.schema.result import Estimate

REPLICATES = 16


@dataclass(frozen=True)
class Parts:
    """One figure split among the legs.

    A part errs through the total, of which it takes `share`, and through the split, which `scatter[leg, replicate]`
    shows in units of `scale`. Both add up over a group, which standard errors do not.
    """

    value: Floats
    share: Floats
    total_error: float
    scatter: Floats | None = None
    scale: float = 1.0

    def allowing_for(self, others: list[Floats]) -> "Parts":
        """With errors that also allow for other splits, each of which lies at an end of a 95% interval."""
        moves = np.column_stack([other - self.value for other in others])
        columns = moves * (np.sqrt(REPLICATES * (REPLICATES - 1) / len(others)) / (2 * self.scale))
        return replace(
            self, scatter=np.hstack([*([] if self.scatter is None else [self.scatter]), columns], dtype=np.float32)
        )

    def summed(self, members: csr_array | Ints) -> tuple[Floats, Floats]:
        """Values and standard errors for groups of legs, or for single legs in the given order."""
        by_group = isinstance(members, csr_array)
        value, share = (members @ part if by_group else part[members] for part in (self.value, self.share))
        variance = (share * self.total_error) ** 2
        if self.scatter is not None:
            scatter = members @ self.scatter if by_group else self.scatter
            squares = np.einsum("ij,ij->i", scatter, scatter).astype(float)
            variance += (squares if by_group else squares[members]) * self.scale**2 / (REPLICATES * (REPLICATES - 1))
        return value, np.sqrt(variance)


@dataclass(frozen=True)
class Allocation:
    """By leg: the parts of the deviation, and of VaR and ES at each level."""

    deviation: Floats
    levels: list[tuple[Parts, Parts]]


def adding_up(value: Floats, total: float, room: Floats) -> tuple[Floats, Floats]:
    """Spread what the parts lack of their total over them, by size times `room`. Gives the parts and the shares."""
    size = np.abs(value) * room
    share = size / size.sum() if size.any() else size
    return value + share * (total - value.sum()), share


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
    allocation: Allocation, confidence: list[float],
) -> ContributionTables:  # fmt: skip
    """A table for every grouping and level. `exact` has `ead` and `expected_loss` by position."""
    leg_of_position = np.empty(len(portfolio), np.int64)
    leg_of_position[position_of_leg] = np.arange(len(portfolio))
    by_leg = {name: column[position_of_leg] for name, column in exact.items()} | {
        "unexpected_loss": allocation.deviation
    }
    tables: dict[tuple[str, float], pa.Table] = {}
    for name in grouping_names(portfolio):
        labels = grouping(portfolio, name)
        if name == "obligor" and labels.names.equals(portfolio.ids):
            tables |= {(name, level): tables["position", level] for level in confidence}
            continue
        members: csr_array | Ints = leg_of_position[held]
        keys = portfolio.ids if held.all() else portfolio.ids.filter(held)
        if name != "position":
            keys, members = _groups(labels, held, leg_of_position)
        common = {k: members @ v if isinstance(members, csr_array) else v[members] for k, v in by_leg.items()}
        for level, (var_parts, es_parts) in zip(confidence, allocation.levels, strict=True):
            (var, var_error), (es, es_error) = var_parts.summed(members), es_parts.summed(members)
            figures = {"var": var, "var_std_error": var_error, "es": es, "es_std_error": es_error}
            capital = var - common["expected_loss"]
            tables[name, level] = pa.table({"key": keys, **common, **figures, "economic_capital": capital})
    return ContributionTables(tables)


def _groups(labels: Labels, held: Flags, leg_of_position: Ints) -> tuple[pa.Array, csr_array]:
    """The keys that some held position has, with "" for an empty cell, and a [group, leg] matrix of ones."""
    names = pa.concat_arrays([labels.names, pa.array([""], labels.names.type)])
    codes = np.where(labels.codes < 0, len(names) - 1, labels.codes)[held]
    used = np.bincount(codes, minlength=len(names)) > 0
    rows = (np.cumsum(used) - 1)[codes]
    shape = (int(used.sum()), len(held))
    return names.filter(used), csr_array((np.ones(len(rows), np.float32), (rows, leg_of_position[held])), shape=shape)
