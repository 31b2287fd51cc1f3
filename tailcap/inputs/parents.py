"""Who each obligor's parent is, and how likely it is to fall with it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcap.arrays import Flags, Floats, Ints
from tailcap.inputs.classes import classes_of
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.named_numbers import named_numbers
from tailcap.inputs.names import named_column
from tailcap.inputs.terms import FactorTerms
from tailcap.portfolio import Portfolio
from tailcap.portfolio.labels import find, first_rows
from tailcap.schema.base import Notice
from tailcap.schema.models import Contagion


def parent_terms(
    portfolio: Portfolio,
    contagion: Contagion | None,
    factors: FactorTerms,
    pattern: Ints,
    faults: PositionFaults,
    warnings: list[Notice],
) -> dict[str, Any]:
    """The fields of `Terms` for contagion."""
    if contagion is None:
        return {}
    header, obligor = contagion.parent_column, portfolio.obligor
    cells = named_column(portfolio, header, "model", "contagion", "parent_column")
    named = np.append(find(cells.names, obligor.names), -1).take(cells.codes)
    detail = "the parent is not an obligor of this portfolio. It needs a row of its own, which may have ead 0"
    faults.add((cells.codes >= 0) & (named < 0), header, detail, cells)
    parent, differs = _by_obligor(obligor.codes, named, named >= 0, -1)
    faults.add(differs, header, "the rows of one obligor name different parents", cells)
    parent[parent == obligor.codes] = -1  # a group's head is often listed under its own name
    is_child, parent_row = parent >= 0, first_rows(obligor)[parent]
    detail = "the parent has a parent of its own; name the head of the group instead"
    faults.add(is_child & is_child[parent_row], header, detail, cells)
    faults.add(is_child & (portfolio.count[parent_row] > 1), header, "a pool cannot be a parent", cells)
    probability = _probabilities(portfolio, contagion.probability, is_child, faults)
    if not is_child.any():
        detail = f"The model's contagion is not used: no cell of {header!r} names another obligor."
        warnings.append(Notice(code="unused_field", detail=detail))
    tie, name = np.zeros(len(parent)), np.full(len(parent), None, object)
    name[is_child] = obligor.names.take(parent[is_child]).to_pylist()
    tie[is_child] = _correlations(factors, pattern[is_child], pattern[parent_row[is_child]])
    return {"parent_name": name, "contagion": probability, "parent_tie": tie}


def _by_obligor(obligor: Ints, values: NDArray[Any], is_given: Flags, empty: float) -> tuple[NDArray[Any], Flags]:
    """By row: what any row of its obligor gives; and whether the row itself gives something else."""
    own = np.full(obligor.max() + 1, empty)
    own[obligor[is_given][::-1]] = values[is_given][::-1]
    return own[obligor], is_given & (own[obligor] != values)


def _probabilities(portfolio: Portfolio, given: float | str, is_child: Flags, faults: PositionFaults) -> Floats:
    if not isinstance(given, str):
        return is_child * given
    cells = named_column(portfolio, given, "model", "contagion", "probability")
    numbers = named_numbers({given: cells}, faults, percent=True)[given]
    faults.add((numbers < 0) | (numbers > 1), given, "a probability lies from 0 to 1: for 80% write 0.8", cells)
    own, differs = _by_obligor(portfolio.obligor.codes, numbers, ~np.isnan(numbers), np.nan)
    faults.add(is_child & differs, given, "the rows of one obligor give different probabilities", cells)
    faults.add(is_child & np.isnan(own) & (cells.codes < 0), given, "an obligor with a parent needs a probability")
    return np.where(is_child, own, 0.0)


def _correlations(factors: FactorTerms, ours: Ints, theirs: Ints) -> Floats:
    """Between the returns of pairs of patterns."""
    pair, first = classes_of(ours, theirs)
    one, other = (factors.patterns[rows[first]] @ factors.space.root.T for rows in (ours, theirs))
    correlations: Floats = np.clip(np.einsum("ij,ij->i", one, other), -1, 1)
    return correlations[pair]
