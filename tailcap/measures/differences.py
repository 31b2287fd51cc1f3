"""The change in VaR and ES between two books that ran on the same random numbers.

Most of the two books' noise is common, and cancels replicate by replicate. That serves ES, which is a mean. A quantile
rests on the few scenarios next to it, so a small change in VaR is taken from VaR's mean over a window of levels.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.changes import Stakes
from tailcap.measures.histogram import Histogram, Quantile, claimed_error
from tailcap.measures.intervals import T_95, around, standard_error
from tailcap.schema.result import Estimate, Level

# Tail chances, in units of 1 − α, whose mean logarithm is 0: over them an exponential tail's mean VaR is its VaR.
_WINDOW = (0.8, 1.2143)
_SMOOTHING_GAIN = 3  # the window's mean is not quite VaR, so it is used only if its error is this many times smaller
# The books differ only where a touched name defaults. If that is rare, the scatter may not show it yet. An event that
# was never drawn has, at 95%, an expected count of up to −ln 0.05, or three.
_UNSAMPLED_DEFAULTS = 3
_SAME_STEP = 1e-3  # gaps that agree this closely are one step: far above rounding, and too close for chance
_LATTICE_GAPS = 3  # so many gaps of the least size show a lattice


@dataclass(frozen=True)
class Change:
    """The allowances are by cause."""

    level: Level
    var_allowances: dict[str, float]
    es_allowances: dict[str, float]


def level_change(base: Histogram, before: Quantile, changed: Histogram, after: Quantile, stakes: Stakes) -> Change:
    confidence = before.level.confidence
    chance = 1 - confidence
    tail_size = min(after.level.effective_tail_size or 1, changed.scenarios)
    counts = np.minimum(_UNSAMPLED_DEFAULTS / tail_size, stakes.chance / chance)
    unsampled = {"unsampled_defaults": float((stakes.amount * counts).max(initial=0))}
    es_change = after.level.es.value - before.level.es.value
    scatter = standard_error(_integral_change(base, changed, chance)[1]) / chance
    old, new = before.level.var, after.level.var
    # On a lattice the two tails beyond VaR differ, and the change in ES moves by that much for each step that VaR does.
    tails = base.chance_above(before.place), changed.chance_above(after.place)
    apart = min(abs(tails[1].value - tails[0].value), T_95 * (tails[0].std_error + tails[1].std_error))
    on_atoms = base.is_repeated(before.place) and changed.is_repeated(after.place)
    es_allowances = unsampled | {
        "error_of_var": max(old.high - old.low, new.high - new.low) * apart / chance * on_atoms
    }
    error = claimed_error(scatter, es_change)
    es = around(es_change, error, sum(es_allowances.values()))
    es_allowances["rounding"] = T_95 * (error - scatter)

    value = new.value - old.value
    half = float(np.hypot(new.high - new.low, old.high - old.low)) / 2
    var = around(value, 0.0, half if value or es.std_error else 0.0)
    allowances: Counter[str] = Counter()
    for quantile in (before, after) if var.std_error else ():
        allowances.update(quantile.var_allowances)
    var_allowances: dict[str, float] = dict(allowances)
    if base.is_atom(before.place, chance) or changed.is_atom(after.place, chance):
        if var.std_error:  # the change is from one possible loss to another
            var = var.model_copy(update={"low": new.low - old.high, "high": new.high - old.low})
    elif var.std_error and (smoothed := _smoothed_change(base, before, changed, after, unsampled)):
        smooth, smooth_allowances = smoothed
        # The changed book's VaR will be moved to agree, and in a thin tail its error would let it pass ES.
        is_possible = abs(smooth.value - value) <= half and old.value + smooth.value <= after.level.es.value
        if is_possible and smooth.std_error < var.std_error / _SMOOTHING_GAIN:
            var, var_allowances = smooth, smooth_allowances
    level = Level(confidence=confidence, var=var, es=es, economic_capital=var.shifted(base.mean - changed.mean))
    return Change(level, var_allowances, es_allowances)


def _integral_change(base: Histogram, changed: Histogram, chance: float) -> tuple[float, Floats]:
    (old, old_replicates), (new, new_replicates) = base.tail_integral(chance), changed.tail_integral(chance)
    return new - old, new_replicates - old_replicates


def _smoothed_change(
    base: Histogram, before: Quantile, changed: Histogram, after: Quantile, unsampled: dict[str, float]
) -> tuple[Estimate, dict[str, float]] | None:
    """The change in VaR's mean over the window, and its allowances; or None if that cannot give a possible loss.

    On a lattice each VaR lies within half a step of the smooth curve that the mean follows, and the change is a whole
    number of steps. A lattice too fine to be seen has a step of no more than the least gap between the losses drawn.
    """
    chance = 1 - before.level.confidence
    thin, thick = (share * chance for share in _WINDOW)
    (old_step, old_lattice), (step, lattice) = (_least_gap(law.gaps(thick, thin)) for law in (base, changed))
    one_lattice = old_lattice and lattice and math.isclose(old_step, step, rel_tol=_SAME_STEP)
    discrete = old_lattice or lattice or base.is_repeated(before.place) or changed.is_repeated(after.place)
    if discrete and not one_lattice:
        return None
    narrow, wide = _integral_change(base, changed, thin), _integral_change(base, changed, thick)
    mean, error = (wide[0] - narrow[0]) / (thick - thin), standard_error(wide[1] - narrow[1]) / (thick - thin)
    value = round(mean / step) * step if one_lattice else mean
    allowances = unsampled | {"smoothing": (old_step + step) / 2 + abs(value - mean)}
    return around(value, error, sum(allowances.values())), allowances


def _least_gap(gaps: Floats) -> tuple[float, bool]:
    """Its size, and whether it recurs, as a lattice's step does."""
    least = float(gaps.min(initial=np.inf))
    return least, bool((gaps <= least * (1 + _SAME_STEP)).sum() >= _LATTICE_GAPS)
