"""Contributions by two tags at once, summed from those of the positions."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.inputs.names import named_column
from tailcap.portfolio import Labels, Portfolio

LARGEST_GROUPS = 30  # on each side: more than fit on a screen
_SUMS = {name: name for name in ("ead", "expected_loss", "es", "economic_capital", "allocated_capital")}
# How the positions' errors go together is not stored. Their sum is the error if they all go one way.
_SUMS |= {"var_std_error_bound": "var_std_error", "es_std_error_bound": "es_std_error"}


class Side(BaseModel):
    """The rows or the columns of a grid."""

    by: str = Field(examples=["sector"])
    keys: list[str | None] = Field(description='Largest ES first. "" is an empty cell, and null all the others.')


class GridCell(BaseModel):
    """The positions that have one key of each side."""

    positions: int
    ead: float
    expected_loss: float
    es: float
    economic_capital: float
    allocated_capital: float
    var_std_error_bound: float = Field(description="The standard error of `economic_capital` is at most this.")
    es_std_error_bound: float = Field(description="The standard error of `es` is at most this.")


class Grid(BaseModel):
    """Contributions by two groupings. They add up to the totals."""

    confidence: float
    rows: Side
    columns: Side
    cells: list[list[GridCell]] = Field(description="By row, then by column.")


def grid(portfolio: Portfolio, by_position: pa.Table, confidence: float, rows: str, columns: str) -> Grid:
    places = pc.index_in(by_position["key"].cast(portfolio.ids.type), value_set=portfolio.ids).to_numpy()
    es = by_position["es"].to_numpy()
    row_keys, row = _side(named_column(portfolio, rows, "rows"), places, es)
    column_keys, column = _side(named_column(portfolio, columns, "columns"), places, es)
    width = len(column_keys)
    cell, size = row * width + column, len(row_keys) * width
    sums = {name: sums_by(cell, by_position[source].to_numpy(), size) for name, source in _SUMS.items()}
    counts = np.bincount(cell, minlength=size)
    cells = [GridCell(positions=counts[at], **{name: sums[name][at] for name in sums}) for at in range(size)]
    return Grid(
        confidence=confidence,
        rows=Side(by=rows, keys=row_keys),
        columns=Side(by=columns, keys=column_keys),
        cells=[cells[row * width : (row + 1) * width] for row in range(len(row_keys))],
    )


def _side(labels: Labels, places: Ints, es: Floats) -> tuple[list[str | None], Ints]:
    """The keys, and each position's place among them."""
    codes, group = np.unique(labels.codes[places], return_inverse=True)
    order = np.argsort(-sums_by(group, es, len(codes)), kind="stable")
    # "All the others" would only hide the name of a single group.
    shown = order if len(order) <= LARGEST_GROUPS + 1 else order[:LARGEST_GROUPS]
    rank = np.full(len(codes), len(shown))
    rank[shown] = np.arange(len(shown))
    keys = ["" if code < 0 else labels.names[code].as_py() for code in codes[shown].tolist()]
    return keys + [None] * (len(shown) < len(order)), rank[group]
