"""Names so small that four cumulants give their part of log φ, whatever their number.

If a default loses C, with K(s) = log E[e^(sC)], then log(1 − p + p·e^K) = u₁K + u₂K²/2 + u₃K³/6 + u₄K⁴/24 + …, where
the u are the cumulants of a default: p, p(1 − p), and so on. Up to s⁴ that is ten numbers, each a multiple of one u and
one power of s. They add up over all names that have the same p, which make a **class**. Where there are many different
p, each name is spread over a grid of classes by Lagrange's weights.

The slope of that series, split by leg, is the leg's E[c · e^(sL)] / φ. So the same ten numbers give its contributions.

Where LGDs move with a pattern's return, each class stands once for each of a few **nodes** of that return, with the
numbers that hold there, and counts by Lagrange's weight of its node.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Flags, Floats, Ints, Records
from tailcap.kernels.complex import get, keep
from tailcap.kernels.conditional_pd import default_score
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import Lanes, add_folded, double, lane_sum, maximum, minimum, rows_of, single, store
from tailcap.kernels.severity import beta_size
from tailcap.kernels.special import log1p, normal_cdf
from tailcap.kernels.systematic import SHOCK, Loadings, cell, systematic_return

# The default score of a class is intercept · shock − slope · (its pattern's return).
CLASS = np.dtype([("loading", "i4"), ("intercept", "f4"), ("slope", "f4"), ("node", "i4")], align=True)
ORDERS = 4
# A class's numbers are for u₁ at each order, u₂ from the second order on, and so on; then its count of names.
MEMBERS, NUMBERS = 10, 16
GRID_TAPS = 6
_GRID_SCALES = tuple(
    1 / math.prod(tap - other for other in range(GRID_TAPS) if other != tap) for tap in range(GRID_TAPS)
)
_load_numbers, _store_numbers = rows_of(NUMBERS)


class Names(NamedTuple):
    """See `models.units.PlainNames`. Amounts are taken in multiples of `unit`."""

    chosen: Flags
    first_leg: Ints
    exposure: Floats
    lgd: Floats
    lgd_sd: Floats
    members: Floats
    unit: float
    lgd_cumulants: Floats  # [leg, order] at one node, in place of `lgd` and `lgd_sd`; or empty


class Grid(NamedTuple):
    """Each name's class, or else a grid of classes for each pattern, over the intercept and then the slope."""

    class_of: Ints  # by slot; empty if there is a grid
    threshold: Floats
    row: Ints
    row_pattern: Ints
    row_scale: Floats
    first_class: Ints  # by pattern, as are the rest
    slopes: Ints  # how many; 1 if its names have one r2
    lowest: Floats  # [pattern, axis]
    step: Floats  # [axis]
    bend: float  # intercepts are spaced evenly in asinh(intercept / bend) · bend; 0 if evenly in themselves


class Classes(NamedTuple):
    classes: Records
    first: Ints  # by group
    numbers: Floats
    powers: Floats  # [order, column, part]: (unit · s)^order
    no_loss: int  # the column for the chance of no loss
    nodes: Floats  # rising; empty if no LGD moves


@inline
def _cumulants(names: Names, leg: int) -> tuple[float, float, float, float]:
    size, mean = names.exposure[leg] / names.unit, names.lgd[leg]
    if len(names.lgd_cumulants):
        own = names.lgd_cumulants[leg]
        return size * own[0], size**2 * own[1], size**3 * own[2], size**4 * own[3]
    if not len(names.lgd_sd) or names.lgd_sd[leg] == 0.0:
        return size * mean, 0.0, 0.0, 0.0
    variance, n, lean = (names.lgd_sd[leg] * size) ** 2, beta_size(mean, names.lgd_sd[leg], 1.0), 1.0 - 2.0 * mean
    fourth = 6.0 * (lean**2 * (n + 1.0) - mean * (1.0 - mean) * (n + 2.0)) / ((n + 1.0) * (n + 2.0) * (n + 3.0))
    return size * mean, variance, 2.0 * lean * variance * size / (n + 2.0), fourth * variance * size**2


@inline
def _whole_default(names: Names, slot: int) -> tuple[float, float, float]:
    """The first three coefficients of K."""
    a1 = a2 = a3 = 0.0
    for leg in range(names.first_leg[slot], names.first_leg[slot + 1]):
        k1, k2, k3, _ = _cumulants(names, leg)
        a1, a2, a3 = a1 + k1, a2 + k2 / 2.0, a3 + k3 / 6.0
    return a1, a2, a3


