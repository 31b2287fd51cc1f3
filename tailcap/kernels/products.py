"""The conditional transform φ(s | y) = E[e^(sL) | y], as a product over the book's independent units.

`models.units` says what a unit is. Large units are multiplied in at every s. For small ones log φ is nearly a
polynomial in s, so it is worked out at a few values of s, or read from a table, and interpolated to the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints, Records
from tailcap.kernels.complex import Complex, exp, get, keep, log, power, times
from tailcap.kernels.conditional_pd import default_score
from tailcap.kernels.granular import Classes, add_class_logs
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import WIDTH, Lanes, double, floor, load, maximum, minimum, rows_of, single, store, word
from tailcap.kernels.special import normal_cdf
from tailcap.kernels.systematic import SHOCK, Loadings, cell, systematic_return

# A term is one outcome: a return, `scale` times its pattern's and a part of its own, lies between two thresholds, and
# ψ of the loss is in `row`. It may close a factor, a branch or a unit. If a factor is `based`, the chance that its
# terms leave over loses nothing. An outcome whose loss moves with the pattern's return is a run of `nodes` terms, each
# with the loss at its own `node`, a Chebyshev point of that return. They share its chance by Lagrange's weights.
TERM = np.dtype(
    [
        ("loading", "i4"), ("scale", "f4"), ("lower", "f4"), ("upper", "f4"), ("spread", "f4"), ("row", "i4"),
        ("power", "i4"), ("closes", "i1"), ("based", "?"), ("nodes", "i2"), ("node", "f4"),
    ],
    align=True,
)  # fmt: skip
FACTOR, BRANCH, UNIT = 1, 2, 3
# Consecutive units, `count` times each. In a single chunk every unit is one name, and in a simple one it has one way
# to lose. In a flat one, as groups make, every factor is one term for one name.
CHUNK = np.dtype(
    [("first", "i8"), ("end", "i8"), ("count", "f8"), ("is_simple", "?"), ("is_single", "?"), ("is_flat", "?")],
    align=True,
)
NO_THRESHOLD = -1e19  # a lower threshold below this stands for none

SMALL_COLUMNS = 12  # values of s for small units: as 24 numbers they fill whole registers
TAPS = 8  # nodes of a table that an interpolation reads
_TAP_SCALES = tuple(1 / float(np.prod([tap - other for other in range(TAPS) if other != tap])) for tap in range(TAPS))
_OFF_NODE = 1e-12  # added to a node, which no float32 return can then equal
_LEAST_LOG = 1e-30  # smaller entries of a table are dropped, as subnormal numbers are slow
load_columns, store_columns = rows_of(2 * SMALL_COLUMNS)


class Tier(NamedTuple):
    """The large or the small units. Chunks come in groups, such as sectors."""

    terms: Records
    chunks: Records
    first_chunk: Ints  # by group
    psi: Floats
    loadings: Loadings  # by pattern
    granular: Classes  # of the small tier alone


class Tables(NamedTuple):
    """log φ of classes of small units, each as a function of the one combination of factors that it loads on."""

    values: Floats  # [class, node, column and part] in float32, whose errors only blur the law locally
    positions: Loadings  # with `origins`, each class's place among its nodes
    origins: Floats


class Book(NamedTuple):
    large: Tier
    small: Tier
    tables: Tables
    expansion: Floats  # [s, part, column and part]: log φ of the small units at each s; no rows if there are none
    shift: Records  # by s: e^(s · the loss that is certain given the factors)


class Work(NamedTuple):
    chances: Floats  # [term of a chunk, 2]: its chance, and at the end of a factor the chance left over
    logs: Floats  # [column, part]
    by_lane: Floats  # [lane, column and part]
    taps: Floats
    nodes: Ints
    phi: Floats  # [s, part]


@outline
def _share_among_nodes(run: Records, own_return: Lanes, chance: Lanes, chances: Floats) -> None:
    """By the barycentric formula, whose weights sum to 1 whatever the rounding. Beyond the nodes the loss is level."""
    at, total = double(minimum(maximum(own_return, run[0].node), run[-1].node)), double(0.0)
    for n in range(len(run)):
        weight = (1 - 2 * (n & 1)) * (0.5 if n == 0 or n == len(run) - 1 else 1.0) / (at - run[n].node - _OFF_NODE)
        store(chances, 2 * n, weight)
        total += weight
    chance = chance / total
    for n in range(len(run)):
        store(chances, 2 * n, load(chances, 2 * n) * chance)


@outline
def fill_chances(tier: Tier, chunk: Any, systematic: Floats, b: int, chances: Floats) -> None:
    shock, drift, upper, left = cell(systematic, b, SHOCK), single(0.0), single(0.0), double(1.0)
    t = chunk.first
    while t < chunk.end:
        term, before = tier.terms[t], tier.terms[max(t - 1, 0)]
        alike = t > chunk.first and term.loading == before.loading and term.scale == before.scale
        if not alike:
            drift = systematic_return(tier.loadings, term.loading, systematic, b) * term.scale
        lower = single(0.0)
        if alike and term.lower == before.upper:
            lower = upper
        elif term.lower > NO_THRESHOLD:
            lower = normal_cdf(default_score(term.lower, shock, drift, term.spread))
        if not alike or term.upper != before.upper:
            upper = normal_cdf(default_score(term.upper, shock, drift, term.spread))
        chance = double(upper) - double(lower)
        left -= chance
        store(chances, 2 * (t - chunk.first), chance)
        if term.nodes:
            own_return = systematic_return(tier.loadings, term.loading, systematic, b)
            _share_among_nodes(tier.terms[t : t + term.nodes], own_return, chance, chances[t - chunk.first :])
            t += term.nodes - 1
        if tier.terms[t].closes:
            store(chances, 2 * (t - chunk.first) + 1, left if term.based else double(0.0))
            left = double(1.0)
        t += 1


@inline
def factor_at(tier: Tier, start: int, t: int, column: int, chances: Floats) -> tuple[Complex, int]:
    """One member's value of the factor that opens at term t, in a chunk that opens at `start`; and its last term."""
    re, im = double(0.0), double(0.0)
    while True:
        term, chance = tier.terms[t], load(chances, 2 * (t - start))
        re, im = re + chance * tier.psi[column, 0, term.row], im + chance * tier.psi[column, 1, term.row]
        if term.closes:
            return (re + load(chances, 2 * (t - start) + 1), im), t
        t += 1


