"""Each outcome's part in a figure of the transform, by dividing its factor out of φ.

Given y, a loss c that comes with chance p in the factor f has E[c · e^(sL)] = φ(s) · p · E[c · e^(sc)] / f(s). A figure
is Re Σ h(s) · φ(s), so the part of c in it is Re Σ h(s) · φ(s) · p · E[c · e^(sc)] / f(s). The products h · φ, called
multipliers here, are the same for every outcome. For small units they are gathered onto the few values of s that
the ratio is interpolated from, and for those in tables onto the tables' nodes too.
"""

from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints, Records
from tailcap.kernels.complex import get, keep, reciprocal, times
from tailcap.kernels.granular import add_class_sums
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    add_folded,
    any_lane,
    double,
    floor,
    lane_sum,
    load,
    minimum,
    rows_of,
    single,
    store,
    word,
)
from tailcap.kernels.products import (
    BRANCH,
    SMALL_COLUMNS,
    TAPS,
    UNIT,
    Book,
    Tier,
    Work,
    branch_at,
    conditional_transform,
    factor_at,
    fill_chances,
    locate,
)

TILE = SMALL_COLUMNS  # values of s taken at a time, so that their multipliers stay in the fastest cache
REPLICATES = WIDTH // 4
COARSE_STRIDE = 4  # nodes of a table to each at which the scatter between replicates is taken
_LEAST_MULTIPLIER = 1e-25  # smaller ones are dropped, as subnormal numbers are slow
_load_level, _store_level = rows_of(4 * SMALL_COLUMNS)
_load_parts, _store_parts = rows_of(2)


class Probes(NamedTuple):
    """The losses whose parts are wanted: for each term, some rows of E[c · e^(sc)]."""

    first: Ints  # by term
    row: Ints
    moments: Floats
    parts: Floats  # [probe, figure, replicate], added to. With one replicate the lanes are summed
    class_sums: Floats  # see `granular.add_class_sums`
    class_replicates: Floats


class Figures(NamedTuple):
    weights: Records  # [figure, s]: h. The first figure is the covariance, which has only the first s
    negligible: Floats  # by figure: a point that adds less to all the others is left out of their parts
    expansion: Floats  # like the book's, for the ratios of small units
    mass: Floats  # [figure, lane]: the figure itself, added to
    # The multipliers of the tables, added to. A level's two figures stand together, and fill whole cache lines.
    at_nodes: Floats  # [class and node, level, figure, column and part]
    covariance_at_nodes: Floats  # [class and node, part]
    by_replicate: Floats  # [class, coarse node, figure after the first, replicate]: `mass` there, added to


class Scratch(NamedTuple):
    large: Floats  # [s, figure, part]: multipliers of the real and the imaginary part of a ratio
    small: Floats
    unit: Floats  # [tile, part]: one over the unit's value
    branch: Floats  # the branch's share of it
    ratio: Floats
    part: Floats
    by_lane: Floats  # [lane, level, figure, column and part]
    covariance_by_lane: Floats  # [lane, part]
    mass: Floats  # [figure, lane]
    by_order: Floats


@inline
def _add_part(parts: Floats, probe: int, figure: int, value: Lanes) -> None:
    if parts.shape[2] == 1:
        parts[probe, figure, 0] += lane_sum(value)
    else:
        add_folded(parts, probe * parts.shape[1] + figure, value)


@outline
def _invert_unit(tier: Tier, start: int, t: int, first: int, size: int, chances: Floats, out: Floats) -> None:
    for place in range(size):
        total, last = (double(0.0), double(0.0)), t - 1
        while last < t or tier.terms[last].closes != UNIT:
            branch, last = branch_at(tier, start, last + 1, first + place, chances)
            total = total[0] + branch[0], total[1] + branch[1]
        keep(out, place, reciprocal(total))


