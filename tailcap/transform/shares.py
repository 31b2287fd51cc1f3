"""Gathering each piece's part in some figures, point by point. `kernels.shares` has the formula."""

from typing import NamedTuple

import numpy as np

from tailcap.arrays import Complexes, Floats, Ints
from tailcap.kernels.granular import NUMBERS, ORDERS
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.products import SMALL_COLUMNS
from tailcap.kernels.shares import (
    COARSE_STRIDE,
    REPLICATES,
    TILE,
    Figures,
    Probes,
    Scratch,
    add_shares,
    add_table_shares,
)
from tailcap.models.base import work_space
from tailcap.transform.book import Node
from tailcap.transform.conditional import Conditional

NOTHING_OUTSIDE = np.zeros((0, 2, 1, WIDTH))


class Wanted(NamedTuple):
    weights: Complexes  # [figure, column], scaled to suit float32
    negligible: Floats  # see `kernels.shares.Figures`
    figures: int  # those past this many measure the filter's error, which names small enough for a table do not feel
    replicates: int  # 1 or 16


class Parts(NamedTuple):
    """Sums that add up over points, and over the values of the outer variable."""

    by_piece: Floats  # [piece, figure, replicate]
    mass: Floats  # [figure, replicate]: the figures themselves
    by_class: Floats  # [class, figure, number], for granular names
    class_replicates: Floats  # [class, figure, replicate]: the first number's sum in each replicate