@inline
def _fill_numbers(names: Names, leg: int, whole: tuple[float, float, float], members: float, out: Floats) -> None:
    """The series of the leg's own K′ times 1, K, K²/2 and K³/6."""
    (k1, k2, k3, k4), (a1, a2, a3) = _cumulants(names, leg), whole
    d0, d1, d2 = k1 * members, k2 * members, k3 * members / 2.0
    out[0], out[1], out[2], out[3] = d0, d1, d2, k4 * members / 6.0
    out[4], out[5], out[6] = d0 * a1, d0 * a2 + d1 * a1, d0 * a3 + d1 * a2 + d2 * a1
    out[7], out[8], out[9] = d0 * a1 * a1 / 2.0, d1 * a1 * a1 / 2.0 + d0 * a1 * a2, d0 * a1 * a1 * a1 / 6.0


@inline
def _fill_taps(position: float, out: Floats) -> int:
    first = int(position) - (GRID_TAPS // 2 - 1)
    offset, product = position - first, 1.0
    for tap in range(GRID_TAPS):
        out[tap], product = product * _GRID_SCALES[tap], product * (offset - tap)
    product = 1.0
    for tap in range(GRID_TAPS - 1, -1, -1):
        out[tap], product = out[tap] * product, product * (offset - tap)
    return first


@inline
def _place(grid: Grid, slot: int, taps: Floats) -> tuple[int, int, int, int]:
    """A name's first class, how many it is spread over on each axis, and the stride of the first axis."""
    taps[0, 0] = taps[1, 0] = 1.0
    if len(grid.class_of):
        return grid.class_of[slot], 1, 1, 0
    pattern, scale = grid.row_pattern[grid.row[slot]], grid.row_scale[grid.row[slot]]
    steepness, slopes = 1.0 / math.sqrt(1.0 - scale * scale), grid.slopes[pattern]
    intercept = grid.threshold[slot] * steepness
    along = math.asinh(intercept / grid.bend) * grid.bend if grid.bend else intercept
    first = grid.first_class[pattern] + slopes * _fill_taps((along - grid.lowest[pattern, 0]) / grid.step[0], taps[0])
    if slopes == 1:
        return first, GRID_TAPS, 1, 1
    first += _fill_taps((scale * steepness - grid.lowest[pattern, 1]) / grid.step[1], taps[1])
    return first, GRID_TAPS, GRID_TAPS, slopes


@kernel
def add_names(names: Names, grid: Grid, taps: Floats, own: Floats, numbers: Floats) -> None:
    """Add each chosen name to numbers[class]. `taps` is work space of two rows, and `own` of one class."""
    for slot in range(len(names.chosen)):
        if not names.chosen[slot]:
            continue
        whole, members = _whole_default(names, slot), names.members[slot] if len(names.members) else 1.0
        first, down, across, stride = _place(grid, slot, taps)
        for leg in range(names.first_leg[slot], names.first_leg[slot + 1]):
            _fill_numbers(names, leg, whole, members, own)
            own[MEMBERS] = members if leg == names.first_leg[slot] else 0.0
            added = _load_numbers(own, 0)
            for i in range(down):
                for j in range(across):
                    at = first + i * stride + j
                    _store_numbers(numbers, at, _load_numbers(numbers, at) + added * (taps[0, i] * taps[1, j]))


@kernel
def name_parts(names: Names, grid: Grid, sums: Floats, taps: Floats, own: Floats, out: Floats, nearest: Ints) -> None:
    """From sums[class, figure], add to out[figure, leg] for the chosen names' legs; and each one's nearest class."""
    figures = sums.shape[1]
    for slot in range(len(names.chosen)):
        if not names.chosen[slot]:
            continue
        whole, members = _whole_default(names, slot), names.members[slot] if len(names.members) else 1.0
        first, down, across, stride = _place(grid, slot, taps)
        for leg in range(names.first_leg[slot], names.first_leg[slot + 1]):
            _fill_numbers(names, leg, whole, members, own)
            nearest[leg] = first + (down - 1) // 2 * stride + (across - 1) // 2
            for figure in range(figures):
                total = _load_numbers(sums, first * figures + figure) * 0.0
                for i in range(down):
                    for j in range(across):
                        at = (first + i * stride + j) * figures + figure
                        total += _load_numbers(sums, at) * (taps[0, i] * taps[1, j])
                out[figure, leg] += lane_sum(total * _load_numbers(own, 0)) * names.unit


@inline
def _chance(
    classes: Records, place: int, fresh: bool, drift: Lanes, loadings: Loadings, systematic: Floats, b: int
) -> Any:
    own = classes[place]
    if fresh or own.loading != classes[place - 1].loading:
        drift = systematic_return(loadings, own.loading, systematic, b)
    return drift, normal_cdf(default_score(own.intercept, cell(systematic, b, SHOCK), drift * own.slope, 1.0))


@outline
def _node_weight(nodes: Floats, node: int, own_return: Lanes) -> Lanes:
    at, weight, scale = double(minimum(maximum(own_return, nodes[0]), nodes[-1])), double(1.0), 1.0
    for other in range(len(nodes)):
        if other != node:
            weight, scale = weight * (at - nodes[other]), scale * (nodes[node] - nodes[other])
    return weight * (1.0 / scale)


@inline
def _weight(granular: Classes, place: int, fresh: bool, own_return: Lanes, before: Lanes) -> Lanes:
    own, last = granular.classes[place], granular.classes[place - 1]
    if fresh or own.loading != last.loading or own.node != last.node:
        return _node_weight(granular.nodes, own.node, own_return)
    return before


@inline
def _default_cumulants(p: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    second = p * (1.0 - p)
    return p, second, second * (1.0 - p * 2.0), second * (1.0 - second * 6.0)


@outline
def add_class_logs(granular: Classes, loadings: Loadings, group: int, systematic: Floats, b: int, logs: Floats) -> None:
    first, end, drift = granular.first[group], granular.first[group + 1], single(0.0)
    c1, c2, c3, c4, none = double(0.0), double(0.0), double(0.0), double(0.0), double(0.0)
    weight = double(1.0)
    for place in range(first, end):
        drift, p = _chance(granular.classes, place, place == first, drift, loadings, systematic, b)
        (u1, u2, u3, u4), n = _default_cumulants(double(p)), granular.numbers[place]
        survival = double(log1p(maximum(-p, -0.9999999)))
        if len(granular.nodes):
            weight = _weight(granular, place, place == first, drift, weight)
            u1, u2, u3, u4, survival = u1 * weight, u2 * weight, u3 * weight, u4 * weight, survival * weight
        c1, c2 = c1 + u1 * n[0], c2 + u1 * n[1] + u2 * n[4]
        c3, c4 = c3 + u1 * n[2] + u2 * n[5] + u3 * n[7], c4 + u1 * n[3] + u2 * n[6] + u3 * n[8] + u4 * n[9]
        none += survival * n[MEMBERS]
    for column in range(len(logs) if first < end else 0):
        (re, im), s = get(logs, column), granular.powers[:, column]
        re += c1 * s[1, 0] + c2 * (s[2, 0] / 2) + c3 * (s[3, 0] / 3) + c4 * (s[4, 0] / 4)
        im += c1 * s[1, 1] + c2 * (s[2, 1] / 2) + c3 * (s[3, 1] / 3) + c4 * (s[4, 1] / 4)
        keep(logs, column, (re + none if column == granular.no_loss else re, im))


@outline
def add_class_sums(
    granular: Classes, loadings: Loadings, group: int, systematic: Floats, b: int,
    multipliers: Floats, wanted: int, by_order: Floats, sums: Floats, by_replicate: Floats,
) -> None:  # fmt: skip
    """Add to sums[class, figure] what each of a name's ten numbers counts for; and to `by_replicate`, the first's."""
    first, end, drift = granular.first[group], granular.first[group + 1], single(0.0)
    for figure in range(wanted if first < end else 0):
        for order in range(ORDERS):
            total = double(0.0)
            for column in range(len(multipliers)):
                by, s = get(multipliers, column * multipliers.shape[1] + figure), granular.powers[order, column]
                total += by[0] * s[0] + by[1] * s[1]
            store(by_order, figure * ORDERS + order, total)
    weight = double(1.0)
    for place in range(first, end):
        drift, p = _chance(granular.classes, place, place == first, drift, loadings, systematic, b)
        u1, u2, u3, u4 = _default_cumulants(double(p))
        if len(granular.nodes):
            weight = _weight(granular, place, place == first, drift, weight)
            u1, u2, u3, u4 = u1 * weight, u2 * weight, u3 * weight, u4 * weight
        for figure in range(wanted):
            out, by = sums[place, figure], cell(by_order, figure, 0)
            out[0] += lane_sum(u1 * by)
            if len(by_replicate):
                add_folded(by_replicate, place * sums.shape[1] + figure, u1 * by)
            for order in range(1, ORDERS if len(multipliers) > 1 else 2):
                by = cell(by_order, figure, order)
                out[order] += lane_sum(u1 * by)
                out[order + 3] += lane_sum(u2 * by)
                if order > 1:
                    out[order + 5] += lane_sum(u3 * by)
                if order > 2:
                    out[9] += lane_sum(u4 * by)
