"""The change in VaR and ES between two books that ran on the same random numbers."""

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.changes import Stakes
from tailcap.measures.histogram import Histogram, Quantile
from tailcap.measures.intervals import around, standard_error
from tailcap.schema.result import Estimate, Level

# Tail chances, in units of 1 − α, whose mean logarithm is 0: over them an exponential tail's mean VaR is its VaR.
_WINDOW = (0.8, 1.2143)


def level_change(
    base: Histogram, before: Quantile, changed: Histogram, after: Quantile, stakes: Stakes
) -> tuple[Level, float]:
    """Most of the two books' noise is common, and cancels replicate by replicate. Also gives the allowance."""
    confidence = before.level.confidence
    chance = 1 - confidence

    def integral_change(tail: float) -> tuple[float, Floats]:
        (old, old_replicates), (new, new_replicates) = base.tail_integral(tail), changed.tail_integral(tail)
        return new - old, new_replicates - old_replicates

    # The books differ only where a touched name defaults. If that is rare, the scatter may not show it yet, so
    # the interval allows for three more such scenarios in the tail.
    tail_size = min(after.level.effective_tail_size or 1, changed.scenarios)
    unmet = float((stakes.amount * np.minimum(3 / tail_size, stakes.chance / chance)).max(initial=0))
    error = standard_error(integral_change(chance)[1]) / chance
    es = around(after.level.es.value - before.level.es.value, error, unmet)
    old, new = before.level.var, after.level.var
    value = new.value - old.value
    half = float(np.hypot(new.high - new.low, old.high - old.low)) / 2
    var = around(value, 0.0, half if value or es.std_error else 0.0)
    if base.is_atom(before.place, chance) or changed.is_atom(after.place, chance):
        if var.std_error:  # on a lattice the change is a whole number of steps
            var = var.model_copy(update={"low": new.low - old.high, "high": new.high - old.low})
    else:
        smooth = _smooth_change(integral_change(_WINDOW[0] * chance), integral_change(_WINDOW[1] * chance), chance)
        smooth = around(smooth.value, smooth.std_error, unmet)
        agrees = abs(smooth.value - value) <= half
        var = smooth if agrees and smooth.std_error < var.std_error / 3 else var
    capital = var.shifted(base.mean - changed.mean)
    return Level(confidence=confidence, var=var, es=es, economic_capital=capital), unmet


def _smooth_change(narrow: tuple[float, Floats], wide: tuple[float, Floats], chance: float) -> Estimate:
    """The change in the mean of VaR over a window of levels, which a small change moves in every scenario there."""
    width = (_WINDOW[1] - _WINDOW[0]) * chance
    return around((wide[0] - narrow[0]) / width, standard_error(wide[1] - narrow[1]) / width)
