"""Which obligors a guarantee or a parent ties together."""

import numpy as np
import scipy
from scipy.sparse import coo_array

from tailcap.arrays import Ints
from tailcap.inputs.names import named_column
from tailcap.portfolio import Portfolio
from tailcap.portfolio.labels import find
from tailcap.schema.models import Copula, ModelSpec


def parent_column(model: ModelSpec) -> str | None:
    return model.contagion.parent_column if isinstance(model, Copula) and model.contagion else None


def named_parents(book: Portfolio, model: ModelSpec) -> Ints:
    """By row: the other obligor of this book that its own cell names as a parent, or -1."""
    if (header := parent_column(model)) is None:
        return np.broadcast_to(-1, len(book))
    cells = named_column(book, header, "model", "contagion", "parent_column")
    named = np.append(find(cells.names, book.obligor.names), -1).take(cells.codes)
    return np.where(named == book.obligor.codes, -1, named)


def unit_numbers(book: Portfolio, parents: Ints) -> Ints:
    """By obligor: a number that it shares with all those it is tied to, through however many others."""
    count, rows = len(book.obligor.names), [np.flatnonzero(other >= 0) for other in (book.guarantor, parents)]
    others = np.concatenate([book.guarantor[rows[0]], parents[rows[1]]])
    if not len(others):
        return np.arange(count, dtype=np.int32)
    ties = coo_array((np.ones(len(others), bool), (book.obligor.codes[np.concatenate(rows)], others)), (count, count))
    numbers: Ints = scipy.sparse.csgraph.connected_components(ties, directed=False)[1]
    return numbers