@outline
def branch_at(tier: Tier, start: int, t: int, column: int, chances: Floats) -> tuple[Complex, int]:
    total, opening = (double(1.0), double(0.0)), t
    while True:
        factor, last = factor_at(tier, start, t, column, chances)
        if tier.terms[last].power > 1:
            factor = power(factor, tier.terms[last].power)
        total = factor if t == opening else times(total, factor)
        if tier.terms[last].closes >= BRANCH:
            return total, last
        t = last + 1


@outline
def _flat_product(tier: Tier, chunk: Any, column: int, chances: Floats) -> Complex:
    real, imaginary, terms = tier.psi[column, 0], tier.psi[column, 1], tier.terms[chunk.first : chunk.end]
    total, unit, place = (double(1.0), double(0.0)), (double(0.0), double(0.0)), 0
    while place < len(terms):
        (chance, left), row = get(chances, place), np.uint32(terms[place].row)
        branch = chance * real[row] + left, chance * imaginary[row]
        while terms[place].closes < BRANCH:
            place += 1
            (chance, left), row = get(chances, place), np.uint32(terms[place].row)
            branch = times(branch, (chance * real[row] + left, chance * imaginary[row]))
        unit = unit[0] + branch[0], unit[1] + branch[1]
        if terms[place].closes == UNIT:
            total, unit = times(total, unit), (double(0.0), double(0.0))
        place += 1
    return total


@outline
def _product_of_singles(tier: Tier, chunk: Any, column: int, chances: Floats) -> Complex:
    real, imaginary, terms = tier.psi[column, 0], tier.psi[column, 1], tier.terms[chunk.first : chunk.end]
    total, re, im = (double(1.0), double(0.0)), double(0.0), double(0.0)
    for place in range(len(terms)):
        chance, row = load(chances, 2 * place), np.uint32(terms[place].row)
        re, im = re + chance * real[row], im + chance * imaginary[row]
        if terms[place].closes:
            total, re, im = times(total, (re + load(chances, 2 * place + 1), im)), double(0.0), double(0.0)
    return total


@outline
def _product(tier: Tier, chunk: Any, column: int, chances: Floats) -> Complex:
    total = double(1.0), double(0.0)
    if chunk.is_simple:
        real, imaginary, terms = tier.psi[column, 0], tier.psi[column, 1], tier.terms[chunk.first : chunk.end]
        for place in range(len(terms)):
            (chance, left), row = get(chances, place), np.uint32(terms[place].row)
            total = times(total, (chance * real[row] + left, chance * imaginary[row]))
        return total
    if chunk.is_single:
        return _product_of_singles(tier, chunk, column, chances)
    if chunk.is_flat:
        return _flat_product(tier, chunk, column, chances)
    t, unit = chunk.first, (double(0.0), double(0.0))
    while t < chunk.end:
        branch, last = branch_at(tier, chunk.first, t, column, chances)
        t, unit = last + 1, (unit[0] + branch[0], unit[1] + branch[1])
        if tier.terms[last].closes == UNIT:
            total, unit = times(total, unit), (double(0.0), double(0.0))
    return total


