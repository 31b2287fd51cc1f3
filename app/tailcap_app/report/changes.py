"""The changes of a what-if or a stress: in a sentence, and in full."""

from collections.abc import Mapping

from tailcap.schema.request import Changes, Shock
from tailcap_app.report.cells import Cell, Table, counted, filled, number

_SHOCKS_SPELT_OUT = 5


def where_in_words(where: Mapping[str, str | list[str]]) -> str:
    tests = [f"{tag} is {one if isinstance(one, str) else ' or '.join(one)}" for tag, one in where.items()]
    return f"where {' and '.join(tests)}" if tests else "everywhere"


def _shock_in_words(shock: Shock) -> str:
    factors = {"PD": shock.pd_factor, "exposure": shock.ead_factor, "r2": shock.r2_factor}
    moves = [f"{name} × {factor:.10g}" for name, factor in factors.items() if factor != 1]
    moves += [f"LGD {shock.lgd_add:+.10g}"] if shock.lgd_add else []
    if shock.notches:
        moves.append(f"ratings {'down' if shock.notches > 0 else 'up'} by {abs(shock.notches)}")
    return f"{', '.join(moves) or 'no move'} {where_in_words(shock.where)}"


def changes_in_words(changes: Changes | None) -> str:
    if changes is None:
        return ""
    counts = (len(changes.add), "added"), (len(changes.remove), "removed")
    words = [f"{counted(count, 'position')} {verb}" for count, verb in counts if count]
    words += map(_shock_in_words, changes.shocks[:_SHOCKS_SPELT_OUT])
    if more := changes.shocks[_SHOCKS_SPELT_OUT:]:
        words.append(counted(len(more), "more shock"))
    words += (f"factor {name} held at {value:.10g}" for name, value in changes.factors.items())
    return "; ".join(words)


def changes_in_full(changes: Changes | None) -> list[Table]:
    """What `changes_in_words` only counts."""
    if changes is None:
        return []
    columns = list(dict.fromkeys(name for position in changes.add for name in position))
    added: list[list[Cell]] = [
        [cell if isinstance(cell, str) else number(cell, "given") for cell in map(position.get, columns)]
        for position in changes.add
    ]
    shocks = changes.shocks if len(changes.shocks) > _SHOCKS_SPELT_OUT else []
    return filled(
        Table("Positions added", columns, added),
        Table("Positions removed", ["Id"], [[id] for id in changes.remove]),
        Table("Shocks, in order", ["Shock"], [[_shock_in_words(shock)] for shock in shocks]),
    )
