"""Default-only losses at every point of a line through the factor space, in one pass over the book.

Along the line each obligor defaults on one side of a crossing point. Its loss is added to the cell where that
point falls, and a running sum over the cells gives the loss at all of them.
"""

from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.kernels.copula import CopulaBook, default_score, unguaranteed_loss
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import (
    Lanes,
    absolute,
    double,
    floor,
    lane_bits,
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
from tailcap.kernels.random import DEFAULT, POOL, SEVERITY, random_bits
from tailcap.kernels.scene import SHOCK, scene_row, systematic
from tailcap.kernels.special import exp, normal, normal_cdf, uniform
from tailcap.kernels.variates import BINOMIAL_TURNS, binomial, severity_sum

# A pool up to this size is swept member by member; a larger one is quicker to draw cell by cell.
SWEPT_MEMBERS = 1024


class Lines(NamedTuple):
    """A batch of lines. The scene holds each line's first point, and `slopes` the fall in return per cell."""

    seed: int
    first_block: int
    scene: Floats
    slopes: Floats  # by row of loadings; never exactly 0
    points: int
    cells: Ints  # work space of one row
    amounts: Floats  # work space of one row


@inline
def _crossing(obligor: Any, member: int, margin: Lanes, lines: Lines, b: int) -> Lanes:
    """The first cell past the point where the member's return meets its threshold."""
    noise = normal(random_bits((lines.seed, lines.first_block + b, DEFAULT, obligor.key), member))
    cell = (noise * obligor.spread + margin) * (np.float32(1.0) / lines.slopes[obligor.loading])
    return minimum(maximum(floor(cell) + 1.0, 0.0), lines.points)


@outline
def _default_span(book: CopulaBook, slot: int, member: int, lines: Lines, b: int) -> tuple[Lanes, Lanes]:
    obligor = book.obligors[slot]
    drift = systematic(book.loadings, obligor.loading, lines.scene, b)
    crossing = _crossing(obligor, member, drift - scene_row(lines.scene, b, SHOCK) * obligor.threshold, lines, b)
    if lines.slopes[obligor.loading] > 0:
        return crossing, single(lines.points)
    return single(0.0), crossing


@inline
def _add_constant(steps: Floats, lines: Lines, cells: Lanes, amount: float) -> None:
    store(lines.cells, 0, word(cells))
    pending = lane_bits(cells < lines.points)
    while pending:
        lane = lowest_bit(pending)
        steps[lines.cells[lane], lane] += amount
        pending &= pending - np.uint64(1)


@outline
def _add_amounts(steps: Floats, lines: Lines, cells: Lanes, amounts: Lanes, wanted: Lanes) -> None:
    store(lines.cells, 0, word(cells))
    store(lines.amounts, 0, amounts)
    pending = lane_bits(wanted & (cells < lines.points))
    while pending:
        lane = lowest_bit(pending)
        steps[lines.cells[lane], lane] += lines.amounts[lane]
        pending &= pending - np.uint64(1)


@inline
def _guarantor_span(book: CopulaBook, leg: Any, lines: Lines, b: int) -> tuple[Lanes, Lanes]:
    if leg.guarantor < 0:
        return single(0.0), single(lines.points)
    return _default_span(book, leg.guarantor, 0, lines, b)


@outline
def _sweep_members(book: CopulaBook, slot: int, lines: Lines, b: int, steps: Floats) -> None:
    """An obligor with guarantees, random LGDs or several members."""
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
    slope = lines.slopes[obligor.loading]
    drift = systematic(book.loadings, obligor.loading, lines.scene, b)
    first, last = _guarantor_span(book, leg, lines, b)
    own, pool = (lines.seed, block, DEFAULT, obligor.key), (lines.seed, block, POOL, obligor.key)
    defaults, loss, before = double(0.0), double(0.0), double(0.0)
    for step in range(lines.points):
        k = step if slope > 0 else lines.points - 1 - step
        p = double(normal_cdf(default_score(obligor, drift - slope * k, lines.scene, b)))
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


@kernel
def line_losses(book: CopulaBook, lines: Lines, steps: Floats, loss: Floats) -> None:
    """Fill loss[block, point, lane], which starts at zero. `steps` is work space of one block."""
    for b in range(len(loss)):
        for k in range(lines.points):
            store(steps, k, 0.0)
        drift, margin, falling = single(0.0), single(0.0), 0.0
        loading, threshold = -1, np.float32(np.nan)
        for slot in range(len(book.obligors)):
            obligor = book.obligors[slot]
            if not obligor.is_simple:
                if obligor.is_normal or obligor.count > SWEPT_MEMBERS:
                    for index in range(obligor.first_leg, obligor.end_leg):
                        _walk_pool(book, slot, index, lines, b, loss[b])
                else:
                    _sweep_members(book, slot, lines, b, steps)
                continue
            if obligor.amount == 0.0:
                continue
            if obligor.loading != loading:
                loading, threshold = obligor.loading, np.float32(np.nan)
                drift = systematic(book.loadings, loading, lines.scene, b)
            if obligor.threshold != threshold:
                threshold = obligor.threshold
                margin = drift - scene_row(lines.scene, b, SHOCK) * threshold
            amount = obligor.amount
            if lines.slopes[loading] < 0:
                falling, amount = falling + amount, -amount
            _add_constant(steps, lines, _crossing(obligor, 0, margin, lines, b), amount)
        running, largest = double(falling), double(abs(falling))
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
