"""The average of φ over one or two factors, or over sectors that are independent given a common one:

    φ(s) = E_v E_g Π_sectors E_e φ_sector(s | v, g, e).

Each expectation is a trapezoid rule, which converges geometrically on these analytic integrands. Leaving out every
other node of an axis gives the rule of twice the step, and the difference is taken as that axis's error.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from tailcap.arrays import Complexes, Floats, Ints
from tailcap.kernels import systematic as rows
from tailcap.kernels.lanes import WIDTH
from tailcap.models.base import kernel_loadings, work_space
from tailcap.parallel import in_order, split
from tailcap.transform.average import Average, Coefficients, LegParts
from tailcap.transform.book import OUTER, Node, TransformBook, trapezoid
from tailcap.transform.conditional import Conditional, Given
from tailcap.transform.contour import Contour
from tailcap.transform.sectors import Sectors
from tailcap.transform.shares import NOTHING_OUTSIDE, Parts, Shares, Wanted

COMMON, SECTOR, OWN = "common_factor", "sector_factors", "second_factor"
_MOST_CELLS = 2**23  # of (node, s) in one array: 128 MiB
_TASKS = 8  # that the sectors are cut into for threads
# Modelled seconds: an outer node, a call, a multiply-add of a matrix product, and a pass over a complex number.
_NODE, _CALL, _FLOP, _PASS = 150e-6, 60e-6, 0.03e-9, 1.5e-9
_NODE_FOR_THREADS = 4 * _NODE  # a briefer one is mostly Python's work, for which threads only wait on each other


def first_nodes(book: TransformBook, sectors: Sectors) -> dict[str, int]:
    """The axes that a book has, each with the nodes to start from. An axis along the lanes takes whole blocks."""
    loose = ~sectors.is_aligned
    axes = {
        OUTER: 32 * len(book.outer_axes),
        COMMON: WIDTH if loose.any() else 48 * bool(sectors.tie.any()),
        SECTOR: WIDTH * bool(sectors.is_aligned.any()),
        OWN: 32 * bool(loose.any() and (len(loose) > 1 or sectors.loadings[:, 3].any())),
    }
    return {axis: count for axis, count in axes.items() if count}


def node_multiple(axis: str, sectors: Sectors) -> int:
    return WIDTH if axis == SECTOR or (axis == COMMON and not sectors.is_aligned.all()) else 2


class Quadrature(Average):
    def __init__(
        self,
        book: TransformBook,
        contour: Contour,
        nodes: dict[str, int],
        reach: float,
        sectors: Sectors,
        fineness: int,
    ) -> None:
        super().__init__(book, contour, nodes, reach)
        self._sectors, self._axes = sectors, list(nodes)
        self.conditional = Conditional(
            book, contour, kernel_loadings(csr_array(sectors.loadings)), sectors, fineness=fineness
        )
        self._count = self.conditional.first_table
        self._g, self._g_weights = trapezoid(nodes.get(COMMON, 1), reach)
        self._e, self._e_weights = trapezoid(nodes.get(OWN, 1), reach)
        z = trapezoid(nodes.get(SECTOR, WIDTH), reach)[0]
        self._z = np.concatenate([z[0::2], z[1::2]])

    @cached_property
    def cost(self) -> float:
        columns, aligned = len(self.contour.s), self._sectors.is_aligned[: self._count]
        if columns * max(len(self._g), len(self._z) * bool(aligned.any())) > _MOST_CELLS:
            return np.inf
        share, cells = float(aligned.mean()), columns * len(self._g)
        points = share * len(self._z) + (1 - share) * len(self._g) * len(self._e)
        per_sector = _CALL + cells * (_PASS * (4 if self._count > 1 else 1) + share * 2 * len(self._z) * _FLOP)
        return len(self.outer) * (
            self.conditional.point_cost(slice(0, self._count)) * points + self._count * per_sector + _NODE
        )

    def _points(self, node: Node, aligned: bool) -> tuple[Floats, Floats, Ints]:
        """Systematic states, weights and places. Sums over even and odd nodes of the own factor are kept apart."""
        lanes = (self._z if aligned else self._g).reshape(-1, WIDTH)
        turns = 1 if aligned else len(self._e)
        systematic = np.zeros((turns, len(lanes), rows.FACTORS + 4, WIDTH), np.float32)
        systematic[:, :, rows.SHOCK] = node.shock
        systematic[:, :, rows.FACTORS], systematic[:, :, rows.FACTORS + 1] = 1, node.value
        systematic[:, :, rows.FACTORS + 2] = 0 if aligned else lanes
        systematic[:, :, rows.FACTORS + 3] = lanes if aligned else self._e[:, None, None]
        weights = np.repeat(np.ones(1) if aligned else self._e_weights, lanes.size).reshape(-1, WIDTH)
        places = np.arange(turns)[:, None] % 2 * len(lanes) + np.arange(len(lanes))
        return systematic.reshape(-1, rows.FACTORS + 4, WIDTH), weights, places.ravel()

    def _given_common(self, sector: int) -> Floats:
        """[g, z]: the law of an aligned sector's factor."""
        tie = self._sectors.tie[sector]
        weights = np.exp(-((self._z - tie * self._g[:, None]) ** 2) / (2 * (1 - tie**2)))
        law: Floats = weights / weights.sum(axis=1, keepdims=True)
        return law

    def _sums(self, given: Given, node: Node, sector: int) -> Floats:
        """[column and part, node]: φ of one sector."""
        systematic, weights, places = self._points(node, self._sectors.is_aligned[sector])
        out = work_space(len(self.contour.s), 2, places.max() + 1)
        self.conditional.add(given, sector, systematic, weights, places, out)
        return out.reshape(2 * len(self.contour.s), -1)

    def _halves(self, given: Given, node: Node, sector: int) -> tuple[Complexes, Complexes]:
        """[g, column]: one sector's φ given the common factor, from the even and the odd nodes of its own."""
        sums = self._sums(given, node, sector)
        even: Floats
        odd: Floats
        if self._sectors.is_aligned[sector]:
            law, half = self._given_common(sector), len(self._z) // 2
            even, odd = (law[:, part] @ sums[:, part].T for part in (slice(half), slice(half, None)))
        else:
            halves = np.ascontiguousarray(sums.T).reshape(-1, len(self._g), len(sums))
            even, odd = halves if len(halves) == 2 else (halves[0] / 2, halves[0] / 2)
        return even.view(complex), odd.view(complex)

    def _product(self, given: Given, node: Node, sectors: range) -> dict[str, Complexes]:
        """Over some sectors: in full under "", and by axis with that axis's odd nodes left out."""
        products = dict.fromkeys(["", *(axis for axis in (SECTOR, OWN) if axis in self._axes)], np.ones((), complex))
        for sector in sectors:
            even, odd = self._halves(given, node, sector)
            whole, own_axis = np.add(even, odd, out=odd), SECTOR if self._sectors.is_aligned[sector] else OWN
            products = {axis: total * (even + even if axis == own_axis else whole) for axis, total in products.items()}
        return products

    def _unshifted(self, node: Node) -> Given:
        """A product over sectors takes the certain loss once, and not in each."""
        given = self.conditional.given(node)
        return Given(given.book._replace(shift=np.ones_like(given.book.shift)), *list(vars(given).values())[1:])

    def _products(self, node: Node, threads: int) -> dict[str, Complexes]:
        parts = in_order(
            partial(self._product, self._unshifted(node), node), split(range(self._count), _TASKS), threads
        )
        products = next(parts)
        for part in parts:
            products = {axis: total * part[axis] for axis, total in products.items()}
        return products

    def _at(self, threads: int, node: Node) -> dict[str, Complexes]:
        """φ at one outer node under "", and by axis what leaving out its odd nodes adds."""
        alternating = self._g_weights * (1 - 2 * (np.arange(len(self._g)) % 2))
        if self._count == 1 and not self._sectors.is_aligned[0]:
            sums = self._sums(self.conditional.given(node), node, 0).reshape(-1, len(self._g))
            halves = (sums @ np.column_stack([self._g_weights, alternating])).reshape(len(self.contour.s), 2, -1, 2)
            phi = halves[:, 0] + 1j * halves[:, 1]
            return {"": phi[:, :, 0].sum(axis=1), COMMON: phi[:, :, 1].sum(axis=1), OWN: phi[:, 0, 0] - phi[:, -1, 0]}
        products, shift = self._products(node, threads), self.contour.shift(self.book.certain_loss(node.rate))
        found = {axis: self._g_weights @ product * shift for axis, product in products.items()}
        coarser = {axis: phi - found[""] for axis, phi in found.items() if axis}
        return found | coarser | {COMMON: alternating @ products[""] * shift}

    def coefficients(self, seed: int, blocks: range, threads: int) -> Coefficients:
        sums = {axis: np.zeros(len(self.contour.s), complex) for axis in ["", *self._axes]}
        threads = threads if self.cost + self.setup_cost > _NODE_FOR_THREADS * len(self.outer) else 1
        by_node = in_order(partial(self._at, threads if len(self.outer) == 1 else 1), self.outer, threads)
        for number, (node, found) in enumerate(zip(self.outer, by_node, strict=True)):
            found[OUTER] = found[""] * (1 - 2 * (number % 2))
            for axis, total in sums.items():
                total += node.weight * found[axis]
        return Coefficients(self.contour, sums.pop("")[:, None], {axis: phi[:, None] for axis, phi in sums.items()})

    def _outsides(self, node: Node) -> Iterator[Floats]:
        """For each sector, [column, part, block, lane]: the weight of each of its points times φ of all the others."""
        given, whole = self._unshifted(node), self._products(node, 1)[""] * self._g_weights[:, None]
        for sector in range(self._count):
            own = np.add(*self._halves(given, node, sector))
            others = (whole * np.conj(own) / (np.abs(own) ** 2 + 1e-300)).view(float)
            at_points = others.T @ self._given_common(sector) if self._sectors.is_aligned[sector] else others.T
            yield np.ascontiguousarray(at_points).reshape(len(self.contour.s), 2, -1, WIDTH)

    def _parts_at(self, wanted: Wanted, node: Node) -> tuple[Node, Parts]:
        shares = Shares(self.conditional, node, wanted)
        if self._count == 1 and not self._sectors.is_aligned[0]:
            systematic, weights, places = self._points(node, aligned=False)
            weights *= np.tile(self._g_weights.reshape(-1, WIDTH), (len(self._e), 1)) * node.weight
            shares.add(0, systematic, weights, places, NOTHING_OUTSIDE)
            return node, shares.parts()
        for sector, outside in enumerate(self._outsides(node)):
            systematic, weights, places = self._points(node, self._sectors.is_aligned[sector])
            shares.add(sector, systematic, weights * node.weight, places % outside.shape[2], outside)
        parts = shares.parts()
        return node, parts._replace(mass=parts.mass / self._count)  # every sector's pass counted it

    def parts(self, wanted: Wanted, seed: int, blocks: range, threads: int) -> LegParts:
        return self._over_outer(in_order(partial(self._parts_at, wanted), self.outer, threads))
