"""Each position's weights on the factors, from `w_` columns and from `factor_columns`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tailcap.arrays import Ints
from tailcap.errors import InputError
from tailcap.inputs.classes import classes_of, row_classes
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.names import index_by_name, listing, named_column
from tailcap.portfolio import Portfolio, grouping
from tailcap.schema.base import fold

COMMON = "common"
MAX_FACTORS = 2000  # of a model and a book together; the service's own limit is lower


@dataclass(frozen=True)
class Weights:
    """The distinct rows of weights, and which of them each position has."""

    names: tuple[str, ...]
    patterns: csr_array
    pattern: Ints
    implied: bool  # the book gives no weights, so all load on the one factor `common`


def obligor_leaders(portfolio: Portfolio) -> Ints | None:
    """For each position its obligor's first row, or None if every obligor has only one."""
    if len(portfolio.obligor.names) == len(portfolio):
        return None
    codes, first = classes_of(portfolio.obligor.codes)
    return first[codes]


def resolve_weights(
    portfolio: Portfolio,
    factor_columns: Mapping[str, float],
    declared: Sequence[str] | None,
    faults: PositionFaults,
) -> Weights:
    """`declared` lists the model's factors, where it names them; the book may then use no others."""
    names = list(declared or ())
    places = {fold(name): place for place, name in enumerate(names)}
    unknown = f"the model has no such factor; its factors are {listing(names)}"

    def place(name: str) -> int:
        if fold(name) not in places and declared is None:
            if len(names) == MAX_FACTORS:
                raise InputError.at("/model/factor_columns", f"the book names more than {MAX_FACTORS} factors")
            places[fold(name)] = len(names)
            names.append(name.strip())
        return places.get(fold(name), -1)

    index_by_name(factor_columns, "model", "factor_columns")
    own_places = np.array([place(name) for name in portfolio.factor_names], dtype=np.int64)
    for column in np.flatnonzero(own_places < 0):
        used = portfolio.weights[:, [column]].toarray()[:, 0]
        faults.add(used != 0, f"w_{portfolio.factor_names[column]}", unknown, used)

    by_column = []
    for header, weight in factor_columns.items():
        labels = named_column(portfolio, header, "model", "factor_columns", header)
        by_name = np.array([*(place(name) for name in labels.names.to_pylist()), -1], np.int32)
        factor = by_name.take(labels.codes)
        if (by_name[:-1] < 0).any():
            faults.add((factor < 0) & (labels.codes >= 0), header, unknown, labels)
        by_column.append((factor, weight))
    faults.raise_any()

    if not portfolio.weights.count_nonzero() and not by_column:
        if COMMON not in places:
            names.append(COMMON)
        single = csr_array(([1.0], ([0], [places.get(COMMON, len(names) - 1)])), shape=(1, len(names)))
        return Weights(tuple(names), single, np.zeros(len(portfolio), np.int64), implied=True)

    by_weights = [row_classes(portfolio.weights)[0]] if portfolio.weights.nnz else []
    pattern, first = classes_of(*by_weights, *(factor for factor, _ in by_column))
    own = portfolio.weights[first].tocoo()
    rows = np.concatenate([own.row, *(np.arange(len(first)) for _ in by_column)])
    columns = np.concatenate([own_places[own.col], *(factor[first] for factor, _ in by_column)])
    values = np.concatenate([own.data, *(np.full(len(first), weight) for _, weight in by_column)])
    kept = (columns >= 0) & (values != 0)
    names = names or [COMMON]
    patterns = csr_array((values[kept], (rows[kept], columns[kept])), shape=(len(first), len(names)))

    if (leader := obligor_leaders(portfolio)) is not None:
        for header, (factor, _) in zip(factor_columns, by_column, strict=True):
            detail = "it names another factor than its obligor's first row does"
            faults.add(factor != factor[leader], header, detail, grouping(portfolio, header))
    return Weights(tuple(names), patterns, pattern, implied=False)