class Shares:
    """At one value of the outer variable. Each thread has its own, and they are added in a fixed order."""

    def __init__(self, conditional: Conditional, node: Node, wanted: Wanted) -> None:
        self._conditional, self._node, self._wanted, self._given = conditional, node, wanted, conditional.given(node)
        given, count, nodes = self._given, len(wanted.weights), conditional.table_count * conditional.node_count
        small = conditional.small.probes(given.book.small.psi, given.small_slopes, count, wanted.replicates)
        classes = len(conditional.class_order)
        by_replicate = np.zeros((classes * (wanted.replicates > 1), wanted.figures, REPLICATES))
        self._probes = (
            conditional.large.probes(given.book.large.psi, given.large_slopes, count, wanted.replicates),
            small._replace(class_sums=np.zeros((classes, wanted.figures, NUMBERS)), class_replicates=by_replicate),
        )
        by_level = (wanted.figures // 2, 2, 2 * SMALL_COLUMNS)
        coarse_nodes = conditional.node_count // COARSE_STRIDE
        self._figures = Figures(
            wanted.weights,
            wanted.negligible,
            conditional.interpolation.of_ratios if len(given.book.expansion) else given.book.expansion,
            work_space(count),
            work_space(nodes // WIDTH, *by_level, dtype=np.float32).reshape(nodes, *by_level),
            np.zeros((nodes, 2), np.float32),
            np.zeros((conditional.table_count, coarse_nodes, wanted.figures - 1, REPLICATES), np.float32),
        )
        self._work = conditional.work()
        unit, branch, ratio, part = work_space(4, TILE, 2)
        self._scratch = Scratch(
            work_space(len(conditional.contour.s), count, 2),
            work_space(SMALL_COLUMNS, count, 2),
            unit,
            branch,
            ratio,
            part,
            work_space(*by_level, dtype=np.float32).reshape(WIDTH, *by_level),
            np.zeros((WIDTH, 2), np.float32),
            work_space(count),
            work_space(wanted.figures * REPLICATES, ORDERS),
        )

    def add(self, group: int, systematic: Floats, weights: Floats, places: Ints, outside: Floats) -> None:
        book, figures = self._given.book, self._figures
        add_shares(book, self._probes, figures, group, systematic, weights, places, outside, self._work, self._scratch)

    def _sums(self) -> list[Floats]:
        (large, small), figures = self._probes, self._figures
        by_name = [large.parts, small.parts, small.class_sums, small.class_replicates]
        return [*by_name, figures.mass, figures.at_nodes, figures.covariance_at_nodes, figures.by_replicate]

    def absorb(self, other: "Shares") -> None:
        for ours, theirs in zip(self._sums(), other._sums(), strict=True):
            ours += theirs

    def parts(self) -> Parts:
        conditional, (large, small) = self._conditional, self._probes
        if conditional.table_count:
            self._add_from_tables(small)
        by_piece = np.zeros((len(conditional.units.lgd), *large.parts.shape[1:]))
        for layout, probes in ((conditional.large, large), (conditional.small, small)):
            by_piece[layout.pieces] = layout.parts_of_pieces(probes.parts, self._node.rate)
        mass = self._figures.mass.reshape(len(self._wanted.weights), -1, self._wanted.replicates).sum(axis=1)
        back = np.argsort(conditional.class_order)
        replicates = small.class_replicates[back[: len(small.class_replicates)]]
        if conditional.chosen.nodes and len(replicates):  # a class errs as all its nodes do together
            by_node = replicates.reshape(len(conditional.classes.nodes), -1, *replicates.shape[1:])
            by_node[:] = by_node.sum(axis=0)
        return Parts(by_piece, mass, small.class_sums[back], replicates)

    def _add_from_tables(self, small: Probes) -> None:
        """The totals are exact. Their scatter between replicates is that of the mean loss times the figure's weight."""
        tables, figures, nodes = self._conditional.table_count, self._wanted.figures, self._given.table_nodes
        at_nodes = np.zeros((tables, len(nodes), WIDTH, figures, SMALL_COLUMNS, 2), np.float32)
        at_nodes[:, :, :, 0, 0] = self._figures.covariance_at_nodes.reshape(tables, -1, WIDTH, 2)
        at_nodes[:, :, :, 1:] = self._figures.at_nodes.reshape(*at_nodes.shape[:3], -1, SMALL_COLUMNS, 2)
        totals = self._table_parts(nodes, at_nodes.transpose(0, 1, 4, 3, 5, 2))
        small.parts[:, :figures] += totals.parts / REPLICATES
        small.class_sums[:] += totals.class_sums
        small.class_replicates[:] += totals.class_sums[:, :, :1] / REPLICATES

        sums = self._figures.by_replicate
        blocks = -(-sums.shape[1] // WIDTH)
        coarse = nodes.swapaxes(0, 1).reshape(nodes.shape[1], -1)[:, ::COARSE_STRIDE]
        coarse = np.pad(coarse, ((0, 0), (0, blocks * WIDTH - sums.shape[1])), "edge").reshape(-1, blocks, WIDTH)
        weights = np.zeros((tables, blocks * WIDTH, 1, (figures - 1) * REPLICATES, 2), np.float32)
        weights[:, : sums.shape[1], 0, :, 0] = sums.reshape(*sums.shape[:2], -1)
        weights = np.moveaxis(weights.reshape(tables, blocks, WIDTH, 1, -1, 2), 2, -1)
        rough = self._table_parts(np.ascontiguousarray(coarse.swapaxes(0, 1)), weights)
        for sum_, found in ((small.parts, rough.parts), (small.class_replicates, rough.class_sums[:, :, 0])):
            found = found.reshape(-1, figures - 1, REPLICATES)
            sum_[:, 1:figures] += found - found.mean(axis=2, keepdims=True)

    def _table_parts(self, nodes: Floats, multipliers: Floats) -> Probes:
        small, figures = self._probes[1], multipliers.shape[3]
        parts, sums = np.zeros((len(small.row), figures, 1)), np.zeros((len(small.class_sums), figures, NUMBERS))
        probes = small._replace(parts=parts, class_sums=sums, class_replicates=small.class_replicates[:0])
        aligned = work_space(*multipliers.shape[:-1])
        aligned[:] = multipliers
        first = self._conditional.first_table
        add_table_shares(self._given.tabled, probes, first, nodes, aligned, self._work, self._scratch)
        return probes
