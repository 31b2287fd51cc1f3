"""Default-only losses at every point of a line through the factor space, in one pass over the book.

Along the line each obligor defaults on one side of a crossing point. Its loss is added to the cell where that
point falls, and a running sum over the cells gives the loss at all of them.
"""

from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints, Records
from tailcap.kernels.conditional_pd import default_score
from tailcap.kernels.copula import CopulaBook
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    double,
    floor,
    lane_bits,
    lane_index,
    load,
    lowest_bit,
    maximum,
    minimum,
    single,
    sqrt,
    store,
    where,
    word,
)  # fmt: skip
from tailcap.kernels.queues import append
from tailcap.kernels.random import DEFAULT, POOL, SEVERITY, obligor_bits, random_bits
from tailcap.kernels.severity import severity_sum, unguaranteed_loss
from tailcap.kernels.special import exp, normal, normal_cdf, uniform
from tailcap.kernels.systematic import SHOCK, cell, systematic_return
from tailcap.kernels.variates import BINOMIAL_TURNS, binomial

# A pool up to this size is swept member by member; a larger one is quicker to draw cell by cell.
SWEPT_MEMBERS = 1024


# Candidates wait in a queue until there are enough to fill whole vectors.
QUEUE_ROWS = 10
_QUEUE_LIMIT = (QUEUE_ROWS - 1) * WIDTH
# One bound on the PD at a line's far end serves all obligors whose thresholds lie this close.
_THRESHOLD_SLACK = 0.08


class Lines(NamedTuple):
    """A batch of lines. `systematic` holds each line's first point, and `slopes` the fall in return per cell."""

    seed: int
    first_block: int
    systematic: Floats
    slopes: Floats  # by row of loadings; never exactly 0
    points: int
    cells: Ints  # work space of one row
    amounts: Floats  # work space of one row


class Queue(NamedTuple):
    """Work space for (obligor, lane) pairs that may default on their line. A crossing is ε · scale + offset."""

    bits: Ints
    places: Ints  # slot · 64 + lane
    offsets: Floats
    scales: Floats


@inline
def _cell_past(crossing: Lanes, points: int) -> Lanes:
    return minimum(maximum(floor(crossing) + 1.0, 0.0), points)


@outline
def _default_span(book: CopulaBook, slot: int, member: int, lines: Lines, b: int) -> tuple[Lanes, Lanes]:
    """The first cell in which a member is in default, and the first after those."""
    obligor = book.obligors[slot]
    slope, drift = lines.slopes[obligor.loading], systematic_return(book.loadings, obligor.loading, lines.systematic, b)
    noise = normal(obligor_bits(lines.seed, lines.first_block + b, obligor.key, member, True))
    margin = default_score(obligor.threshold, cell(lines.systematic, b, SHOCK), drift, 1.0)
    crossing = _cell_past((noise * obligor.spread - margin) * (1.0 / slope), lines.points)
    if slope > 0:
        return crossing, single(lines.points)
    return single(0.0), crossing


@inline
def _add_amounts(steps: Floats, lines: Lines, cells: Lanes, amounts: Lanes, wanted: Lanes) -> None:
    pending = lane_bits(wanted & (cells < lines.points))
    if pending:
        store(lines.cells, 0, word(cells))
        store(lines.amounts, 0, amounts)
    while pending:
        lane = lowest_bit(pending)
        steps[lines.cells[lane], lane] += lines.amounts[lane]
        pending &= pending - np.uint64(1)


