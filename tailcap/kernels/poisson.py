"""CreditRisk+ scenarios: gamma factors and Poisson counts, both under one exponential twist."""

from typing import NamedTuple

import numpy as np

from tailcap.arrays import Floats, Records
from tailcap.kernels.allocate import TailSample, measure_weights
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import Lanes, add_folded, any_lane, double, floor, load, maximum, single, store, where
from tailcap.kernels.random import DEFAULT, FACTOR, POOL, Source, random_bits
from tailcap.kernels.special import exp, uniform
from tailcap.kernels.systematic import THETA, Loadings, cell, systematic_return
from tailcap.kernels.variates import BINOMIAL_TURNS, GAMMA_TURNS, INVERSION_MEAN, binomial, log_gamma_variate

COUNTER = np.dtype(
    [("amount", "f8"), ("intensity", "f8"), ("key", "i8"), ("loading", "i4"), ("first_leg", "i4"), ("end_leg", "i4")]
)
_SPLITS = 8


class PoissonBook(NamedTuple):
    """Obligors sorted by their factor shares. The last factor is the constant 1."""

    counters: Records
    leg_amounts: Floats
    loadings: Loadings


@inline
def _exp_of_negative(x: Lanes) -> Lanes:
    """e^−x in float64, for x up to about 100: a short series at x / 1024, squared ten times."""
    small, total = x * (-1.0 / 1024.0), double(1.0)
    for power in range(10, 0, -1):
        total = total * small * (1.0 / power) + 1.0
    for _ in range(10):
        total *= total
    return total


@outline
def poisson(source: Source, mean: Lanes, u: Lanes) -> Lanes:
    """A Poisson count that falls as the uniform u rises. All vectors are float64."""
    count = double(0.0)
    for split in range(_SPLITS):
        large = mean > INVERSION_MEAN
        if not any_lane(large):
            break
        # The rank-th arrival comes at a gamma time. If that is too late, the earlier ones are uniform before it.
        turn, rank = split * (GAMMA_TURNS + BINOMIAL_TURNS), maximum(floor(mean), 1.0)
        arrival = double(exp(log_gamma_variate(source, turn, single(rank), large)))
        late = large & (arrival >= mean)
        earlier = binomial(
            source, turn + GAMMA_TURNS, where(late, rank - 1.0, 0.0), where(late, mean / arrival, 0.0), u
        )
        count += where(large & ~late, rank, earlier)
        mean = where(late, 0.0, where(large, mean - arrival, mean))
    mass = _exp_of_negative(mean)
    margin, k = (1.0 - mass) - u, 1.0
    while any_lane(margin > 0.0) and k < 8 * INVERSION_MEAN:
        count += where(margin > 0.0, double(1.0), 0.0)
        mass *= mean * (1.0 / k)
        margin -= mass
        k += 1.0
    return count


@kernel
def fill_gammas(seed: int, first_block: int, shapes: Floats, out: Floats) -> None:
    """Gamma(shape, 1) variates in out[factor, block, lane]."""
    blocks = out.shape[1]
    for factor in range(len(shapes)):
        shape = single(shapes[factor])
        for b in range(blocks):
            variate = log_gamma_variate((seed, first_block + b, FACTOR, factor), 0, shape, shape > 0.0)
            store(out, factor * blocks + b, where(variate > -69.0, exp(variate), 0.0))


@kernel
def poisson_losses(book: PoissonBook, seed: int, first_block: int, systematic: Floats, loss: Floats) -> None:
    """Fill loss[block, lane]. The twist θ multiplies an intensity by e^(θ · amount)."""
    for b in range(len(loss)):
        total, level, loading = double(0.0), single(0.0), -1
        for slot in range(len(book.counters)):
            counter = book.counters[slot]
            if counter.loading != loading:
                loading = counter.loading
                level = systematic_return(book.loadings, loading, systematic, b)
            mean = double(level) * double(exp(cell(systematic, b, THETA) * counter.amount)) * counter.intensity
            u = double(uniform(random_bits((seed, first_block + b, DEFAULT, counter.key), 0)))
            if any_lane(u < mean):  # P(count > 0) is below the mean
                total += poisson((seed, first_block + b, POOL, counter.key), mean, u) * counter.amount
        store(loss, b, total)


@kernel
def allocate_poisson(
    book: PoissonBook, systematic: Floats, tail: TailSample, first: int, end: int, work: Floats, out: Floats
) -> None:
    """Add to out[leg, measure, replicate] by E[cN · g(L)] = E[c · intensity · g(L + c)], with nothing left out."""
    measures = out.shape[1]
    for b in range(len(tail.loss)):
        for slot in range(first, end):
            counter = book.counters[slot]
            intensity = systematic_return(book.loadings, counter.loading, systematic, b) * counter.intensity
            weight = single(load(tail.weight, b)) * intensity
            measure_weights(tail, load(tail.loss, b) + counter.amount, weight, work, 0)
            for index in range(counter.first_leg, counter.end_leg):
                for measure in range(measures):
                    add_folded(out, index * measures + measure, load(work, measure) * book.leg_amounts[index])
