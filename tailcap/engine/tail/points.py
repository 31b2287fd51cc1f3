"""Weighted points of the factors that cover a tail, the way up to it and, thinly, the body."""

from typing import NamedTuple

import numpy as np

from tailcap.arrays import Floats
from tailcap.kernels.lanes import WIDTH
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
_OWN_SEED = 2**58  # apart from the run's numbers
_BLOCKS_AT_ONCE = 64


class Points(NamedTuple):
    """Replicate by replicate. Any first part of one is an even sample too."""

    y: Floats
    weight: Floats  # dP/dQ


def _laws(pilot: Pilot, y: Floats, by_target: list[Floats]) -> tuple[list[Normal], Floats]:
    laws, shares = [], []
    for whole, (means, _, _) in zip(by_target, pilot.clusters, strict=True):
        # Within one region the clusters differ mostly by the pilot's noise, which a law for each would only add to.
        centres = distinct(means, apart=_OWN_REGION if pilot.regions > 1 else np.inf)
        nearest = (centres @ y - np.square(centres).sum(axis=1, keepdims=True) / 2).argmax(axis=0)
        for region in range(len(centres)):
            share = whole * (nearest == region)
            if (total := share.sum()) > _LEAST_SHARE:
                mean = y @ share / total
                width = np.sqrt(np.square(unit(mean) @ y - np.linalg.norm(mean)) @ share / total)
                narrow = Normal.at(mean, unit(mean)[None], np.array([max(_WIDENING * width, _LEAST_WIDTH)]))
                laws += [narrow, Normal.at(mean), Normal.at(_LEAD_IN_DEPTH * mean)]
                shares += [total**0.75 * part for part in (_NARROW, _WIDE, _LEAD_IN)]
    scaled = np.array(shares) * (1 - _BODY) / (sum(shares) or 1)
    return [*laws, Normal.at(np.zeros(len(pilot.y)))], np.append(scaled, 1 - scaled.sum())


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
