"""Sums and differences of estimates whose errors are tied in a way that is not known, so that their widths add."""

import math
from collections.abc import Sequence

from tailcap.schema.result import Estimate, Level


def less(whole: Estimate, parts: Sequence[Estimate]) -> Estimate:
    return Estimate(
        value=whole.value - math.fsum(part.value for part in parts),
        std_error=whole.std_error + math.fsum(part.std_error for part in parts),
        low=whole.low - math.fsum(part.high for part in parts),
        high=whole.high - math.fsum(part.low for part in parts),
    )


def level_less(after: Level, before: Level) -> Level:
    moves = {name: less(getattr(after, name), [getattr(before, name)]) for name in ("var", "es", "economic_capital")}
    return Level.model_validate({"confidence": after.confidence, **moves})


def reconciled(base: Level, case: Level, change: Level) -> tuple[Level, Level]:
    """The case and its change, such that `base` plus the change is the case.

    A case that ran on for longer than the base was compared with a base that ran on with it. The gap between the two
    bases goes to the larger of the case and the change, whose interval stays where it is, stretched to hold the value.
    """
    levels = [case, change]
    for names in (("var", "economic_capital"), ("es",)):
        before, after, moved = (getattr(level, names[0]).value for level in (base, case, change))
        gap = before + moved - after
        place, shift = (0, gap) if abs(after) >= abs(moved) else (1, -gap)
        level = levels[place]
        levels[place] = level.model_copy(update={name: _nudged(getattr(level, name), shift) for name in names})
    return levels[0], levels[1]


def _nudged(figure: Estimate, shift: float) -> Estimate:
    value = figure.value + shift
    return figure.model_copy(update={"value": value, "low": min(figure.low, value), "high": max(figure.high, value)})
