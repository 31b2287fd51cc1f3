"""The change in VaR and ES between two books whose transforms were averaged on the same points."""

import math

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.changes import Stakes
from tailcap.measures.intervals import T_95, standard_error
from tailcap.schema.result import Estimate
from tailcap.transform.inversion import EXCESS, TAIL, Inversion, envelope
from tailcap.transform.levels import LevelFigures, estimate

Side = tuple[Inversion, LevelFigures]

_STRAIGHT = 0.05  # of the tail's chance: while its error is below this, VaR's is in proportion


def level_change(
    before: Side, after: Side, chance: float, stakes: Stakes, same_plan: bool
) -> tuple[Estimate, Estimate, dict[str, float]]:
    """The changes, and the allowances of that in ES. Under one plan, most of each error is common and cancels."""
    old, new = before[1], after[1]
    if same_plan and np.array_equal(before[0].found.phi, after[0].found.phi):
        return Estimate.exact(0.0), Estimate.exact(0.0), {}
    es_change, var_change = new.es.value - old.es.value, new.var.value - old.var.value
    # Errors that are in proportion to the figure are so for the part of it that the touched names make.
    touched = float(stakes.amount @ np.minimum(stakes.chance / chance, 1)) + abs(es_change)
    moved = min(touched / max(abs(old.es.value), 1e-300), 1.0)

    def paired(order: int, scales: tuple[float, float], own: list[dict[str, float]]) -> tuple[float, dict[str, float]]:
        allowances = {cause: own[0].get(cause, 0) + own[1].get(cause, 0) for cause in own[0] | own[1]}
        sides = [
            (inversion, level.quantile.root, scale)
            for (inversion, level), scale in zip((before, after), scales, strict=True)
        ]
        replicates = [inversion.replicates(np.array([root]), order)[0] * scale for inversion, root, scale in sides]
        spread: Floats = replicates[1] - replicates[0]
        if same_plan:
            theirs, ours = (
                {k: v * scale for k, v in inv.differences(inv.nearby(root), order).items()}
                for inv, root, scale in sides
            )
            common = envelope({cause: ours[cause] - theirs[cause] for cause in ours})
            allowances = {k: min(v, common.get(k, 0) + moved * v) for k, v in allowances.items()}
        return T_95 * standard_error(spread) if len(spread) > 1 else 0.0, allowances

    sampling, allowances = paired(EXCESS, (1 / chance, 1 / chance), [old.es_allowances, new.es_allowances])
    # On a lattice the two tails beyond VaR differ, and the change in ES moves by that much for each step that VaR does.
    width = max(level.quantile.high - level.quantile.low for level in (old, new))
    whole = 2 * (old.es_allowances["error_of_var"] + new.es_allowances["error_of_var"])
    allowances["error_of_var"] += min(width * abs(new.quantile.tail - old.quantile.tail) / chance, whole)
    half = sampling + sum(allowances.values())
    var = estimate(var_change, new.var.low - old.var.high, new.var.high - old.var.low)
    if all(_is_smooth(level, chance) for level in (old, new)):
        sampling, own = paired(
            TAIL, (1 / old.quantile.density, 1 / new.quantile.density), [old.var_allowances, new.var_allowances]
        )
        var_half = min(
            sampling + sum(own.values()) + math.fsum(level.unseen_lumps for level in (old, new)),
            (var.high - var.low) / 2,
        )
        var = estimate(var_change, var_change - var_half, var_change + var_half)
    return var, estimate(es_change, es_change - half, es_change + half), allowances


def _is_smooth(level: LevelFigures, chance: float) -> bool:
    quantile = level.quantile
    error = T_95 * quantile.tail_error + sum(quantile.tail_allowances.values())
    return (
        not level.is_on_lattice
        and quantile.density > 0
        and error < _STRAIGHT * chance
        and level.var.low < level.var.high
    )