@inline
def _empty_queue(obligors: Records, queue: Queue, length: int, points: int, steps: Floats) -> None:
    """Add each candidate's loss to its cell. One that does not cross after all goes to the spare last row."""
    for row in range((length + WIDTH - 1) // WIDTH):
        crossing = normal(load(queue.bits, row)) * load(queue.scales, row) + load(queue.offsets, row)
        store(queue.bits, row, word(_cell_past(crossing, points)))
    for entry in range(length):
        place = queue.places[np.uint64(entry)]
        steps[queue.bits[np.uint64(entry)], np.uint64(place & 63)] += obligors[np.uint64(place >> 6)].amount


@inline
def _guarantor_span(book: CopulaBook, leg: Any, lines: Lines, b: int) -> tuple[Lanes, Lanes]:
    if leg.guarantor < 0:
        return single(0.0), single(lines.points)
    return _default_span(book, leg.guarantor, 0, lines, b)


@outline
def _sweep_members(book: CopulaBook, slot: int, lines: Lines, b: int, steps: Floats) -> None:
    """An obligor with guarantees, random LGDs, several members, or a PD that falls along the line."""
    obligor = book.obligors[slot]
    for member in range(int(obligor.count)):
        begin, end = _default_span(book, slot, member, lines, b)
        if obligor.amount != 0.0:
            _add_amounts(steps, lines, begin, double(obligor.amount), begin < end)
            _add_amounts(steps, lines, end, double(-obligor.amount), begin < end)
        for index in range(obligor.first_leg, obligor.first_fixed):
            leg = book.legs[index]
            first, last = _guarantor_span(book, leg, lines, b)
            first, last = maximum(first, begin), minimum(last, end)
            lost = first < last
            lgd = double(leg.lgd)
            if leg.lgd_sd > 0.0:
                source = (lines.seed, lines.first_block + b, SEVERITY, leg.key)
                lgd = severity_sum(source, member, leg.lgd, leg.lgd_sd, where(lost, double(1.0), 0.0))
            _add_amounts(steps, lines, first, lgd * leg.exposure, lost)
            _add_amounts(steps, lines, last, lgd * -leg.exposure, lost)


@outline
def _walk_pool(book: CopulaBook, slot: int, index: int, lines: Lines, b: int, levels: Floats) -> None:
    """Add one leg of a large or normal pool to the loss at each point, walking the way its PD rises."""
    obligor, leg, block = book.obligors[slot], book.legs[index], lines.first_block + b
    slope, shock = lines.slopes[obligor.loading], cell(lines.systematic, b, SHOCK)
    drift = systematic_return(book.loadings, obligor.loading, lines.systematic, b)
    first, last = _guarantor_span(book, leg, lines, b)
    own, pool = (lines.seed, block, DEFAULT, obligor.key), (lines.seed, block, POOL, obligor.key)
    defaults, loss, before = double(0.0), double(0.0), double(0.0)
    for step in range(lines.points):
        k = step if slope > 0 else lines.points - 1 - step
        p = double(normal_cdf(default_score(obligor.threshold, shock, drift - slope * k, obligor.spread)))
        if obligor.is_normal:
            defaults = p * obligor.count - sqrt(p * (1.0 - p) * obligor.count) * double(normal(random_bits(own, 0)))
            loss = unguaranteed_loss(leg, obligor.is_normal, defaults, lines.seed, block, SEVERITY)
        else:
            p = maximum(p, before)
            hazard = minimum(maximum((p - before) / (1.0 - before), 0.0), 1.0)
            u = double(uniform(random_bits(own, step)))
            fresh = binomial(pool, step * BINOMIAL_TURNS, obligor.count - defaults, hazard, u)
            defaults, before = defaults + fresh, p
            if leg.lgd_sd > 0.0:
                source = (lines.seed, block, SEVERITY, leg.key)
                loss += severity_sum(source, step, leg.lgd, leg.lgd_sd, fresh) * leg.exposure
            else:
                loss = defaults * (leg.lgd * leg.exposure)
        store(levels, k, load(levels, k) + where((first <= k) & (last > k), loss, 0.0))


@inline
def _sweep_simple_obligors(book: CopulaBook, lines: Lines, b: int, queue: Queue, steps: Floats) -> None:
    """Most obligors survive the whole line in most lanes, which one comparison shows. Only the rest are queued."""
    shock, drift, last_pd = cell(lines.systematic, b, SHOCK), single(0.0), single(0.0)
    loading, bounded_to, slope, length = -1, -np.inf, 0.0, 0
    for slot in range(len(book.obligors)):
        obligor = book.obligors[slot]
        if obligor.loading != loading:
            loading, bounded_to, slope = obligor.loading, -np.inf, lines.slopes[obligor.loading]
            drift = systematic_return(book.loadings, loading, lines.systematic, b)
        if not obligor.is_simple or slope < 0 or obligor.amount == 0.0:
            continue
        if obligor.threshold > bounded_to:
            bounded_to = obligor.threshold + _THRESHOLD_SLACK
            last_pd = normal_cdf(default_score(bounded_to, shock, drift - slope * lines.points, obligor.spread))
        bits = obligor_bits(lines.seed, lines.first_block + b, obligor.key, 0, True)
        may_default = uniform(bits) < last_pd
        store(queue.scales[length:], 0, obligor.spread / slope)
        append(queue.offsets, length, default_score(obligor.threshold, shock, drift, -slope), may_default)
        append(queue.places, length, lane_index() + (slot << 6), may_default)
        length += append(queue.bits, length, bits, may_default)
        if length > _QUEUE_LIMIT:
            _empty_queue(book.obligors, queue, length, lines.points, steps)
            length = 0
    _empty_queue(book.obligors, queue, length, lines.points, steps)


@kernel
def line_losses(book: CopulaBook, lines: Lines, others: Ints, queue: Queue, steps: Floats, loss: Floats) -> None:
    """Fill loss[block, point, lane], which starts at zero. `steps` is work space of one row more than the points.

    `others` are the slots that are not simple, or whose PD falls along the line.
    """
    for b in range(len(loss)):
        for k in range(lines.points):
            store(steps, k, 0.0)
        if len(others) < len(book.obligors):
            _sweep_simple_obligors(book, lines, b, queue, steps)
        for slot in others:
            obligor = book.obligors[slot]
            if obligor.is_normal or obligor.count > SWEPT_MEMBERS:
                for index in range(obligor.first_leg, obligor.end_leg):
                    _walk_pool(book, slot, index, lines, b, loss[b])
            else:
                _sweep_members(book, slot, lines, b, steps)
        running, largest = double(0.0), double(0.0)
        for k in range(lines.points):
            running += load(steps, k)
            # Amounts that were added and taken away again must leave 0, not their rounding error.
            largest = maximum(largest, absolute(running))
            running = where(absolute(running) < largest * 1e-14, 0.0, running)
            store(loss, b * lines.points + k, load(loss, b * lines.points + k) + running)


@kernel
def line_weights(starts: Floats, step: float, scale: Floats, weight: Floats) -> None:
    """weight[block, k, lane] = scale · P(t in cell k), for points starts + k · step. The ends take the tails."""
    blocks, points, _ = weight.shape
    for b in range(blocks):
        start, line_weight = single(load(starts, b)), load(scale, b)
        for k in range(points):
            t = start + step * k
            mass = exp(t * t * -0.5) * (step * 0.3989422804014327)
            if k == 0:
                mass += normal_cdf(t - step * 0.5)
            elif k == points - 1:
                mass += normal_cdf(-t - step * 0.5)
            store(weight, b * points + k, double(mass) * line_weight)