@outline
def _add_parts(
    tier: Tier, probes: Probes, chunk: Any, first: int, size: int,
    multipliers: Floats, narrow: int, wanted: int, chances: Floats, scratch: Scratch,
) -> None:  # fmt: skip
    """For one chunk, at `size` values of s from the `first`."""
    t, opens, branched = chunk.first, UNIT, False
    while t < chunk.end:
        if opens == UNIT:
            last = t
            while tier.terms[last].closes < BRANCH:
                last += 1
            branched = tier.terms[last].closes == BRANCH
            if branched:
                _invert_unit(tier, chunk.first, t, first, size, chances, scratch.unit)
        for place in range(size):
            if branched and opens >= BRANCH:
                branch = branch_at(tier, chunk.first, t, first + place, chances)[0]
                keep(scratch.branch, place, times(branch, get(scratch.unit, place)))
            factor, last = factor_at(tier, chunk.first, t, first + place, chances)
            ratio = reciprocal(factor)
            keep(scratch.ratio, place, times(ratio, get(scratch.branch, place)) if branched else ratio)
        for term in range(t, last + 1):
            for probe in range(probes.first[term], probes.first[term + 1]):
                for place in range(size):
                    moments = probes.moments[first + place, :, probes.row[probe]]
                    keep(scratch.part, place, times(get(scratch.ratio, place), (moments[0], moments[1])))
                for figure in range(narrow if first else 0, wanted):
                    total = double(0.0)
                    for place in range(1 if figure < narrow else size):
                        part = get(scratch.part, place)
                        by = get(multipliers, (first + place) * multipliers.shape[1] + figure)
                        total = total + part[0] * by[0] + part[1] * by[1]
                    _add_part(probes.parts, probe, figure, total * load(chances, 2 * (term - chunk.first)))
        t, opens = last + 1, tier.terms[last].closes


@outline
def _add_group(
    tier: Tier, probes: Probes, group: int, systematic: Floats, b: int,
    multipliers: Floats, narrow: int, wanted: int, work: Work, scratch: Scratch,
) -> None:  # fmt: skip
    """For the first `wanted` figures, of which the first `narrow` have multipliers in the first column alone."""
    columns, sums = len(multipliers) if wanted > narrow else 1, probes.class_sums
    if len(sums):
        figures, replicates = min(wanted, sums.shape[1]), probes.class_replicates
        add_class_sums(
            tier.granular,
            tier.loadings,
            group,
            systematic,
            b,
            multipliers[:columns],
            figures,
            scratch.by_order,
            sums,
            replicates,
        )
    for chunk in tier.chunks[tier.first_chunk[group] : tier.first_chunk[group + 1]]:
        fill_chances(tier, chunk, systematic, b, work.chances)
        for first in range(0, columns, TILE):
            size = min(TILE, columns - first)
            _add_parts(tier, probes, chunk, first, size, multipliers, narrow, wanted, work.chances, scratch)


@outline
def _gather(figures: Figures, wanted: int, scratch: Scratch) -> None:
    """From the multipliers at every s to those at the small units' own."""
    count = len(figures.weights)
    for figure in range(wanted):
        for small in range(SMALL_COLUMNS):
            re, im = double(0.0), double(0.0)
            for column in range(len(figures.expansion)):
                if figures.weights[figure, column] != 0:
                    by, weights = get(scratch.large, column * count + figure), figures.expansion[column]
                    re = re + by[0] * weights[0, 2 * small] + by[1] * weights[1, 2 * small]
                    im = im + by[0] * weights[0, 2 * small + 1] + by[1] * weights[1, 2 * small + 1]
            keep(scratch.small, small * count + figure, (re, im))


@inline
def _normal_or_zero(value: float) -> float:
    return value if abs(value) > _LEAST_MULTIPLIER else 0.0


