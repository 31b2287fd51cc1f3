"""A transition matrix as an agency prints it: in percent, with a row for default and a column for withdrawn ratings."""

from decimal import Decimal
from typing import Any

import numpy as np

from tailcap.errors import InputError
from tailcap.inputs.tables.grid import Grid, Number, refusal_at
from tailcap.inputs.tables.matrix import Matrix, find_matrix
from tailcap.inputs.tables.options import Unit
from tailcap.inputs.tables.scales import best_first, default_labels, is_summary, is_withdrawn
from tailcap.portfolio.cells.sheet import listing, quoted
from tailcap.schema.base import fold

_MOST_RATINGS = 63
_MODEL_TOLERANCE = 0.002  # a model rescales a row whose sum is this close to 1
_MOST_ROUNDING = 0.02
_ZERO = Number(Decimal(0), None, False)
_Entries = dict[str, dict[str, Number]]  # from, then to


def read_transitions(grid: Grid) -> dict[str, Any]:
    table = find_matrix(grid, labels_needed=True)
    entries = _oriented(grid, _entries(grid, table))
    targets = list(next(iter(entries.values())))
    defaults, withdrawn = default_labels(targets), list(filter(is_withdrawn, targets))
    if not defaults:
        raise InputError(f"The matrix has no column for default, such as D or Default. It has {listing(targets)}.")
    ratings = _ratings(grid, entries, targets, defaults, withdrawn)
    unit = grid.options.unit or _unit([list(entries[rating].values()) for rating in ratings])
    grid.say_unit(unit, (number for row in entries.values() for number in row.values()), "the rows sum to 100")
    lines = {label: row.number for label, row in table.rows.items()}
    shares = {rating: _shares(grid, rating, entries[rating], unit, lines.get(rating)) for rating in ratings}
    pds = {rating: sum(shares[rating][label] for label in defaults) for rating in ratings}
    order = best_first(ratings, [label for label in targets if label in shares], pds)
    if order != ratings:
        grid.warn("ratings_sorted", f"The ratings were put best first: {listing(order)}.")
    model: dict[str, Any] = {
        "ratings": order,
        "transitions": [[*(shares[rating][target] for target in order), pds[rating]] for rating in order],
    }
    if withdrawn:
        model["withdrawn"] = [sum(shares[rating][label] for label in withdrawn) for rating in order]
        detail = (
            f"Column {listing(withdrawn)} is the share withdrawn, which the model spreads over the rest of its row."
        )
        grid.warn("withdrawn_spread", detail)
    return model


def _entries(grid: Grid, table: Matrix) -> _Entries:
    """A column has its row's spelling, and a blank is 0."""
    spelt = {fold(label): label for label in table.rows}
    on_both_sides = spelt.keys() & set(map(fold, table.columns))
    extras = [label for label in [*table.rows, *table.columns] if is_summary(label)]
    extras = [label for label in extras if fold(label) not in on_both_sides or len(label) > 2]
    if extras:
        grid.warn("label_not_read", f"Left out, as sums or counts: {listing(dict.fromkeys(extras))}.")
    rows, columns = ([label for label in side if label not in extras] for side in (table.rows, table.columns))
    if not rows or not columns or len(rows) > _MOST_RATINGS + 2:
        raise InputError(f"The matrix has {len(rows):,} rows of ratings, and a model takes 1 to {_MOST_RATINGS}.")
    return {row: {spelt.get(fold(to), to): table.entry(row, to) or _ZERO for to in columns} for row in rows}


def _oriented(grid: Grid, entries: _Entries) -> _Entries:
    """Some books print today's rating above each column."""
    targets = list(next(iter(entries.values())))
    sizes = np.array([[number.fraction("fraction") for number in row.values()] for row in entries.values()])

    def sum_to_one(sums: np.ndarray) -> bool:
        return any(np.allclose(sums[sums != 0], whole, rtol=_MOST_ROUNDING) for whole in (1, 100))

    if sum_to_one(sizes.sum(axis=1)) or not sum_to_one(sizes.sum(axis=0)):
        return entries
    grid.warn("matrix_transposed", "The columns sum to 1 and the rows do not, so each column was read as a row.")
    return {target: {rating: entries[rating][target] for rating in entries} for target in targets}


def _ratings(grid: Grid, entries: _Entries, targets: list[str], defaults: list[str], withdrawn: list[str]) -> list[str]:
    """The labels that have both a row and a column."""
    ends = {*defaults, *withdrawn, *(label for label in default_labels(list(entries)) if label not in targets)}
    ends |= set(filter(is_withdrawn, entries))
    ratings = [label for label in entries if label not in ends]
    for side, other, strays in (
        ("row", "column", [label for label in ratings if label not in targets]),
        ("column", "row", [label for label in targets if label not in ends and label not in entries]),
    ):
        if strays:
            raise InputError(
                f"The matrix has a {side} and no {other} for {listing(strays)}. Each rating needs both, spelt alike; "
                "only default (D) and withdrawn (NR, WR) need no row."
            )
    if not 0 < len(ratings) <= _MOST_RATINGS:
        raise InputError(f"The matrix has {len(ratings)} ratings, and a model takes 1 to {_MOST_RATINGS}.")
    for label in (label for label in entries if label in ends):
        leaves = any(entries[label][rating].digits for rating in ratings)
        note = ", though it shows moves back to a rating" if leaves else ""
        grid.warn("row_dropped", f"The row {quoted(label)} was left out{note}: in the model it is no rating.")
    return ratings


def _unit(rows: list[list[Number]]) -> Unit:
    """The one in which most rows come nearest to a sum of 1."""

    def miss(unit: Unit) -> float:
        return float(np.median([abs(sum(number.fraction(unit) for number in row) - 1) for row in rows]))

    return "percent" if miss("percent") < miss("fraction") else "fraction"


def _shares(grid: Grid, rating: str, row: dict[str, Number], unit: Unit, line: int | None) -> dict[str, float]:
    """A row as fractions. Its sum may miss 1 by what its printed digits can explain."""
    shares = {target: number.fraction(unit) for target, number in row.items()}
    total = sum(shares.values())
    for target, share in shares.items():
        if share < 0:
            raise refusal_at(line, target, str(row[target].digits), "a probability cannot be negative")
    if abs(total - 1) <= _MODEL_TOLERANCE and max(shares.values()) <= 1:
        return shares
    last_digit = min(
        Number(Decimal(1).scaleb(int(number.digits.as_tuple().exponent)), number.unit, False).fraction(unit)
        for number in row.values()
    )
    if abs(total - 1) > min(len(row) * last_digit / 2, _MOST_ROUNDING):
        cure = (
            "If the rest was withdrawn, add a column NR"
            if total < 1
            else "If these are counts, divide each row by its sum"
        )
        raise refusal_at(line, None, None, f"the row of {quoted(rating)} sums to {total:.2%}, not 100%. {cure}")
    grid.warn("row_rescaled", f"The row of {quoted(rating)} sums to {total:.2%} through rounding, and was rescaled.")
    return {target: share / total for target, share in shares.items()}
