"""The systematic state: all that the obligors of one scenario share, as systematic[block, row, lane] in float32."""

from typing import NamedTuple

from tailcap.arrays import Floats, Ints
from tailcap.kernels.jit import inline
from tailcap.kernels.lanes import Lanes, load, single, store, where

SHOCK = 0  # multiplies default thresholds under the t copula, else 1
NUDGE = 1  # moves every idiosyncratic term along the leading eigenvector
THETA = 2  # the exponential twist that the scenario is drawn under
REACH = 3  # the largest amount that the twist acts on in one obligor
FORCED = 4  # two rows: the slots of obligors that are made to default, or -1
FACTORS = 6  # the first of the named factors


class Loadings(NamedTuple):
    """The distinct rows of factor loadings, as a compressed sparse row matrix."""

    start: Ints
    factor: Ints
    weight: Floats


@inline
def cell(table: Floats, plane: int, row: int) -> Lanes:
    """table[plane, row], such as a row of one block's systematic state."""
    return load(table, plane * table.shape[1] + row)


@inline
def put(table: Floats, plane: int, row: int, value: Lanes) -> None:
    store(table, plane * table.shape[1] + row, value)


@inline
def is_forced(systematic: Floats, b: int, slot: int) -> Lanes:
    return (cell(systematic, b, FORCED) == slot) | (cell(systematic, b, FORCED + 1) == slot)


@inline
def forcing_ratio(defaults: Lanes, members: float, p: Lanes) -> Lanes:
    """dQ/dP when one member is made to default wherever that is possible at all."""
    return where(p > 0.0, defaults / (p * members), 1.0)


@inline
def systematic_return(loadings: Loadings, loading: int, systematic: Floats, b: int) -> Lanes:
    """The systematic part of the asset return of every obligor with this row of loadings."""
    total = single(0.0)
    for entry in range(loadings.start[loading], loadings.start[loading + 1]):
        total += cell(systematic, b, FACTORS + loadings.factor[entry]) * loadings.weight[entry]
    return total
