"""The average of φ over many factors, along parallel lines.

Write y = t·u + y⊥. A line draws y⊥ from scrambled Sobol points under a mixture of normal laws, and takes a trapezoid
rule in t with a random phase, which is unbiased at any step. Its points are close together where the conditional law
sweeps through the tail, and far apart elsewhere. The shock or the rate factor has a trapezoid rule of its own, whose
nodes all lines share, so that a table serves them all.
"""

import math
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from tailcap.arrays import Floats
from tailcap.kernels import systematic as rows
from tailcap.kernels.lanes import WIDTH
from tailcap.models.base import kernel_loadings, work_space
from tailcap.parallel import batches, in_order, split
from tailcap.sampling.normals import Normals, basis_from, choose, standard_normals
from tailcap.schema.plans import Lines, Normal
from tailcap.transform.average import Average, Coefficients, LegParts
from tailcap.transform.book import OUTER, Node, TransformBook
from tailcap.transform.conditional import Conditional
from tailcap.transform.contour import Contour
from tailcap.transform.shares import NOTHING_OUTSIDE, Parts, Shares, Wanted

_WIDE_STEP = 0.9  # on the normal density alone this errs by 10⁻¹⁰
_EASING = 1.0  # points over which the step changes; a sharper change would add noise
_TABLE_MARGIN = 1.0  # deviations past the reach, for lines that are drawn wide
_BATCH_BYTES = 2**20  # of systematic states at a time, which then stay in the cache
_DRAWING = 1.5e-9  # modelled seconds for one factor at one point
_SHARE_TASKS = 2  # each holds a copy of the tables' multipliers


