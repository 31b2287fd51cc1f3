"""How much of each limit a book uses. A group's ES is its Euler contribution, as in the tables of contributions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.inputs.changes import Books
from tailcap.inputs.names import named_column
from tailcap.inputs.selection import matching
from tailcap.measures.allocation import Allocation
from tailcap.measures.intervals import T_95, around
from tailcap.schema.base import Notice
from tailcap.schema.limits import GroupUse, Limit, LimitUse
from tailcap.schema.result import Level

_MOST_BREACHES = 100_000  # of one limit, which keeps a result to some ten megabytes
_ROUNDING = 1e-12  # of a sum, which must not turn a limit that is exactly used into a breach


@dataclass(frozen=True)
class Holdings:
    """What the positions of a calculated book hold. `allocation` is needed only by limits on the tail."""

    books: Books
    expected_losses: Floats
    position_of_leg: Ints
    levels: list[Level]
    allocation: Allocation | None

    def amounts(self, measure: str, confidence: float, group: Ints, size: int) -> tuple[Floats, Floats]:
        """The amounts of `size` groups and their standard errors. A position in none has the group `size`."""
        exact = sums_by(group, self.books.main.ead if measure == "ead" else self.expected_losses, size + 1)[:-1]
        if measure in ("ead", "expected_loss"):
            return exact, np.zeros(len(exact))
        assert self.allocation
        place = [level.confidence for level in self.levels].index(confidence)
        parts = self.allocation.levels[place][1].of_groups(group[self.position_of_leg], size + 1)
        es, error = (column[:-1] for column in parts)
        if measure == "es":
            return es, error
        level = self.levels[place]
        beyond = level.es.value - float(self.expected_losses.sum())
        if beyond <= _ROUNDING * abs(level.es.value):
            return np.zeros(len(es)), np.zeros(len(es))
        share, capital = (es - exact) / beyond, level.economic_capital
        return share * capital.value, np.hypot(error * capital.value / beyond, share * capital.std_error)


def limit_uses(limits: Sequence[Limit], holdings: Holdings, warnings: list[Notice]) -> list[LimitUse]:
    return [_use(number, limit, holdings, warnings) for number, limit in enumerate(limits)]


def limit_groups(number: int, limit: Limit, books: Books) -> tuple[pa.Array, Ints]:
    """The keys that it applies to, with "" for an empty cell; and each position's, or one more if it is in none."""
    portfolio = books.portfolio
    positions = np.flatnonzero(books.held & matching(portfolio, limit.where, "limits", number, "where"))
    keys, rows = pa.array([None], pa.string()), np.zeros(len(positions), np.int64)
    if limit.by is not None:
        labels = named_column(portfolio, limit.by, "limits", number, "by")
        if len(positions):
            used, rows = np.unique(labels.codes[positions] + 1, return_inverse=True)
            keys = pa.concat_arrays([pa.array([""], labels.names.type), labels.names]).take(used)
    group = np.full(len(portfolio), len(keys))
    group[positions] = rows
    return keys, group


def _use(number: int, limit: Limit, holdings: Holdings, warnings: list[Notice]) -> LimitUse:
    confidence = limit.confidence or max(level.confidence for level in holdings.levels)
    keys, of_position = limit_groups(number, limit, holdings.books)
    amounts, errors = holdings.amounts(limit.measure, confidence, of_position, len(keys))

    def group(place: int) -> GroupUse:
        amount = around(float(amounts[place]), float(errors[place]))
        return GroupUse(key=keys[place].as_py(), amount=amount, use=amount.value / limit.max if limit.max else None)

    def warn(code: str, what: str) -> None:
        warnings.append(Notice(code=code, detail=f"The limit {limit.name!r} {what}."))

    over = np.flatnonzero(amounts > limit.max * (1 + _ROUNDING))
    if (of_position == len(keys)).all():
        warn("limit_unused", f"applies to no position: none matches {limit.where}")
    if len(close := np.flatnonzero(np.abs(amounts - limit.max) < T_95 * errors)):
        whose = f"{len(close):,} of its groups, such as {keys[int(close[0])].as_py()!r}" if limit.by else "its amount"
        warn("limit_too_close", f"lies within the interval of {whose}. A finer precision may change the verdict")
    if len(over) > _MOST_BREACHES:
        warn("breaches_cut", f"has {len(over):,} breaches, of which the largest {_MOST_BREACHES:,} are listed")
    return LimitUse(
        **dict(group(int(amounts.argmax()))),
        **limit.model_dump(include={"name", "measure", "by", "max"}),
        confidence=confidence if limit.is_on_tail else None,
        breached=len(over) > 0,
        breaches=[group(place) for place in over[np.argsort(-amounts[over], kind="stable")][:_MOST_BREACHES].tolist()],
    )
