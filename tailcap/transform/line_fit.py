"""Placing `transform`'s lines by the pilot, and checking that they reach all of the tail that it found."""

import math

import numpy as np

from tailcap.arrays import Floats
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.twist import MEAN, SPREAD
from tailcap.sampling.coverage import target_coverage
from tailcap.sampling.estimands import Estimand, Target
from tailcap.sampling.normals import distinct, unit
from tailcap.sampling.pilot.regions import slopes_at
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.schemes.line import mean_loss, widths_across
from tailcap.schema.fit import TargetCoverage
from tailcap.schema.plans import Lines, Normal, TransformPlan
from tailcap.transform.book import TransformBook
from tailcap.transform.inversion import EXCESS
from tailcap.transform.workbench import Workbench

_ASCENT_STEPS = 4
# The step is this many times the distance over which the conditional mean rises by a conditional deviation. The
# filter smooths whatever the least step would miss, and a lumpy book has narrow parts that a longer one would.
_STEP_PER_WIDTH, _LEAST_STEP, _GREATEST_STEP = 1.4, 0.12, 0.45
_OUTSIDE_DENSE = 0.01  # of each target's tail, on either side
_LEAD_IN, _RUN_OUT = 0.4, 0.3  # deviations added on each side, for the body's end and the curve's
_OWN_REGION = 0.9  # deviations across the line at which a cluster gets a law of its own
_CENTRAL_SHARE = 0.25  # the least that stays with the central law


def fit_lines(book: TransformBook, pilot: Pilot, reach: float) -> Lines:
    sketch, targets, outer = pilot.model, pilot.empirical.targets, book.outer_axes
    binding = sorted((i for i, target in enumerate(targets) if target.binding), key=lambda i: targets[i].chance) or [0]
    centre = pilot.centre(binding[len(binding) // 2])
    anchor = centre @ outer.T @ outer
    radius = max(float(np.linalg.norm(centre - anchor)), 1.0)
    direction = unit(centre - anchor + 1e-9 * _beside(np.arange(1.0, len(centre) + 1), outer))
    for _ in range(_ASCENT_STEPS):
        slope = _beside(
            slopes_at(mean_loss(sketch), (anchor + radius * direction)[None], 0.1, central=True)[1][0], outer
        )
        direction = unit(slope) if slope @ direction > 0 else direction
    point = anchor + radius * direction
    axes, deviations = widths_across(sketch, pilot, point, direction)

    behind, ahead = sketch.summary_at((point + np.outer([-0.1, 0.1], direction)).T).T
    width = 0.2 * behind[SPREAD] / max(ahead[MEAN] - behind[MEAN], 1e-300)
    along = direction @ pilot.y
    order = np.argsort(along)
    ends = [
        along[order][np.searchsorted(np.cumsum(t.share[order]), [_OUTSIDE_DENSE, 1 - _OUTSIDE_DENSE])] for t in targets
    ]

    means, weights = (np.concatenate([cluster[part] for cluster in pilot.clusters]) for part in (0, 1))
    places = _beside(means[np.argsort(-weights, kind="stable")], np.vstack([outer, direction]))
    # Within one region the clusters differ mostly by the pilot's noise, and a law for each would only add to it.
    regions = distinct(np.vstack([0 * direction, places]), apart=_OWN_REGION if pilot.regions > 1 else np.inf)
    nearest = np.linalg.norm(places[:, None] - regions, axis=2).argmin(axis=1)
    shares = np.sqrt(np.bincount(nearest, np.sort(weights)[::-1], len(regions)))
    shares[0] = max(shares[0], _CENTRAL_SHARE * shares.sum())
    step = float(np.clip(_STEP_PER_WIDTH * width, _LEAST_STEP, _GREATEST_STEP))
    return Lines(
        direction=direction.tolist(),
        dense_from=max(float(np.min(ends)) - _LEAD_IN, -reach),
        dense_to=min(float(np.max(ends)) + _RUN_OUT, reach),
        step=step,
        blur=math.sqrt(max((_LEAST_STEP / _STEP_PER_WIDTH) ** 2 - min(width, 1) ** 2, 0)),
        across=[Normal.at(regions[0], axes, deviations), *map(Normal.at, regions[1:])],
        shares=shares.tolist(),
        leading=[*unit(regions[1:4]).tolist(), *axes.tolist()],
    )


def _beside(vectors: Floats, axes: Floats) -> Floats:
    return vectors - vectors @ axes.T @ axes


def line_coverage(bench: Workbench, plan: TransformPlan, pilot: Pilot) -> list[TargetCoverage]:
    """For each level, from lines through 64 of the pilot's points in the tail.

    The points are picked mostly where lines are seldom drawn. What such a line adds to the mean excess loss, times its
    weight, says how rare and how large a term of the estimate it is.
    """
    lines, targets = bench.along_lines(plan, plan.window), [t for t in pilot.empirical.targets if t.binding]
    weights, shares = lines.weights_across(pilot.y), [target.estimands[-1].share for target in targets]
    rarity = weights * np.exp(np.square(pilot.y).sum(axis=0) / 4 - np.square(lines.direction @ pilot.y) / 4)
    picking = np.mean([share + share * rarity / (share @ rarity) for share in shares], axis=0) / 2
    picked = np.minimum(np.searchsorted(np.cumsum(picking), (np.arange(WIDTH) + 0.5) / WIDTH), len(picking) - 1)
    given_line = bench.inversion(plan, lines.through(pilot.y[:, picked]))
    found = []
    for target, share in zip(targets, shares, strict=True):
        order = EXCESS if plan.window.tilt < 0 else 0
        at = np.array([np.clip(target.loss, plan.window.start, plan.window.stop)])
        own = share[picked] / np.maximum(picking[picked], 1e-300)
        typical = max(target.chance * target.scale**order, 1e-300)
        value = np.maximum(given_line.replicates(at, order)[0], 0) / typical
        estimand = Estimand(np.ones_like, own / max(own.sum(), 1e-300), value, 1.0)
        found.append(
            target_coverage(Target(target.loss, target.chance, target.scale, (estimand,), True), weights[picked])
        )
    return found
