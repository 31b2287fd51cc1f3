"""A correlation matrix: whole or a triangle, in fractions or percent, with its labels in any order."""

from typing import Any

import numpy as np

from tailcap.arrays import Floats
from tailcap.errors import InputError, TooLargeError
from tailcap.inputs.tables.grid import Grid, refusal_at
from tailcap.inputs.tables.matrix import Matrix, find_matrix
from tailcap.inputs.tables.scales import is_summary
from tailcap.portfolio.cells.sheet import listing, quoted
from tailcap.schema.base import fold

_ROUNDING = 1e-6  # between the two halves, and of the diagonal
_NEGATIVE_EIGENVALUE = -1e-8


def read_correlation(grid: Grid) -> dict[str, Any]:
    table = _without_strays(grid, find_matrix(grid, labels_needed=False))
    spellings: dict[str, str] = {}
    for label in [*table.rows, *table.columns]:
        spellings.setdefault(fold(label), label)
    if len(spellings) > grid.limits.max_factors:
        raise TooLargeError(f"There are {len(spellings):,} factors, and the limit is {grid.limits.max_factors:,}.")
    names, places = list(spellings.values()), {key: place for place, key in enumerate(spellings)}
    matrix = _entries(grid, table, places)
    _mirror(grid, matrix, names)
    if (least := np.linalg.eigvalsh(matrix)[0]) < _NEGATIVE_EIGENVALUE:
        detail = (
            f"No factors can have these correlations: the matrix has the eigenvalue {least:.3g}. "
            "Mend it, or set `nearest` in the model's `factors` to use the nearest valid one."
        )
        grid.warn("not_positive_semidefinite", detail)
    return {"factors": {"names": names, "correlation": matrix.tolist()}}


def _without_strays(grid: Grid, table: Matrix) -> Matrix:
    """Only a triangle with no diagonal has a label on one side alone. Any other is a sum, or is misspelt."""
    rows, columns = ({fold(label): label for label in side} for side in (table.rows, table.columns))
    strays = [label for key, label in (columns | rows).items() if (key in rows) != (key in columns)]
    if sums := list(filter(is_summary, strays)):
        grid.warn("label_not_read", f"Left out, as sums or counts: {listing(sums)}.")
    has_diagonal = any(table.entry(rows[key], columns[key]) for key in rows if key in columns)
    if has_diagonal and (misspelt := [label for label in strays if label not in sums]):
        raise InputError(f"Each factor needs a row and a column, spelt alike. Only one side has {listing(misspelt)}.")
    return Matrix(
        {label: row for label, row in table.rows.items() if label not in sums},
        {label: place for label, place in table.columns.items() if label not in sums},
    )


def _entries(grid: Grid, table: Matrix, places: dict[str, int]) -> Floats:
    """As fractions, with NaN for a blank."""
    given = {
        (row, column): number for row in table.rows for column in table.columns if (number := table.entry(row, column))
    }
    bare = {pair: abs(number.digits) for pair, number in given.items() if not number.unit}
    diagonal = [digits for (row, column), digits in bare.items() if fold(row) == fold(column)]
    telling = diagonal or list(bare.values())
    in_percent = 2 * sum(digits > 1.5 for digits in telling) > len(telling)
    unit = grid.options.unit or ("percent" if in_percent else "fraction")
    grid.say_unit(unit, given.values(), "the diagonal is 100" if diagonal else "most are above 1")
    matrix = np.full((len(places), len(places)), np.nan)
    for (row, column), number in given.items():
        place, value = (places[fold(row)], places[fold(column)]), number.fraction(unit)
        if place[0] == place[1] and abs(value - 1) > _ROUNDING:
            detail = f"a factor's correlation with itself is 1, not {value:g}. If these are covariances, scale them"
        elif abs(value) > 1 + _ROUNDING:
            detail = f"a correlation lies from -1 to 1, and this is {value:g}"
        else:
            matrix[place] = min(max(value, -1), 1)
            continue
        raise refusal_at(table.rows[row].number, column, table.rows[row].cells[table.columns[column]], detail)
    if np.isnan(np.diag(matrix)).any():
        grid.warn("diagonal_filled", "The diagonal was left blank, and was filled with 1.")
    np.fill_diagonal(matrix, 1)
    return matrix


def _mirror(grid: Grid, matrix: Floats, names: list[str]) -> None:
    """Fill each blank from the other half, with which every other entry must agree."""
    upper = np.triu(np.ones(matrix.shape, bool), 1)
    for half in (upper, upper.T):  # some programs write the half that they leave out as zeros
        if half.sum() > 1 and not matrix[half].any() and np.nan_to_num(matrix[half.T]).any():
            matrix[half] = np.nan
    blank = np.isnan(matrix)
    if (pairs := np.argwhere(blank & blank.T & upper)).size:
        first, second = (quoted(names[place]) for place in pairs[0])
        more = f", nor for {len(pairs) - 1:,} more pairs" if len(pairs) > 1 else ""
        raise InputError(
            f"The matrix has no correlation of {first} with {second}{more}. Write 0 for none, "
            "and spell each label alike in its row and its column."
        )
    if (pairs := np.argwhere(upper & (np.abs(matrix - matrix.T) > _ROUNDING))).size:
        row, column = pairs[0]
        more = f" So do {len(pairs) - 1:,} more pairs." if len(pairs) > 1 else ""
        raise InputError(
            f"The matrix is not symmetric: {quoted(names[row])} with {quoted(names[column])} is "
            f"{matrix[row, column]:g} in one half and {matrix[column, row]:g} in the other.{more}"
        )
    if blank.any():
        grid.warn("triangle_mirrored", "The matrix gives each correlation once, and was mirrored into its other half.")
    matrix[blank] = matrix.T[blank]
    matrix[:] = (matrix + matrix.T) / 2
