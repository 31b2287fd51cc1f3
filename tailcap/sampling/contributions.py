"""The second pass, which draws the run's scenarios again and splits its figures among the positions.

The split is Euler's (for an account see Tasche, arXiv:0708.2542). Let L = Σ uᵢ·Lᵢ. VaR, ES and the deviation all scale
with u, so each is the sum of its derivatives at u = 1, and those are the parts:

    VaR: E[Lᵢ | L = VaR]        ES: E[Lᵢ | L in the worst 1 − α]        deviation: cov(Lᵢ, L) / deviation.

Each is E[Lᵢ · g(L)] for some g, which `kernels.allocate` estimates without waiting for the name to default. We depart
from the definition twice. Unless VaR is an atom no scenario falls on it, so a window around it stands in. And the
parts are scaled to add up to the run's totals.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tailcap.arrays import Floats
from tailcap.kernels.allocate import BEYOND, WINDOW_HIGH, WINDOW_LOW, TailSample, measure_mass
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.allocation import REPLICATES, Allocation, Parts, adding_up, sampled_parts
from tailcap.measures.histogram import Histogram
from tailcap.models.base import LossModel, work_space
from tailcap.parallel import batches, in_order, split
from tailcap.sampling.sampler import Sampler, Scenarios
from tailcap.schema.result import Estimate, Level

_WINDOW = 1.2  # VaR's parts are taken between the tail chances (1 − α) / 1.2 and 1.2 · (1 − α), unless it is an atom
_LEAST_BLOCKS = 8  # however dear they are, so that the parts' standard errors mean something
_CHEAP_SECONDS, _MOST_SECONDS = 0.2, 2.0  # of the run's own cost; the pass takes a few times that
_BATCHES_AT_ONCE = 8  # work for the threads against the memory of the scenarios held
_MOST_RUNS = 4  # times the run's own count
_BATCH_SECONDS = 0.02  # modelled: the overhead of a call against the balance between threads
_LEGS_AT_ONCE = 2048  # in a thread's task: the overhead of a call against the sums that it keeps in cache
_WINDOW_REACH = 0.1  # of VaR: more scenarios in the window against losses that are unlike it
_NEAR_CHANCE = 0.2  # an end of VaR's interval may be the true VaR if its tail chance is this close to 1 − α
# How a line's picks are shared out among the measures. These move noise from one part to another, and bias none.
_FOR_ANY, _FOR_DEVIATION, _FOR_TAIL, _FOR_LEAD_IN, _FOR_EXCESS, _FOR_WINDOW = 0.1, 0.4, 0.8, 0.5, 0.3, 0.7
_SIZES_SAMPLED = 20_000  # obligors whose sizes stand for the book's in that
_LARGEST_NAME_PD = 1e-3  # the largest name is always among them, as if it had this PD


def _blocks_to_allocate(sampler: Sampler, run_blocks: int) -> int:
    """The run's own, and up to four times as many while that is cheap: one name is far noisier than the total."""
    block_cost = sampler.cost * WIDTH
    cheap = min(int(_CHEAP_SECONDS / block_cost), _MOST_RUNS * max(run_blocks, 2 * _LEAST_BLOCKS))
    return max(min(run_blocks, int(_MOST_SECONDS / block_cost)), cheap, _LEAST_BLOCKS)