class AlongLines(Average):
    def __init__(
        self, book: TransformBook, contour: Contour, nodes: dict[str, int], reach: float, lines: Lines, fineness: int
    ) -> None:
        super().__init__(book, contour, nodes, reach)
        model, self._lines = book.model, lines
        loadings, table_reach = kernel_loadings(model.terms.factors.patterns), reach + _TABLE_MARGIN
        self.conditional = Conditional(book, contour, loadings, None, table_reach, len(self.outer), fineness)
        fixed = len(book.outer_axes)
        leading = np.vstack([book.outer_axes, lines.direction, *lines.leading])[: model.dimensions]
        basis = basis_from(leading, model.dimensions)
        self.direction = basis[:, fixed] * np.copysign(1, basis[:, fixed] @ lines.direction)
        self._plane = basis[:, fixed + 1 :]
        self._across = Normals([self._in_plane(law) for law in lines.across])
        self._shares = np.array(lines.shares) / sum(lines.shares)

        self._dense = math.ceil((lines.dense_to - lines.dense_from) / lines.step)
        before, after = reach + lines.dense_from, reach - lines.dense_from - self._dense * lines.step
        self._first, end = -math.ceil(before / _WIDE_STEP), self._dense + math.ceil(max(after, 0) / _WIDE_STEP)
        self.points = end - self._first
        self._batch = max(_BATCH_BYTES // (4 * WIDTH * self.points * (rows.FACTORS + model.factor_count)), 1)

    def _in_plane(self, law: Normal) -> Normal:
        axes = np.array(law.axes).reshape(-1, len(self._plane)) @ self._plane
        return Normal.at(np.array(law.mean) @ self._plane, axes, np.array(law.deviations))

    @cached_property
    def cost(self) -> float:
        point = self.conditional.point_cost(slice(0, 1)) + _DRAWING * self.book.model.factor_count
        return WIDTH * self.points * len(self.outer) * point

    def weights_across(self, y: Floats) -> Floats:
        """dP/dQ of the lines through these points."""
        weights: Floats = 1 / (self._shares @ self._across.ratios(self._plane.T @ y))
        return weights

    def _drawn(self, seed: int, blocks: range, replicates: int = WIDTH) -> tuple[Floats, Floats]:
        """With fewer replicates, each takes several lanes, and so a longer and more even run of Sobol points."""
        turns, size = WIDTH // replicates, self._plane.shape[1] + 2
        standard = standard_normals(seed, range(turns * blocks.start, turns * blocks.stop), size, quasi=True)
        standard = standard.reshape(size, -1, WIDTH)[:, :, :replicates].reshape(size, -1)
        law = choose(self._shares, standard[0] if len(self._shares) > 1 else standard[-1])
        # The phase takes the best coordinate if there is no law to choose, and else the next.
        phase, placed = (standard[1], standard[2:]) if len(self._shares) > 1 else (standard[0], standard[1:-1])
        y = self._plane @ self._across.draw(law, placed)
        return self._along(y, ndtr(phase), self.weights_across(y))

    def _along(self, y: Floats, phase: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The systematic states and weights of the lines through y, with a block for each point of each block."""
        lines, model, extra = self._lines, self.book.model, _WIDE_STEP - self._lines.step
        u = phase.reshape(-1, 1, WIDTH) + np.arange(self._first, self._first + self.points)[:, None]
        early, late = 1 + np.exp(-u / _EASING), 1 + np.exp((u - self._dense) / _EASING)
        t = lines.dense_from + lines.step * u + extra * _EASING * np.log(late / early)
        steps = lines.step + extra * (2 - 1 / early - 1 / late)
        weights = np.exp(-(t**2) / 2) * steps * (weight.reshape(-1, 1, WIDTH) / math.sqrt(2 * math.pi))
        slope = np.zeros((rows.FACTORS + model.factor_count, 1), np.float32)
        slope[rows.FACTORS :, 0] = self.direction[: model.factor_count] @ model.terms.factors.space.root
        systematic = t.astype(np.float32)[:, :, None] * slope
        systematic += model.systematic(y)[:, None]
        return systematic.reshape(-1, len(slope), WIDTH), weights.reshape(-1, WIDTH)

    def _at(self, systematic: Floats, node: Node) -> Floats:
        if len(self.outer) == 1:
            return systematic
        model, moved = self.book.model, np.zeros((systematic.shape[1], 1), np.float32)
        moved[rows.FACTORS :, 0] = (
            node.value * self.book.outer_axes[0, : model.factor_count] @ model.terms.factors.space.root
        )
        at_node: Floats = systematic + moved
        at_node[:, rows.SHOCK] = node.shock
        return at_node

    @property
    def tally_shape(self) -> tuple[int, int, int]:
        """By lane, for each column and part: the sums over even and odd outer nodes."""
        return len(self.contour.s), 2, min(len(self.outer), 2)

    def prepare(self, threads: int) -> None:
        """Build every table now, so that threads that then draw lines do not each build them."""
        list(in_order(self.conditional.given, self.outer, threads))

    def _add(self, systematic: Floats, weights: Floats, out: Floats) -> None:
        for number, node in enumerate(self.outer):
            places, given = np.full(len(weights), number % 2), self.conditional.given(node)
            self.conditional.add(given, 0, self._at(systematic, node), weights * node.weight, places, out)

    def tally(self, seed: int, blocks: range) -> Floats:
        out = work_space(*self.tally_shape)
        for batch in batches(blocks, self._batch):
            self._add(*self._drawn(seed, batch), out)
        return out.ravel()

    def read(self, tally: Floats, blocks: int) -> Coefficients:
        sums = tally.reshape(*self.tally_shape, WIDTH) / blocks
        phi = sums[:, 0] + 1j * sums[:, 1]
        return Coefficients(self.contour, phi.sum(axis=1), {OUTER: phi[:, 0] - phi[:, 1]} if phi.shape[1] > 1 else {})

    def coefficients(self, seed: int, blocks: range, threads: int) -> Coefficients:
        self.prepare(threads)
        return self.read(
            np.sum(list(in_order(partial(self.tally, seed), batches(blocks, 1), threads)), axis=0), len(blocks)
        )

    def through(self, y: Floats) -> Coefficients:
        """φ given each of 64 lines, which pass through these points."""
        out = work_space(*self.tally_shape)
        self._add(*self._along(self._plane @ (self._plane.T @ y), np.linspace(0, 1, WIDTH), np.ones(WIDTH)), out)
        return self.read(out.ravel(), 1)

    def _shares_of(self, wanted: Wanted, seed: int, node: Node, blocks: range) -> Shares:
        shares = Shares(self.conditional, node, wanted)
        for batch in batches(blocks, self._batch):
            systematic, weights = self._drawn(seed, batch, wanted.replicates)
            places = np.zeros(len(weights), np.int64)
            shares.add(0, self._at(systematic, node), weights * node.weight, places, NOTHING_OUTSIDE)
        return shares

    def parts(self, wanted: Wanted, seed: int, blocks: range, threads: int) -> LegParts:
        def at(node: Node) -> tuple[Node, Parts]:
            tasks = split(blocks, _SHARE_TASKS if len(self.outer) == 1 else 1)
            total, *others = in_order(partial(self._shares_of, wanted, seed, node), tasks, threads)
            for other in others:
                total.absorb(other)
            return node, total.parts()

        return self._over_outer(in_order(at, self.outer, threads))
