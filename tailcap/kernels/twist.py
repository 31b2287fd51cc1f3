"""Exponential twisting given the factors: how it moves one obligor's odds, and the θ that reaches a target.

θ is solved on buckets of similar obligors, not on the book. Any θ that depends on the factors alone leaves the
estimate unbiased, because the likelihood ratio is taken name by name.
"""

import math
from typing import NamedTuple

from tailcap.arrays import Floats, Ints
from tailcap.kernels.jit import inline, outline
from tailcap.kernels.lanes import (
    Lanes,
    absolute,
    any_lane,
    double,
    maximum,
    minimum,
    single,
    sqrt,
    store,
    where,
)  # fmt: skip
from tailcap.kernels.special import exp, expm1, log, log1p
from tailcap.kernels.systematic import cell, put

MEAN, SPREAD, PER_TARGET = 0, 1, 2  # rows of a summary; each target then has its θ and its log tail bound
MASS, TOTAL, CHANCE, TILT, TWISTED, KEPT = range(6)  # planes of a work table
PLANES = 6

_LEAST_SHIFT, _GREATEST_SHIFT = -8.0, 40.0  # beyond these float32 odds lose their accuracy or overflow
_LOG_THETA_LOW, _LOG_THETA_HIGH = math.log(0.02), math.log(2000.0)  # in units of one over the reach
_BISECTIONS = 7  # of log θ in that range: a truer twist against its time in every scenario
# Where no θ reaches the target, a huge one would have every name default at once and so show nothing of the tail.
_HOPELESS_THETA = 10.0
# A name as large as the reach cannot bring the mean there at odds of two to one, so it is credited with more.
_LARGE_CREDIT = 0.6


class Buckets(NamedTuple):
    """Groups of similar obligors. Each has `moves` ways to leave its present state."""

    moves: int
    members: Floats
    own_share: Floats  # of a bucket's twisted amount, the part that is lost whatever other obligors do
    link_ends: Ints  # the buckets of the borrowers and the guarantors of guaranteed loans
    link_amount: Floats


@inline
def odds_shift(p: Lanes, amount: Lanes, theta: Lanes, reach: Lanes) -> Lanes:
    """The change in the log odds of a move that has chance p and loses `amount`: θ · amount, within limits.

    An obligor that could reach the target alone would soak up the whole twist, and the rest of the book would
    never be stressed. So no amount counts for more than the reach, and a large one stops at odds of two to one.
    """
    shift = minimum(maximum(theta * minimum(maximum(amount, -reach), reach), _LEAST_SHIFT), _GREATEST_SHIFT)
    large = (amount * 4.0 >= reach) & (shift > 0.0)
    if any_lane(large):
        ceiling = log(maximum((2.0 - p * 2.0) / maximum(p, 1e-30), 1.0))
        shift = where(large, minimum(shift, ceiling), shift)
    return shift


@inline
def clear_buckets(table: Floats) -> None:
    for row in range(2 * table.shape[1]):
        store(table, row, 0.0)


@inline
def add_to_bucket(table: Floats, row: int, p: Lanes, amount: Lanes) -> None:
    put(table, MASS, row, cell(table, MASS, row) + amount * double(p))
    put(table, TOTAL, row, cell(table, TOTAL, row) + amount)


@outline
def _twisted_mean(buckets: Buckets, table: Floats, theta: Lanes, reach: Lanes, measure: bool) -> tuple[Lanes, Lanes]:
    """How far θ raises the mean loss, amounts cut to the reach; and if asked, the twist's relative entropy."""
    rise, entropy = double(0.0), single(0.0)
    for bucket in range(len(buckets.members)):
        rows = range(bucket * buckets.moves, (bucket + 1) * buckets.moves)
        growth, moved = single(0.0), single(0.0)
        for row in rows:
            p, tilt = single(cell(table, CHANCE, row)), single(cell(table, TILT, row))
            shift = odds_shift(p, tilt, theta, reach)
            extra = p * expm1(shift)
            growth, moved = growth + extra, moved + (p + extra) * shift
            put(table, TWISTED, row, p + extra)
        scale = 1.0 / (growth + 1.0)
        for row in rows:
            q = cell(table, TWISTED, row) * double(scale)
            put(table, TWISTED, row, q)
            amount = cell(table, TOTAL, row) * cell(table, KEPT, row) * buckets.own_share[bucket]
            rise += amount * (q - cell(table, CHANCE, row))
        if measure:
            entropy += (moved * scale - log1p(growth)) * buckets.members[bucket]
    for link in range(len(buckets.link_amount)):
        i, j = buckets.link_ends[link, 0], buckets.link_ends[link, 1]
        both = cell(table, TWISTED, i) * cell(table, TWISTED, j) - cell(table, CHANCE, i) * cell(table, CHANCE, j)
        rise += both * maximum(cell(table, KEPT, i), cell(table, KEPT, j)) * buckets.link_amount[link]
    return rise, entropy