def allocate(
    model: LossModel, sampler: Sampler, law: Histogram, levels: list[Level], seed: int, threads: int
) -> Allocation:
    blocks, unexpected_loss = _blocks_to_allocate(sampler, law.scenarios // WIDTH), law.deviation().value
    asked = [_edges(law, 1 - level.confidence) for level in levels]
    at_ends = [_edges_at_interval_ends(law, level) for level in levels]
    edges = np.array([*asked, *(row for rows in at_ends for row in rows)])
    deviation = unexpected_loss or 1.0
    measures, legs = 1 + 2 * len(edges), model.position_of_leg
    sums, mass = np.zeros((len(legs), measures, REPLICATES), np.float32), np.zeros((measures, REPLICATES))
    draw = partial(sampler.points, seed, interest=_interest(model, law, edges[: len(asked)], deviation))
    size = int(np.clip(_BATCH_SECONDS / (sampler.cost * WIDTH), 1, sampler.batch))

    as_drawn = np.zeros(len(model.leader), bool)
    as_drawn[list(sampler.counted)] = True

    def tail_sample(drawn: Scenarios) -> TailSample:
        theta = np.zeros(0) if drawn.theta is None else drawn.theta
        loss, weight = drawn.loss.reshape(-1, WIDTH), drawn.weight.reshape(-1, WIDTH)
        return TailSample(loss, weight, theta.astype(np.float32), drawn.reach, law.mean, deviation, edges, as_drawn)

    def add(samples: list[tuple[Scenarios, TailSample]], slots: range) -> None:
        for drawn, weighted in samples:
            model.allocate(drawn.draw, weighted, slots.start, slots.stop, sums)

    for group in batches(range(blocks), size * _BATCHES_AT_ONCE):
        samples = [
            (drawn, tail_sample(drawn)) for picks in in_order(draw, batches(group, size), threads) for drawn in picks
        ]
        # Each leg's sums are added by one thread in the order of the blocks, so the digits do not depend on threads.
        tasks = split(range(len(model.leader)), max(threads, len(legs) // _LEGS_AT_ONCE))
        list(in_order(partial(add, samples), tasks, threads))
        for _, weighted in samples:
            counted = np.zeros(mass.shape, np.float32)
            measure_mass(weighted, work_space(measures, dtype=np.float32), counted)
            mass += counted

    certain, expected, most = model.certain[legs], model.expected_losses[legs], model.full_losses()[legs]
    covariance = (sums[:, 0].sum(axis=1, dtype=float) - expected * mass[0].sum()) / (blocks * WIDTH)

    def parts(measure: int, total: Estimate) -> Parts:
        return sampled_parts(sums[:, measure], mass[measure], total, certain, expected, most)

    by_level, spare = [], iter(range(2 + 2 * len(asked), measures, 2))
    for number, level in enumerate(levels):
        var, above = parts(1 + 2 * number, level.var), law.chance_above(law.place_of(1 - level.confidence))
        es = _es_parts(var, level, above, partial(parts, 2 + 2 * number))
        others = [parts(next(spare), level.es).value for _ in at_ends[number]]
        by_level.append((var, es.allowing_for(others) if others else es))
    return Allocation(adding_up(covariance * ~certain, unexpected_loss, 1.0 * ~certain)[0], by_level)


def _es_parts(var: Parts, level: Level, above: Estimate, parts_beyond: Callable[[Estimate], Parts]) -> Parts:
    """The tail is what lies beyond VaR, which has the chance `above`, and for the rest VaR's own atom."""
    chance = 1 - level.confidence
    outside = above.value / chance
    if outside < 1e-12:
        return var
    mean_beyond = (level.es.value - (1 - outside) * level.var.value) / outside
    beyond = parts_beyond(Estimate.exact(mean_beyond))
    scatter = beyond.scatter
    if scatter is not None and var.scatter is not None:
        scatter += var.scatter * np.float32((1 - outside) * var.scale / (outside * beyond.scale))
    value = outside * beyond.value + (1 - outside) * var.value
    es = Parts(value, beyond.share, max(level.es.std_error, beyond.total_error), scatter, outside * beyond.scale)
    # An error in that chance trades losses at VaR for losses beyond it. Its effect on the total is counted already.
    trade = beyond.value - var.value - beyond.share * (mean_beyond - level.var.value)
    return es.allowing_for([value + trade * (2 * above.std_error / chance)])


def _edges(law: Histogram, chance: float) -> list[float]:
    """A row of `TailSample.levels`: the window for VaR, and where the losses beyond it start."""
    place = law.place_of(chance)
    first, last = law.place_of(chance * _WINDOW), law.place_of(chance / _WINDOW)
    if law.is_atom(place, chance):
        first = last = place
    else:  # a window that reached across a gap would mix in losses that are nothing like VaR
        near = np.flatnonzero(np.abs(law.lowest - law.lowest[place]) <= _WINDOW_REACH * abs(law.lowest[place]))
        first, last = max(first, int(near[0])), min(last, int(near[-1]))
    blur = _blur(law, place)
    return [law.lowest[first] - blur, law.highest[last] + blur, law.highest[place] + blur]


def _edges_at_interval_ends(law: Histogram, level: Level) -> list[list[float]]:
    """Rows of `TailSample.levels` for the tail as it would be at each end of VaR's interval.

    Neighbouring atoms of a lumpy law may be made of quite different names, so the parts of ES move with VaR.
    """
    chance, place = 1 - level.confidence, law.place_of(1 - level.confidence)
    if level.var.low == level.var.high or not law.is_repeated(place):
        return []
    ends = np.minimum(np.searchsorted(law.highest, [level.var.low, level.var.high]), len(law.above) - 1)
    near = [end for end in ends if abs(law.above[end] / chance - 1) < _NEAR_CHANCE]
    return [[np.inf, -np.inf, float(law.highest[end]) + _blur(law, end)] for end in near]


def _blur(law: Histogram, place: int) -> float:
    """More than the rounding between two sums that should both give this bin's loss."""
    return float(1e-9 * abs(law.highest[place]) + 1e-12 * (law.highest[-1] - law.lowest[0]))


def _interest(model: LossModel, law: Histogram, edges: Floats, deviation: float) -> Callable[[Floats], Floats]:
    """How much a point with a given loss has to tell: each measure gets about the same share of the picks."""
    steps = np.unique(np.concatenate([law.lowest[law.curve_places(1e-12)], law.lowest[-1:], edges.ravel()]))
    reached = np.append(1, law.above[:-1])[np.minimum(np.searchsorted(law.highest, steps), len(law.above) - 1)]
    importance = _FOR_ANY + _FOR_DEVIATION * ((steps - law.mean) / deviation) ** 2
    if defaults := model.default_sizes():
        size, stressed_pd = defaults
        # A point below VaR counts for the names that are large enough to carry it there.
        every = slice(None, None, 1 + len(size) // _SIZES_SAMPLED)
        sizes = np.append(np.maximum(size[every], 0), max(size.max(), 0))
        stakes = sizes * np.append(stressed_pd[every], _LARGEST_NAME_PD)
        order = np.argsort(sizes)
        larger = np.append(np.cumsum(stakes[order][::-1])[::-1], 0) / (stakes.sum() or 1)
        for row in edges:
            tail, window = steps >= row[BEYOND], (steps >= row[WINDOW_LOW]) & (steps < row[WINDOW_HIGH])
            lead_in = np.sqrt(larger[np.searchsorted(sizes[order], row[BEYOND] - np.append(steps[1:], np.inf))])
            beyond = law.weight @ (law.lowest > row[BEYOND]) or 1
            in_window = law.weight @ ((law.lowest >= row[WINDOW_LOW]) & (law.highest <= row[WINDOW_HIGH]))
            excess = np.maximum(steps - row[BEYOND], 0) / (law.weight @ np.maximum(law.lowest - row[BEYOND], 0) or 1)
            importance += np.where(tail, _FOR_TAIL / beyond, _FOR_LEAD_IN * lead_in / np.maximum(reached, beyond))
            importance += _FOR_EXCESS * excess + _FOR_WINDOW * window / in_window
    return lambda loss: importance[np.maximum(np.searchsorted(steps, loss, side="right") - 1, 0)]