@outline
def _sum_logs(tier: Tier, group: int, systematic: Floats, b: int, work: Work) -> None:
    """A chunk of small units turns the phase by less than π, so the logarithms of chunks add up to the true one."""
    for row in range(2 * SMALL_COLUMNS):
        store(work.logs, row, 0.0)
    add_class_logs(tier.granular, tier.loadings, group, systematic, b, work.logs)
    for chunk in tier.chunks[tier.first_chunk[group] : tier.first_chunk[group + 1]]:
        fill_chances(tier, chunk, systematic, b, work.chances)
        for column in range(SMALL_COLUMNS):
            (re, im), total = log(_product(tier, chunk, column, work.chances)), get(work.logs, column)
            keep(work.logs, column, (total[0] + re * chunk.count, total[1] + im * chunk.count))


@kernel
def fill_tables(tier: Tier, first: int, nodes: Floats, work: Work, values: Floats) -> None:
    """values[class] is for the group first + class. `nodes` holds a systematic state for each node."""
    for table in range(len(values)):
        for b in range(len(nodes)):
            _sum_logs(tier, first + table, nodes, b, work)
            logs = work.logs.reshape(2 * SMALL_COLUMNS, WIDTH)
            for lane in range(WIDTH):
                for row in range(2 * SMALL_COLUMNS):
                    value = logs[row, lane]
                    values[table, b * WIDTH + lane, row] = value if abs(value) > _LEAST_LOG else 0.0


@outline
def locate(tables: Tables, table: int, systematic: Floats, b: int, work: Work) -> Lanes:
    """Fill in each lane's first node and Lagrange's weights on the nodes from there. Gives the positions."""
    count = tables.values.shape[1]
    position = systematic_return(tables.positions, table, systematic, b) + tables.origins[table]
    position = minimum(maximum(position, 0.0), count - 1.0)
    first = minimum(maximum(floor(position) - (TAPS // 2 - 1), 0.0), count - TAPS)
    store(work.nodes, 0, word(first) + table * count)
    offset, product = position - first, single(1.0)
    for tap in range(TAPS):
        store(work.taps, tap, product * _TAP_SCALES[tap])
        product *= offset - tap
    product = single(1.0)
    for tap in range(TAPS - 1, -1, -1):
        store(work.taps, tap, load(work.taps, tap) * product)
        product *= offset - tap
    return position


@inline
def _add_tables(tables: Tables, systematic: Floats, b: int, work: Work) -> None:
    logs = work.logs.reshape(2 * SMALL_COLUMNS, WIDTH)
    for lane in range(WIDTH):
        for row in range(2 * SMALL_COLUMNS):
            work.by_lane[lane, row] = 0.0
    for table in range(len(tables.values)):
        locate(tables, table, systematic, b, work)
        for lane in range(WIDTH):
            total, first = load_columns(work.by_lane, lane), np.int64(work.nodes[lane])
            for tap in range(TAPS):
                total += load_columns(tables.values, first + tap) * work.taps[tap, lane]
            store_columns(work.by_lane, lane, total)
    for lane in range(WIDTH):
        for row in range(2 * SMALL_COLUMNS):
            logs[row, lane] += work.by_lane[lane, row]


@inline
def _expanded(weights: Floats, logs: Floats) -> Complex:
    re, im = double(0.0), double(0.0)
    for row in range(2 * SMALL_COLUMNS):
        value: Lanes = load(logs, row)
        re, im = re + value * weights[0, row], im + value * weights[1, row]
    return re, im


@outline
def conditional_transform(book: Book, group: int, systematic: Floats, b: int, work: Work) -> None:
    """Fill `work.phi` for one group's units, and all the tables."""
    if len(book.expansion):
        _sum_logs(book.small, group, systematic, b, work)
        if len(book.tables.values):
            _add_tables(book.tables, systematic, b, work)
    for column in range(len(book.shift)):
        value = exp(_expanded(book.expansion[column], work.logs)) if len(book.expansion) else (double(1.0), double(0.0))
        keep(work.phi, column, times(value, (book.shift[column].real, book.shift[column].imag)))
    large = book.large
    for chunk in large.chunks[large.first_chunk[group] : large.first_chunk[group + 1]]:
        fill_chances(large, chunk, systematic, b, work.chances)
        for column in range(len(book.shift)):
            product = _product(large, chunk, column, work.chances)
            if chunk.count > 1.0:
                product = power(product, int(chunk.count))
            keep(work.phi, column, times(get(work.phi, column), product))


@kernel
def add_transforms(
    book: Book, group: int, systematic: Floats, weights: Floats, places: Ints, work: Work, out: Floats
) -> None:
    """Add weights[block] · φ at each block's points to out[s, part, places[block]]."""
    for b in range(len(systematic)):
        conditional_transform(book, group, systematic, b, work)
        weight = load(weights, b)
        for row in range(2 * len(book.shift)):
            at = row * out.shape[2] + places[b]
            store(out, at, load(out, at) + load(work.phi, row) * weight)
