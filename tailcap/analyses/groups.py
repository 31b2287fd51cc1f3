"""A move in capital by group: each one's Euler contributions in the later book less those in the earlier."""

import numpy as np
import pyarrow as pa

from tailcap.arrays import Floats, Ints
from tailcap.measures.allocation import adding_up
from tailcap.measures.intervals import around
from tailcap.schema.attribution import GroupMove, Measures
from tailcap.schema.result import Estimate

_MOST_GROUPS = 1000  # the rest share one row; the contributions of the two jobs have every one


def group_moves(earlier: pa.Table, start: Measures, later: pa.Table, end: Measures) -> list[GroupMove]:
    """From two tables of contributions, and the totals that they must add up to."""
    keys = pa.chunked_array([*earlier["key"].chunks, *later["key"].chunks]).combine_chunks().dictionary_encode()
    codes, size = keys.indices.to_numpy(), len(keys.dictionary)
    old, new = _columns(earlier, start), _columns(later, end)
    # The two books' errors may be tied, so they add.
    moves = {
        name: np.bincount(codes, np.concatenate([old[name] * (1 if name.endswith("error") else -1), new[name]]), size)
        for name in old
    }

    def move(key: str | None, places: Ints) -> GroupMove:
        total = {name: float(column[places].sum()) for name, column in moves.items()}
        var = around(total["var"], total["var_std_error"])
        return GroupMove(
            key=key,
            exposure=total["ead"],
            expected_loss=Estimate.exact(total["expected_loss"]),
            var=var,
            es=around(total["es"], total["es_std_error"]),
            economic_capital=var.shifted(-total["expected_loss"]),
        )

    order = np.argsort(-np.abs(moves["es"]), kind="stable")
    listed = [move(keys.dictionary[place].as_py(), np.array([place])) for place in order[:_MOST_GROUPS].tolist()]
    return listed + ([move(None, order[_MOST_GROUPS:])] if size > _MOST_GROUPS else [])


def _columns(table: pa.Table, totals: Measures) -> dict[str, Floats]:
    """Contributions from a later run of a job's request have a total of their own, whose gap joins their errors."""
    columns = {name: table[name].to_numpy() for name in ("ead", "expected_loss")}
    for name in ("var", "es"):
        parts = table[name].to_numpy()
        columns[name] = adding_up(parts, getattr(totals, name).value, np.ones(len(parts)))[0]
        columns[f"{name}_std_error"] = table[f"{name}_std_error"].to_numpy() + np.abs(columns[name] - parts)
    return columns
