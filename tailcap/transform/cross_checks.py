"""Errors that one trial cannot show: what treating names as small costs, and what lies below the window."""

from itertools import product

import numpy as np

from tailcap.schema.plans import TransformPlan, Window
from tailcap.transform.book import OUTER
from tailcap.transform.inversion import EXCESS, TAIL, Inversion
from tailcap.transform.levels import LevelFigures
from tailcap.transform.quadrature import first_nodes
from tailcap.transform.windows import covering
from tailcap.transform.workbench import Workbench

_CHECK_NODES = 12  # of the outer variable: a check compares like with like, so few will do


def cross_checked(
    bench: Workbench, plan: TransformPlan, trial: Inversion, levels: list[LevelFigures], threads: int
) -> TransformPlan:
    """The plan with its `checks`, each from a rough trial and a better one on the same points. `trial` is its own."""
    few = plan.nodes if plan.lines or not bench.sectors else first_nodes(bench.book, bench.sectors)
    rough = plan.model_copy(update={"nodes": few | ({OUTER: _CHECK_NODES} if OUTER in few else {}), "checks": {}})
    if not (better := _better_trials(bench, plan, rough)):
        return plan
    ours = bench.trial(rough, plan.window, threads)
    checks = {cause: _gaps(trial, ours, bench.trial(*other, threads), levels) for cause, other in better.items()}
    if "range" in checks and any(level.quantile.low <= plan.window.start for level in levels):
        checks["range"] = 1.0, 1.0  # VaR itself may lie below the window, however right the tail is at its start
    return plan.model_copy(update={"checks": checks})


def _better_trials(
    bench: Workbench, plan: TransformPlan, rough: TransformPlan
) -> dict[str, tuple[TransformPlan, Window]]:
    """By the cause of error that each lessens, for the causes that the plan has."""
    window, better = plan.window, {}
    if bench.average(plan, window).conditional.has_small_names:
        better["small_names"] = rough.model_copy(update={"fineness": 2 * plan.fineness}), window
    if window.start > bench.book.low:
        start, frequencies = 2 * window.start - window.stop, None if window.unit else 2 * window.frequencies
        better["range"] = rough, covering(bench.book, start, window.stop, frequencies)
    return better


def _gaps(trial: Inversion, rough: Inversion, better: Inversion, levels: list[LevelFigures]) -> tuple[float, float]:
    """Twice the greatest relative difference near any VaR: in the tail chance, and in the mean excess loss."""
    found = [0.0, 0.0]
    for level, order in product(levels, (TAIL, EXCESS)):
        losses = rough.nearby(level.quantile.root)
        values, middle = rough.value(losses, order), len(losses) // 2
        size = max(values[middle], trial.value(losses, order)[middle], 1e-300)
        gap = 2 * np.abs(better.value(losses, order) - values).max()
        found[order] = max(found[order], float(min(gap, size) / size))
    return found[TAIL], found[EXCESS]
