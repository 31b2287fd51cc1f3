"""The layout of a scene: all that the obligors of one scenario share, as scene[block, row, lane] in float32."""

from typing import NamedTuple

from tailcap.arrays import Floats, Ints
from tailcap.kernels.jit import inline
from tailcap.kernels.lanes import Lanes, load, single

SHOCK = 0  # multiplies default thresholds under the t copula, else 1
NUDGE = 1  # moves every idiosyncratic term along the leading eigenvector
THETA = 2  # the exponential twist that the scenario is drawn under
REACH = 3  # the largest amount that the twist acts on in one obligor
FACTORS = 4  # the first of the named factors


class Loadings(NamedTuple):
    """The distinct rows of factor loadings, as a compressed sparse row matrix."""

    start: Ints
    factor: Ints
    weight: Floats


@inline
def scene_row(scene: Floats, b: int, row: int) -> Lanes:
    return load(scene, b * scene.shape[1] + row)


@inline
def systematic(loadings: Loadings, loading: int, scene: Floats, b: int) -> Lanes:
    """The systematic part of the asset return of every obligor with this row of loadings."""
    total = single(0.0)
    for entry in range(loadings.start[loading], loadings.start[loading + 1]):
        total += scene_row(scene, b, FACTORS + loadings.factor[entry]) * loadings.weight[entry]
    return total
