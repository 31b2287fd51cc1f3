"""Weighted points of the factors that cover a tail, the way up to it and, thinly, the body."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tailcap.arrays import Floats
from tailcap.kernels.lanes import WIDTH
from tailcap.models.base import FactorLossModel
from tailcap.models.conditional_pd import conditional_pd
from tailcap.parallel import batches
from tailcap.sampling.normals import Normals, basis_from, choose, distinct, standard_normals, unit
from tailcap.sampling.pilot_sample import Pilot
from tailcap.schema.plans import Normal

REPLICATES = 8  # few, so that each is a long and even run of Sobol points

# Each region gets a law as narrow as its tail, one of unit width at the same place, and one part of the way there,
# which is where a large deal's own default makes the tail.
_NARROW, _WIDE, _LEAD_IN, _BODY = 0.625, 0.125, 0.1875, 0.0625
_LEAD_IN_DEPTH, _WIDENING, _LEAST_WIDTH = 0.65, 1.1, 0.3
_OWN_REGION, _LEAST_SHARE = 1.5, 1e-3  # deviations between clusters that get laws of their own; and of a target
# A tail of several regions is a bent shell, with much of it between and beside the pilot's clusters. Where there are
# points enough to fit them it gets more laws, and one that reaches it in every direction.
_MOST_SCATTERED_DIMENSIONS, _MOST_CENTRES, _POINTS_PER_COORDINATE, _ALL_ROUND = 32, 24, 3, 0.1
_FITTING_STEPS, _SAME_CENTRE = 8, 0.7  # the second in deviations
_TEMPERING = 0.7  # a power of the shares, so that light regions get centres and no one point owns one
_SAMPLED_NAMES, _LEAST_PD = 64, 1e-6
_OWN_SEED = 2**58  # apart from the run's numbers
_BLOCKS_AT_ONCE = 64


class Points(NamedTuple):
    """Replicate by replicate. Any first part of one is an even sample too."""

    y: Floats
    weight: Floats  # dP/dQ


def _laws(pilot: Pilot, y: Floats, by_target: list[Floats]) -> tuple[list[Normal], Floats]:
    laws, shares, dimensions = [], [], len(y)
    is_scattered = pilot.regions > 1 and dimensions <= _MOST_SCATTERED_DIMENSIONS
    for whole, (means, _, _) in zip(by_target, pilot.clusters, strict=True):
        # Within one region the clusters differ mostly by the pilot's noise, which a law for each would only add to.
        centres = distinct(means, apart=_OWN_REGION if pilot.regions > 1 else np.inf)
        if is_scattered:
            whole = _for_every_name(pilot.model, y, whole)
            centres = _fitted_centres(centres, y, whole, _MOST_CENTRES // len(by_target))
        for share in whole * _belonging(centres, y):
            if (total := share.sum()) > _LEAST_SHARE:
                mean = y @ share / total
                width = np.sqrt(np.square(unit(mean) @ y - np.linalg.norm(mean)) @ share / total)
                narrow = Normal.at(mean, unit(mean)[None], np.array([max(_WIDENING * width, _LEAST_WIDTH)]))
                laws += [narrow, Normal.at(mean), Normal.at(_LEAD_IN_DEPTH * mean)]
                shares += [total**0.75 * part for part in (_NARROW, _WIDE, _LEAD_IN)]
    if is_scattered and laws:
        deviation = max(np.sqrt(np.square(y).mean(axis=0) @ by_target[-1]), 1)
        laws.append(Normal.at(np.zeros(dimensions), np.eye(dimensions), np.full(dimensions, deviation)))
        shares.append(_ALL_ROUND * sum(shares))
    scaled = np.array(shares) * (1 - _BODY) / (sum(shares) or 1)
    return [*laws, Normal.at(np.zeros(dimensions))], np.append(scaled, 1 - scaled.sum())


def _for_every_name(model: FactorLossModel, y: Floats, shares: Floats) -> Floats:
    """Shares of the tail, raised where some names default far more often than in the rest of it.

    A region that holds a thousandth of the tail may still hold most of what its own names add to it. Drawing in
    proportion to these shares makes the mean square of the names' relative errors least.
    """
    slots = np.linspace(0, len(model.leader) - 1, _SAMPLED_NAMES).astype(int)
    pd = conditional_pd(model.threshold[slots, None], model.drifts(slots, y), model.spread[slots, None], model.shock(y))
    relative = (pd + _LEAST_PD) / (pd @ shares + _LEAST_PD)[:, None]
    raised: Floats = shares * np.sqrt(np.square(relative).mean(axis=0))
    raised /= raised.sum()
    return raised


def _fitted_centres(known: Floats, y: Floats, shares: Floats, most: int) -> Floats:
    """Of normal laws of unit width that cover these points, by EM from the known centres and some of the points."""
    weights = shares**_TEMPERING / (shares**_TEMPERING).sum()
    more = min(most - len(known), int(1 / np.square(weights).sum() / (_POINTS_PER_COORDINATE * len(y))))
    picked = np.searchsorted(np.cumsum(weights), (np.arange(more) + 0.5) / max(more, 1))
    centres = np.vstack([known, y[:, picked].T])
    for _ in range(_FITTING_STEPS):
        own = _belonging(centres, y) * weights
        centres = own @ y.T / np.maximum(own.sum(axis=1, keepdims=True), 1e-300)
    return distinct(centres, apart=_SAME_CENTRE)


def _belonging(centres: Floats, y: Floats) -> Floats:
    """[centre, point]: the chance that the point came from the law at that centre."""
    chances: Floats = softmax(centres @ y - np.square(centres).sum(axis=1, keepdims=True) / 2, axis=0)
    return chances


def tail_points(pilot: Pilot, count: int, seed: int, seen: tuple[Floats, list[Floats]]) -> Points:
    """`seen` has earlier points, and for each of the pilot's targets their shares of it.

    The best Sobol coordinates choose the law, and the place along the way to the tail.
    """
    (laws, shares), dimensions = _laws(pilot, *seen), len(pilot.y)
    normals = Normals(laws)
    drawn = [
        standard_normals(_OWN_SEED + seed, blocks, dimensions + 1, quasi=True)
        .reshape(dimensions + 1, -1, WIDTH)[:, :, :REPLICATES]
        .copy()
        for blocks in batches(range(count // REPLICATES), _BLOCKS_AT_ONCE)
    ]
    standard = np.concatenate(drawn, axis=1).swapaxes(1, 2).reshape(dimensions + 1, -1)
    basis = basis_from(normals.means[shares.argmax()], dimensions)
    y = normals.draw(choose(shares, standard[0]), basis @ standard[1:])
    return Points(y, 1 / (shares @ normals.ratios(y)))
