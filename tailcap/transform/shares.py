"""Gathering each piece's part in some figures, point by point. `kernels.shares` has the formula."""

from typing import NamedTuple

import numpy as np

from tailcap.arrays import Complexes, Floats, Ints
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.products import SMALL_COLUMNS
from tailcap.kernels.shares import COARSE_STRIDE, REPLICATES, TILE, Figures, Scratch, add_shares, add_table_shares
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
    by_piece: Floats  # [piece, figure, replicate]
    mass: Floats  # [figure, replicate]: the figures themselves


class Shares:
    """At one value of the outer variable. Each thread has its own, and they are added in a fixed order."""

    def __init__(self, conditional: Conditional, node: Node, wanted: Wanted) -> None:
        self._conditional, self._node, self._wanted, self._given = conditional, node, wanted, conditional.given(node)
        given, count, nodes = self._given, len(wanted.weights), conditional.table_count * conditional.node_count
        self._probes = (
            conditional.large.probes(given.book.large.psi, given.large_slopes, count, wanted.replicates),
            conditional.small.probes(given.book.small.psi, given.small_slopes, count, wanted.replicates),
        )
        at_nodes = work_space(nodes * wanted.figures * 2 * SMALL_COLUMNS // WIDTH, dtype=np.float32)
        coarse_nodes = conditional.node_count // COARSE_STRIDE
        self._figures = Figures(
            wanted.weights,
            wanted.negligible,
            conditional.interpolation.of_ratios if len(given.book.expansion) else given.book.expansion,
            work_space(count),
            at_nodes.reshape(nodes, wanted.figures, 2 * SMALL_COLUMNS),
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
            work_space(wanted.figures * 2 * SMALL_COLUMNS, dtype=np.float32).reshape(WIDTH, wanted.figures, -1),
            work_space(count),
        )

    def add(self, group: int, systematic: Floats, weights: Floats, places: Ints, outside: Floats) -> None:
        book, figures = self._given.book, self._figures
        add_shares(book, self._probes, figures, group, systematic, weights, places, outside, self._work, self._scratch)

    def _sums(self) -> list[Floats]:
        figures = self._figures
        return [self._probes[0].parts, self._probes[1].parts, figures.mass, figures.at_nodes, figures.by_replicate]

    def absorb(self, other: "Shares") -> None:
        for ours, theirs in zip(self._sums(), other._sums(), strict=True):
            ours += theirs

    def parts(self) -> Parts:
        conditional, (large, small) = self._conditional, self._probes
        if conditional.table_count:
            small.parts[:, : self._wanted.figures] += self._from_tables()
        by_piece = np.zeros((len(conditional.book.units.lgd), *large.parts.shape[1:]))
        for layout, probes in ((conditional.large, large), (conditional.small, small)):
            by_piece[layout.pieces] = layout.parts_of_pieces(probes.parts, self._node.rate)
        return Parts(
            by_piece, self._figures.mass.reshape(len(self._wanted.weights), -1, self._wanted.replicates).sum(axis=1)
        )

    def _from_tables(self) -> Floats:
        """The totals are exact. Their scatter between replicates is that of the mean loss times the figure's weight."""
        tables, figures, nodes = self._conditional.table_count, self._wanted.figures, self._given.table_nodes
        at_nodes = self._figures.at_nodes.reshape(tables, -1, WIDTH, figures, SMALL_COLUMNS, 2)
        totals = self._table_parts(nodes, at_nodes.transpose(0, 1, 4, 3, 5, 2))

        sums = self._figures.by_replicate
        blocks = -(-sums.shape[1] // WIDTH)
        coarse = nodes.swapaxes(0, 1).reshape(nodes.shape[1], -1)[:, ::COARSE_STRIDE]
        coarse = np.pad(coarse, ((0, 0), (0, blocks * WIDTH - sums.shape[1])), "edge").reshape(-1, blocks, WIDTH)
        weights = np.zeros((tables, blocks * WIDTH, 1, (figures - 1) * REPLICATES, 2), np.float32)
        weights[:, : sums.shape[1], 0, :, 0] = sums.reshape(*sums.shape[:2], -1)
        weights = np.moveaxis(weights.reshape(tables, blocks, WIDTH, 1, -1, 2), 2, -1)
        rough = self._table_parts(np.ascontiguousarray(coarse.swapaxes(0, 1)), weights).reshape(
            -1, figures - 1, REPLICATES
        )
        parts = np.repeat(totals / REPLICATES, REPLICATES, axis=2)
        parts[:, 1:] += rough - rough.mean(axis=2, keepdims=True)
        return parts

    def _table_parts(self, nodes: Floats, multipliers: Floats) -> Floats:
        probes = self._probes[1]._replace(parts=np.zeros((len(self._probes[1].row), multipliers.shape[3], 1)))
        aligned = work_space(*multipliers.shape[:-1])
        aligned[:] = multipliers
        first = self._conditional.first_table
        add_table_shares(self._given.tabled, probes, first, nodes, aligned, self._work, self._scratch)
        return probes.parts
