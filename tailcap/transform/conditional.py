"""φ(s | y) for one book on one contour: which units are large, small or in tables, and the kernels' view of them."""

import math
from dataclasses import dataclass
from threading import Lock, local

import numpy as np
from scipy.sparse import csr_array, diags_array

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.kernels import systematic as rows
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.products import SMALL_COLUMNS, TAPS, Book, Tables, Tier, Work, add_transforms, fill_tables
from tailcap.kernels.systematic import Loadings
from tailcap.models.base import kernel_loadings, work_space
from tailcap.transform.book import Node, TransformBook
from tailcap.transform.contour import Contour
from tailcap.transform.interpolation import SMALL_PHASE, Interpolation
from tailcap.transform.sectors import Sectors
from tailcap.transform.tiers import Layout

# Modelled nanoseconds at one point: for a term at one s in a simple or flat chunk and in another, a term's chance, a
# logarithm, a step of a power, an s of the expansion, an s at all, and a table.
_SIMPLE, _GENERAL, _CHANCE, _LOG, _SQUARING, _EXPANSION, _COLUMN, _TABLE = 0.13, 0.4, 0.5, 1.3, 0.2, 2.0, 0.5, 6.0
_CACHED_COLUMNS, _UNCACHED = 1024, 6.0  # past so many, each pass over φ comes from memory and is this much slower
_CLASS = 1.1  # for a class of granular names
_NODE = 0.06  # for each further term of a run over the nodes of a return, at one s
_OUTCOME, _BETA = 2.0, 12.0  # and for ψ of one outcome at one s

# A table's step, times the slope of the steepest default score in it. Eight taps then err by about 10⁻⁶ in a PD.
_TABLE_STEP = 0.15
_STEEPEST = 3.0  # a score that is steeper in its factor, at an r2 above 0.9, is not worth the nodes
_MOST_TABLE_BYTES = 2**28


@dataclass(frozen=True)
class Given:
    """The book at one value of the outer variable."""

    book: Book
    large_slopes: Floats  # see `Layout.outcomes`
    small_slopes: Floats
    tabled: Tier
    table_nodes: Floats