@inline
def _beyond_reach(buckets: Buckets, table: Floats, reach: float) -> Lanes:
    """Fill the KEPT plane with each amount's share within the reach. Gives the part of the mean that lies beyond."""
    excess = double(0.0)
    for row in range(len(buckets.members) * buckets.moves):
        p, kept = cell(table, CHANCE, row), minimum(reach / absolute(cell(table, TILT, row)), 1.0)
        size = minimum(absolute(cell(table, TILT, row)) / reach, 1.0)
        put(table, KEPT, row, kept * (size * size * size * size * _LARGE_CREDIT + 1.0))
        amount = cell(table, TOTAL, row) * buckets.own_share[row // buckets.moves]
        excess += amount * (1.0 - kept) * where(p > 0.5, p - 1.0, p)
    for link in range(len(buckets.link_amount)):
        i, j = buckets.link_ends[link, 0], buckets.link_ends[link, 1]
        p = cell(table, CHANCE, i) * cell(table, CHANCE, j)
        kept = minimum(maximum(cell(table, KEPT, i), cell(table, KEPT, j)), 1.0)
        excess += (1.0 - kept) * where(p > 0.5, p - 1.0, p) * buckets.link_amount[link]
    return excess


@inline
def _solve(buckets: Buckets, table: Floats, needed: Lanes, reach: Lanes) -> tuple[Lanes, Lanes]:
    """The θ that raises the mean by `needed`, by bisection on its log and a secant step; and where none does."""
    low, width = single(_LOG_THETA_LOW), _LOG_THETA_HIGH - _LOG_THETA_LOW
    theta_low, rise_low = single(0.0), double(0.0)
    theta_high, rise_high = exp(single(_LOG_THETA_HIGH)) / reach, needed
    for _ in range(_BISECTIONS if any_lane(needed > 0.0) else 0):
        width *= 0.5
        theta = exp(low + width) / reach
        rise, _ = _twisted_mean(buckets, table, theta, reach, False)
        short = rise < needed
        low = where(short, low + width, low)
        theta_low, rise_low = where(short, theta, theta_low), where(short, rise, rise_low)
        theta_high, rise_high = where(short, theta_high, theta), where(short, rise_high, rise)
    share = single(minimum(maximum((needed - rise_low) / (rise_high - rise_low), 0.0), 1.0))
    theta = where(needed > 0.0, theta_low + (theta_high - theta_low) * share, 0.0)
    return theta, (needed > 0.0) & (low > _LOG_THETA_HIGH - 1.5 * width)


@outline
def summarise_block(
    buckets: Buckets, table: Floats, base: Lanes, targets: Floats, bounds: bool, out: Floats, b: int
) -> None:
    """From filled buckets to out[row, b]: the conditional mean and deviation, and θ for each (loss, reach) target.

    With `bounds` it also gives ψ(θ) − θ · target, the log of the Chernoff bound on passing the target.
    """
    mean, variance = base, double(0.0)
    for row in range(len(buckets.members) * buckets.moves):
        bucket = row // buckets.moves
        mass, total = cell(table, MASS, row), cell(table, TOTAL, row)
        p, tilt = minimum(maximum(mass / total, 0.0), 1.0), total / buckets.members[bucket]
        put(table, CHANCE, row, p)
        put(table, TILT, row, tilt)
        mean += mass * buckets.own_share[bucket]
        variance += total * tilt * p * (1.0 - p)
    for link in range(len(buckets.link_amount)):
        i, j = buckets.link_ends[link, 0], buckets.link_ends[link, 1]
        mean += cell(table, CHANCE, i) * cell(table, CHANCE, j) * buckets.link_amount[link]
    blocks = out.shape[1]
    store(out, MEAN * blocks + b, mean)
    store(out, SPREAD * blocks + b, sqrt(variance))
    for target in range(len(targets)):
        reach = single(targets[target, 1])
        needed = targets[target, 0] - mean + _beyond_reach(buckets, table, targets[target, 1])
        theta, hopeless = _solve(buckets, table, needed, reach)
        row = PER_TARGET + 2 * target
        store(out, row * blocks + b, where(hopeless, _HOPELESS_THETA / reach, theta))
        if bounds:
            rise, entropy = _twisted_mean(buckets, table, theta, reach, True)
            store(out, (row + 1) * blocks + b, double(theta) * (rise - needed) - double(entropy))