@outline
def _scatter(
    book: Book, figures: Figures, levels: int, systematic: Floats, b: int, work: Work, scratch: Scratch
) -> None:
    """The transpose of reading the tables, for the covariance and the first `levels`."""
    stride, coarse_nodes = figures.at_nodes.shape[1], figures.by_replicate.shape[1]
    covariance, at_nodes = figures.covariance_at_nodes, figures.at_nodes
    for lane in range(WIDTH):
        for part in range(2):
            scratch.covariance_by_lane[lane, part] = _normal_or_zero(scratch.small[0, 0, part, lane])
        for figure in range(2 * levels):
            for row in range(2 * SMALL_COLUMNS):
                value = _normal_or_zero(scratch.small[row >> 1, 1 + figure, row & 1, lane])
                scratch.by_lane[lane, figure >> 1, figure & 1, row] = value
    for table in range(len(book.tables.values)):
        coarse = locate(book.tables, table, systematic, b, work) * (1.0 / COARSE_STRIDE)
        for lane in range(WIDTH):
            first, parts = np.int64(work.nodes[lane]), _load_parts(scratch.covariance_by_lane, lane)
            for tap in range(TAPS):
                _store_parts(
                    covariance, first + tap, _load_parts(covariance, first + tap) + parts * work.taps[tap, lane]
                )
            for level in range(levels):
                by = _load_level(scratch.by_lane, lane * stride + level)
                for tap in range(TAPS):
                    row = (first + tap) * stride + level
                    _store_level(at_nodes, row, _load_level(at_nodes, row) + by * work.taps[tap, lane])
        below = minimum(floor(coarse), coarse_nodes - 2.0)
        store(work.nodes, 0, word(below))
        for figure in range(1, 1 + 2 * levels):
            mass, sums = single(load(scratch.mass, figure)), figures.by_replicate[table, :, figure - 1]
            store(work.taps, 0, mass * (below + 1.0 - coarse))
            store(work.taps, 1, mass * (coarse - below))
            for lane in range(WIDTH):
                node, replicate = work.nodes[lane], np.uint32(lane & (REPLICATES - 1))
                sums[node, replicate] += work.taps[0, lane]
                sums[node + np.uint32(1), replicate] += work.taps[1, lane]


@kernel
def add_shares(
    book: Book,
    probes: tuple[Probes, Probes],
    figures: Figures,
    group: int,
    systematic: Floats,
    weights: Floats,
    places: Ints,
    outside: Floats,
    work: Work,
    scratch: Scratch,
) -> None:
    """The parts of one group's large and small units, at weighted points.

    outside[s, part, places[block]] multiplies φ for the rest of the book. It has no rows if the group is the whole.
    """
    count, columns = figures.weights.shape
    for b in range(len(systematic)):
        conditional_transform(book, group, systematic, b, work)
        weight = load(weights, b)
        for figure in range(count):
            store(scratch.mass, figure, 0.0)
        for column in range(columns):
            phi = get(work.phi, column)
            phi = phi[0] * weight, phi[1] * weight
            if len(outside):
                at = 2 * column * outside.shape[2] + places[b]
                phi = times(phi, (load(outside, at), load(outside, at + outside.shape[2])))
            for figure in range(count):
                re, im = times(phi, (figures.weights[figure, column].real, figures.weights[figure, column].imag))
                keep(scratch.large, column * count + figure, (re, -im))
                store(scratch.mass, figure, load(scratch.mass, figure) + re)
        in_tail = False
        for figure in range(count):
            store(figures.mass, figure, load(figures.mass, figure) + load(scratch.mass, figure))
            in_tail |= figure > 0 and any_lane(absolute(load(scratch.mass, figure)) >= figures.negligible[figure])
        # No part is larger than its figure, so points far from the tail count only for the covariance.
        wanted = count if in_tail else 1
        _add_group(book.large, probes[0], group, systematic, b, scratch.large, 1, wanted, work, scratch)
        if len(book.expansion):
            _gather(figures, wanted, scratch)
            _add_group(book.small, probes[1], group, systematic, b, scratch.small, 1, wanted, work, scratch)
            _scatter(book, figures, figures.at_nodes.shape[1] if in_tail else 0, systematic, b, work, scratch)


@kernel
def add_table_shares(
    tier: Tier, probes: Probes, first: int, nodes: Floats, multipliers: Floats, work: Work, scratch: Scratch
) -> None:
    """The parts of the units in tables, from multipliers[class, block of nodes, column, figure, part, lane]."""
    wanted = multipliers.shape[3]
    for table in range(len(multipliers)):
        for b in range(len(nodes)):
            _add_group(tier, probes, first + table, nodes, b, multipliers[table, b], 0, wanted, work, scratch)