class Conditional:
    """Patterns of weights load on the systematic state by `loadings`. Each of the `sectors` is a group of its own.

    Without sectors there is one group, the factors are the model's own, and small names that share a pattern go into
    tables, over `table_reach` deviations. A `fineness` of 2 halves the size of small names and the tables' step.
    """

    def __init__(
        self, book: TransformBook, contour: Contour, loadings: Loadings, sectors: Sectors | None,
        table_reach: float = 0.0, outer_nodes: int = 1, fineness: int = 1,
    ) -> None:  # fmt: skip
        self.book, self.contour, self._loadings = book, contour, loadings
        self.interpolation, self._lock = Interpolation(contour), Lock()
        self._of_thread = local()
        self._outcomes: dict[float, tuple[Floats, ...]] = {}
        self._given: dict[Node, Given] = {}
        self.chosen, self.units, spans = book.split(contour.top, contour.window.tilt > 0, fineness)
        units, classes, phases = self.units, self.chosen.classes, spans * contour.top
        is_small = phases * fineness <= SMALL_PHASE
        large, small = np.flatnonzero(~is_small), np.flatnonzero(is_small)
        self._expands = bool(len(small) or len(classes))
        # An LGD that moves with the factors is interpolated too, and the same check measures that.
        self.has_small_names = self._expands or book.model.cycle is not None
        self._reach, self._patterns, self.node_count = table_reach, np.zeros(0, int), WIDTH
        if sectors:
            self.first_table, groups = len(sectors.tie), sectors.of_units(units)
            small_groups, class_groups = groups[small], np.maximum(sectors.of_pattern[classes["loading"]], 0)
        else:
            self.first_table, groups = 1, np.zeros(len(spans), np.int64)
            small_groups, class_groups = np.split(self._choose_tables(small, outer_nodes, fineness), [len(small)])
        count = self.first_table + self.table_count
        self.large = Layout(units, large, groups[large], self.first_table, None)
        self.small = Layout(units, small, small_groups, count, phases[small])
        self.classes, self.class_order = self.chosen.laid_out(class_groups, count, self.interpolation.s)

    @property
    def table_count(self) -> int:
        return len(self._patterns)

    @property
    def cells(self) -> int:
        """Of (exact term, frequency): the size of ψ."""
        return len(self.large.terms) * self.contour.window.frequencies

    def _choose_tables(self, small: Ints, outer_nodes: int, fineness: int) -> Ints:
        """The group of each small unit and then of each class: 0, or 1 more than its table."""
        units, classes, starts = self.units, self.chosen.classes, self.units.first_term[:-1]
        pattern, steepness = units.terms["loading"], units.terms["scale"] / units.terms["spread"]
        if len(pattern) > len(starts):
            is_alike = pattern == pattern[starts][units.unit_of_term]
            steepness = np.maximum.reduceat(np.where(is_alike, steepness, np.inf), starts)
        pattern = np.append(pattern[starts[small]], classes["loading"])
        steepness = np.append(steepness[small], np.abs(classes["slope"]))
        if self.book.model.cycle:  # an LGD turns about as fast as a score of this slope, whatever the r2
            steepness = np.maximum(steepness, 1.0)
        costs = np.append(
            np.diff(units.first_term)[small] * (_CHANCE + SMALL_COLUMNS * _SIMPLE), np.full(len(classes), _CLASS)
        )
        is_worthwhile = sums_by(pattern, costs * (steepness <= _STEEPEST)) > _TABLE
        tabled, patterns = is_worthwhile[pattern] & (steepness <= _STEEPEST), np.flatnonzero(is_worthwhile)
        steepest = steepness[tabled].max(initial=0.01)
        blocks = 2 * self._reach * steepest / _TABLE_STEP / WIDTH
        nodes = WIDTH * max(math.ceil(fineness * blocks), math.ceil(blocks) + fineness - 1)
        if len(patterns) * nodes * outer_nodes * 8 * SMALL_COLUMNS > _MOST_TABLE_BYTES * fineness:
            return np.zeros(len(pattern), np.int64)
        self._patterns, self.node_count = patterns, nodes
        return np.where(tabled, 1 + np.searchsorted(patterns, pattern), 0)

    def _small_seconds(self, groups: slice) -> float:
        classes = self.classes.first[groups.stop] - self.classes.first[groups.start]
        return self._seconds(self.small, groups, SMALL_COLUMNS, _LOG) + _CLASS * int(classes) * 1e-9

    def _seconds(self, layout: Layout, groups: slice, columns: int, per_chunk: float) -> float:
        chunks = layout.chunks[slice(*layout.first_chunk[[groups.start, groups.stop]])]
        terms = chunks["end"] - chunks["first"]
        steps = terms @ np.where(chunks["is_simple"] | chunks["is_flat"], _SIMPLE, _GENERAL) + per_chunk * len(chunks)
        if len(chunks):
            nodes = layout.terms["nodes"][chunks["first"][0] : chunks["end"][-1]]
            steps -= (_GENERAL - _NODE) * np.maximum(nodes - 1, 0).sum()
        return float(steps * columns + _CHANCE * terms.sum()) * 1e-9

    def point_cost(self, groups: slice) -> float:
        """Modelled seconds for one point of each of these groups."""
        columns, count = len(self.contour.s), groups.stop - groups.start
        powers = np.log2(self.large.chunks["count"]).sum() + np.log2(self.large.terms["power"]).sum()
        passing = _COLUMN * (_UNCACHED if columns > _CACHED_COLUMNS else 1)
        per_column = count * (passing + _EXPANSION * self._expands)
        per_column += _SQUARING * powers * count / self.first_table
        products = self._seconds(self.large, groups, columns, passing / 2) + self._small_seconds(groups)
        return products + float(per_column * columns + _TABLE * self.table_count) * 1e-9

    def setup_cost(self, outer_nodes: int) -> float:
        """Modelled seconds for ψ and the tables. No plan can afford a series that its nodes do not resolve."""
        if self.units.lacks_nodes:
            return math.inf
        tables = slice(self.first_table, self.first_table + self.table_count)
        outcomes = sum(
            (_OUTCOME * (len(layout.terms) + -len(layout.terms) % WIDTH) + _BETA * len(layout.random)) * columns * 1e-9
            for layout, columns in ((self.large, len(self.contour.s)), (self.small, SMALL_COLUMNS))
        )
        # A Beta law is stepped through in strides of two radians, so one far larger than the window is slow.
        exposures = np.abs(self.units.exposures(0.0)[self.large.pieces[self.large.random]])
        outcomes += exposures[::-WIDTH].sum() * self.contour.top / 2 * WIDTH * _BETA * 1e-9
        if self.units.discrete:  # and a discrete law needs about a point for each two radians, at every s
            outcomes += exposures.sum() * self.contour.top / 2 * len(self.contour.s) * _OUTCOME * 1e-9
        filling = self._small_seconds(tables) * self.node_count
        return float(outcomes * (outer_nodes if self.units.moves_with_rates else 1) + filling * outer_nodes)

    def work(self) -> Work:
        longest = max(self.large.longest_chunk, self.small.longest_chunk)
        logs, by_lane = work_space(SMALL_COLUMNS, 2), work_space(2 * SMALL_COLUMNS, dtype=np.float32).reshape(WIDTH, -1)
        phi = work_space(len(self.contour.s), 2)
        return Work(
            work_space(longest, 2), logs, by_lane, work_space(TAPS, dtype=np.float32), work_space(dtype=np.uint32), phi
        )

    def _psi(self, rate: float) -> tuple[Floats, ...]:
        unit = self.contour.window.unit
        return *self.large.outcomes(self.contour.s, rate, unit), *self.small.outcomes(self.interpolation.s, rate, unit)

    def given(self, node: Node) -> Given:
        """Kept where it holds tables, which every line reads."""
        if node in self._given:
            return self._given[node]
        if self.units.moves_with_rates:
            large, large_slopes, small, small_slopes = self._psi(node.rate)
        else:
            with self._lock:
                self._outcomes = self._outcomes or {node.rate: self._psi(node.rate)}
            large, large_slopes, small, small_slopes = self._outcomes[node.rate]
        tabled, nodes, tables = self._tables(small, node.shock)
        expansion = self.interpolation.of_logs if self._expands else np.zeros((0, 2, 2 * SMALL_COLUMNS))
        shift = self.contour.shift(self.book.certain_loss(node.rate))
        book = Book(
            self.large.tier(large, self._loadings, self.classes),
            self.small.tier(small, self._loadings, self.classes),
            tables,
            expansion,
            shift,
        )
        given = Given(book, large_slopes, small_slopes, tabled, nodes)
        if self._reach:
            self._given[node] = given
        return given

    def _tables(self, psi: Floats, shock: float) -> tuple[Tier, Floats, Tables]:
        """Their units load on two factors of their own: the constant 1, and their direction scaled to variance 1."""
        values = work_space(self.table_count * self.node_count * 2 * SMALL_COLUMNS // WIDTH, dtype=np.float32)
        values = values.reshape(self.table_count, self.node_count, 2 * SMALL_COLUMNS)
        nodes = np.zeros((self.node_count // WIDTH, rows.FACTORS + 2, WIDTH), np.float32)
        if not self.table_count:
            return (
                self.small.tier(psi, self._loadings, self.classes),
                nodes,
                Tables(values, self._loadings, np.zeros(0, np.float32)),
            )
        factors = self.book.model.terms.factors
        patterns, (z, step) = (
            factors.patterns[self._patterns],
            np.linspace(-self._reach, self._reach, self.node_count, retstep=True),
        )
        mean, deviation = patterns @ factors.space.offset, np.maximum(np.sqrt(factors.space.variances(patterns)), 1e-3)
        by_pattern = np.zeros((factors.patterns.shape[0], 2))
        by_pattern[self._patterns] = np.column_stack([mean, deviation])
        tabled = self.small.tier(psi, kernel_loadings(csr_array(by_pattern)), self.classes)
        nodes[:, rows.SHOCK], nodes[:, rows.FACTORS], nodes[:, rows.FACTORS + 1] = shock, 1, z.reshape(-1, WIDTH)
        fill_tables(tabled, self.first_table, nodes, self.work(), values)
        positions = kernel_loadings(csr_array(diags_array(1 / (deviation * step)) @ patterns))
        return tabled, nodes, Tables(values, positions, ((self._reach - mean / deviation) / step).astype(np.float32))

    def add(self, given: Given, group: int, systematic: Floats, weights: Floats, places: Ints, out: Floats) -> None:
        """Add weights[block, lane] · φ of a group to out[column, part, places[block], lane]."""
        if not hasattr(self._of_thread, "work"):  # touching fresh pages would cost a long series more than its sums
            self._of_thread.work = self.work()
        add_transforms(given.book, group, systematic, weights, places, self._of_thread.work, out)
