"""How much of the pilot's tail a plan would seldom sample, and whether a run of some length has missed it."""

import math

import numpy as np

from tailcap.arrays import Floats
from tailcap.measures.stopping import StoppingRule
from tailcap.sampling.estimands import Target
from tailcap.schema.fit import TargetCoverage
from tailcap.schema.result import Estimate

_ORDINARY = 2.0  # times the mean: how high the points of an ordinary line are weighed
_HITS_TO_BE_SEEN = 2  # a part of the tail that a run expects to draw less often may well be in none of its scenarios
_PATIENCE_SECONDS = 60.0  # modelled, for a plan to reach the part of the tail that it neglects
_DOUBLINGS = 48  # counts of scenarios up to 2 to this power are judged, which is more than any run
_NEGLIGIBLE = 1e-7  # an unseen share below this is not stored
_LEAST_VARIANCE = 0.5  # a smaller relative variance is lost in the pilot's noise, so no gain is foretold
_HARMLESS = 0.1  # of the precision: a smaller effect of the unseen tail is allowed for, but brings no warning


def target_coverage(target: Target, weights: Floats) -> TargetCoverage:
    unseen, counts = np.zeros(_DOUBLINGS), 2.0 ** np.arange(_DOUBLINGS)
    for estimand in target.estimands:
        # The points that a run is least likely to draw come first. It draws each share / (value · weight) of the time.
        counted = estimand.share > 0
        share, rarity = estimand.share[counted], (estimand.value * weights)[counted]
        order = np.argsort(-rarity, kind="stable")
        hits = np.append(0, np.cumsum((share / np.maximum(rarity, 1e-300))[order]))
        # An ordinary scenario takes a missed one's place, so only what a point carries beyond that is lost.
        lost = share * np.maximum(1 - _ORDINARY / np.maximum(rarity, 1e-300), 0)
        unseen = np.maximum(unseen, np.interp(_HITS_TO_BE_SEEN / counts, hits, np.append(0, np.cumsum(lost[order]))))
    unseen[unseen < _NEGLIGIBLE] = 0
    variance = target.estimands[0].second_moment(weights) - 1
    gain = (1 / target.chance - 1) / variance if variance > _LEAST_VARIANCE else None
    return TargetCoverage(
        loss=target.loss, scale=target.scale, unseen=unseen[: np.count_nonzero(unseen) + 1].tolist(), variance_gain=gain
    )


def _scenarios_until(coverage: TargetCoverage, harmless: float) -> float:
    return next((2**k for k, share in enumerate(coverage.unseen) if share * coverage.scale <= harmless), math.inf)


def scenarios_to_reach(coverage: TargetCoverage, half_width: float) -> float:
    """How many a run needs before the tail that it has not seen is harmless to an interval of this half-width."""
    return _scenarios_until(coverage, _HARMLESS * half_width)


def has_missed(name: str, coverage: TargetCoverage, figure: Estimate, rule: StoppingRule) -> bool:
    """Whether the part of a target that the run has probably not reached yet is large enough to matter."""
    harmless = max(figure.std_error, _HARMLESS * rule.precision * abs(figure.value))
    unseen = coverage.unseen_after(rule.scenarios)
    if unseen * coverage.scale <= harmless:
        return False
    enough = _scenarios_until(coverage, harmless)
    if enough * rule.scenario_cost <= _PATIENCE_SECONDS:
        rule.wanted = max(rule.wanted, int(enough))
    rule.unmet.append(name)
    detail = (
        f"About {unseen:.1%} of the tail behind {name} lies where this method seldom samples, and a run of "
        f"{rule.scenarios:,} scenarios has probably missed it. The interval is widened for that. "
        "Run more scenarios, or use auto."
    )
    rule.warn("missed_region", detail)
    return True
