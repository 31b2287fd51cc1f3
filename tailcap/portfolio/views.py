"""A portfolio seen as groups, and as records."""

from typing import Any

import numpy as np
import pyarrow as pa

from tailcap.errors import InputError
from tailcap.portfolio import labels
from tailcap.portfolio.book import Labels, Portfolio
from tailcap.portfolio.cells.sheet import quoted
from tailcap.portfolio.vocabulary import QUANTITIES, WEIGHT_PREFIX
from tailcap.schema.base import fold


def grouping_names(portfolio: Portfolio) -> list[str]:
    """What the positions can be grouped or filtered by."""
    optional = [name for name in ("rating", "instrument") if name in portfolio.columns]
    return list(dict.fromkeys(["position", "obligor", *optional, *portfolio.tags]))


def grouping(portfolio: Portfolio, name: str) -> Labels:
    """Each position's group under one of `grouping_names`, in any case. `id` stands for `position`."""
    key, choices = fold(name), grouping_names(portfolio)
    if key in ("position", "id"):
        return Labels(np.arange(len(portfolio), dtype=np.int32), portfolio.ids)
    if key not in choices:
        raise InputError(f"The portfolio has no column {quoted(name)} to group by. It has: {', '.join(choices)}.")
    if key == "instrument":
        return labels.encode(pa.chunked_array([_instruments(portfolio, slice(None))]))
    return {**portfolio.tags, "obligor": portfolio.obligor, "rating": portfolio.rating}[key]


def _instruments(portfolio: Portfolio, rows: slice) -> pa.Array:
    return pa.array(["bond", "bond_call"]).take(portfolio.is_call[rows].astype(np.int8))


def position_records(portfolio: Portfolio, start: int, stop: int) -> list[dict[str, Any]]:
    """Positions as JSON records, with null for an empty cell. Uploaded again, they give the same portfolio."""
    rows = slice(start, stop)
    ids = portfolio.ids[rows]
    columns = {name: pa.array(getattr(portfolio, name)[rows], from_pandas=True) for name in QUANTITIES}
    columns |= {
        "rating": labels.decode(portfolio.rating, rows),
        "guarantor": labels.decode(Labels(portfolio.guarantor, portfolio.obligor.names), rows),
        "guarantor_lgd": pa.array(portfolio.guarantor_lgd[rows], mask=portfolio.guarantor[rows] < 0),
        "instrument": _instruments(portfolio, rows),
        "currency": pa.repeat(portfolio.currency, len(ids)),
    }
    used = portfolio.columns | ({"guarantor_lgd"} if "guarantor" in portfolio.columns else set())
    weights = portfolio.weights[rows].toarray().T
    table = {
        "id": ids,
        "obligor": labels.decode(portfolio.obligor, rows),
        **{name: column for name, column in columns.items() if name in used},
        **{WEIGHT_PREFIX + name: column for name, column in zip(portfolio.factor_names, weights, strict=True)},
        **{name: labels.decode(tag, rows) for name, tag in portfolio.tags.items()},
    }
    records: list[dict[str, Any]] = pa.table(table).to_pylist()
    return records
