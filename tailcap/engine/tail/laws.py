"""The law of the loss at each point of the factors, from the conditional transform, cut down to a few shapes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tailcap.analyses.quotes.grid import Grid, subdivision
from tailcap.analyses.quotes.points import PointLaws
from tailcap.analyses.quotes.poisson import PoissonLaw, intensities
from tailcap.arrays import Floats, Ints
from tailcap.engine.tail.points import REPLICATES, Points, tail_points
from tailcap.kernels import systematic as rows
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.models.base import FactorLossModel, kernel_loadings, work_space
from tailcap.models.creditrisk_plus.lattice import Outline
from tailcap.models.creditrisk_plus.model import CreditRiskPlusModel
from tailcap.models.units import Unsuitable
from tailcap.parallel import in_order
from tailcap.sampling.estimands import Measures
from tailcap.sampling.pilot.stages import run_pilot
from tailcap.sampling.pilot_sample import Pilot
from tailcap.schema.plans import AnyPlan, TransformPlan
from tailcap.transform.book import OUTER, Node
from tailcap.transform.conditional import Conditional
from tailcap.transform.contour import MEAN
from tailcap.transform.windows import covering, lattice_frequencies, lowest_likely
from tailcap.transform.workbench import workbench

_MOST_POINTS, _LEAST_POINTS = 2**16, 2**12
_FEW_DIMENSIONS = 3  # in which Sobol points are so even that half as many do, with no trial
_TRIAL_PART = 8
_MOST_SECONDS, _MOST_COORDINATES = 4.0, 2**22  # modelled, for all points; and of the points together
_FREQUENCIES, _LATTICE_FREQUENCIES = (96, 256), 512
_OUTER_NODES = 48, 128
_REACH_BEYOND = 3.5  # deviations past the tail's usual depth
_SAMPLED_FOR_SHAPES = 2048
_LEFT_OUT, _MOST_SHAPES = 1e-3, 96  # the part of the sampled laws' root mean square that the shapes may miss
_SHAPES_OF_STEPS = 64  # laws that need more are nearly steps, whose sum is smooth: these few give ES as well
# Dividing out a large name carries errors up from the losses below VaR, where the tail's points count for little beside
# the body's. So there an error is set against this power of the chance of passing the loss, if few shapes will then
# do. A book that needs more is granular, and has no such name.
_BODY_POWER, _FEW_SHAPES = 0.5, 48
_BODY_FOCUS = 1e-3
_POINTS_AT_ONCE = 1024
_DRAWN_CELLS, _MOST_DRAWS = 256, 16
_POISSON_CELLS = 4096


class Transformed:
    """Each point's law, with no default drawn. Its `numbers` times `to_tails` are its mass and its tail chances."""

    def __init__(self, model: FactorLossModel, plan: AnyPlan, stop: float, reach: float) -> None:
        self._model, book, frequencies = model, workbench(model).book, 2 * _FREQUENCIES[0]
        start, nodes = lowest_likely(book, stop), _OUTER_NODES[0]
        if isinstance(plan, TransformPlan) and plan.window.tilt < 0:
            start, nodes = plan.window.start, int(np.clip(plan.nodes.get(OUTER, 0), *_OUTER_NODES))
            frequencies = int(plan.window.frequencies * (stop - start) / (plan.window.stop - start))
        window = covering(book, start, stop, int(np.clip(frequencies, *_FREQUENCIES)))
        if lattice_frequencies(book, window) <= _LATTICE_FREQUENCIES:
            window = covering(book, start, stop, None)
        contour, self._book = book.contour(window), book
        self._nodes = book.nodes(nodes + nodes % 2, reach)
        loadings = kernel_loadings(model.terms.factors.patterns)
        self._conditional = Conditional(book, contour, loadings, None, reach + 1, len(self._nodes))
        if math.isinf(self._conditional.setup_cost(len(self._nodes))):
            raise Unsuitable("its LGDs move too fast with the factors for this series")
        self.cost = self._conditional.point_cost(slice(0, 1))
        self.grid = Grid(float(contour.grid[0]), contour.cell, len(contour.grid) - 1, bool(window.unit))
        chances = [
            -np.diff(contour.weights(contour.grid, 1, narrow), axis=0) / contour.cell for narrow in (False, True)
        ]
        mass = np.eye(1, len(contour.s), MEAN)
        self.to_tails = [np.vstack([mass, each]).conj().view(float).T for each in (chances[0], sum(chances))]
        self._node = np.zeros(0, int)

    def placed(self, points: Points) -> Points:
        """With the shock or the rate moved to a node of its rule. Replicates take the even and the odd ones in turn."""
        (y, weight), values = points, np.array([node.value for node in self._nodes])
        self._node = np.zeros(len(weight), int)
        for axis in self._book.outer_axes:
            step, odd, drawn = values[1] - values[0], np.arange(len(weight)) * REPLICATES // len(weight) % 2, axis @ y
            node = 2 * np.rint(((drawn - values[0]) / step - odd) / 2).astype(int) + odd
            self._node = np.clip(node, 0, len(values) - 1)
            moved = values[self._node]
            y = y + np.outer(axis, moved - drawn)
            weight = weight * np.exp(np.minimum(drawn**2 - moved**2, 100) / 2) * (node == self._node)
        return Points(y, weight)

    def tasks(self, chosen: Ints) -> list[Ints]:
        by_node = [chosen[self._node[chosen] == node] for node in np.unique(self._node[chosen])]
        return [part for own in by_node for part in np.array_split(own, -(-len(own) // _POINTS_AT_ONCE))]

    def prepare(self, threads: int) -> None:
        list(in_order(self._conditional.given, [self._nodes[node] for node in np.unique(self._node)], threads))

    def numbers(self, y: Floats, chosen: Ints) -> Floats:
        node: Node = self._nodes[self._node[chosen[0]]]
        systematic = _systematic(self._model, y[:, chosen])
        systematic[:, rows.SHOCK], blocks = node.shock, len(systematic)
        out = work_space(len(self._conditional.contour.s), 2, blocks)
        given = self._conditional.given(node)
        self._conditional.add(given, 0, systematic, np.ones((blocks, WIDTH)), np.arange(blocks), out)
        return out.reshape(-1, blocks * WIDTH)[:, : len(chosen)].T


class Drawn:
    """For a book that the transform cannot do: each point's law is that of a few draws of the defaults."""

    def __init__(self, model: FactorLossModel, stop: float, seed: int) -> None:
        start = max(model.loss_range[0], model.expected_loss - 3 * abs(stop - model.expected_loss))
        self._model, self._seed, self.cost = model, seed, model.cost()
        self._draws = int(np.clip(_MOST_SECONDS / _MOST_POINTS / self.cost, 1, _MOST_DRAWS))
        self.grid = Grid(start, (stop - start or 1.0) / _DRAWN_CELLS, _DRAWN_CELLS, False)
        blur = np.eye(_DRAWN_CELLS + 1)
        blur[:, 2:-1] = (blur[:, 1:-2] + blur[:, 2:-1] + blur[:, 3:]) / 3
        self.to_tails = [np.eye(_DRAWN_CELLS + 1), blur]

    def placed(self, points: Points) -> Points:
        return points

    def tasks(self, chosen: Ints) -> list[Ints]:
        return np.array_split(chosen, -(-len(chosen) // _POINTS_AT_ONCE))

    def prepare(self, threads: int) -> None:
        pass

    def numbers(self, y: Floats, chosen: Ints) -> Floats:
        systematic, tails = _systematic(self._model, y[:, chosen]), np.zeros((len(chosen), _DRAWN_CELLS + 1))
        for turn in range(self._draws):
            draw = Draw(self._seed, (int(chosen[0]) // WIDTH + turn * _MOST_POINTS // WIDTH), systematic)
            steps = (drawn_losses(self._model, draw)[: len(chosen), None] - self.grid.start) / self.grid.cell
            tails[:, 1:] += np.clip(steps - np.arange(_DRAWN_CELLS), 0, 1) / self._draws
        tails[:, 0] = 1
        return tails


def drawn_losses(model: FactorLossModel, draw: Draw) -> Floats:
    return model.losses(draw, np.zeros((0, len(draw.systematic) * WIDTH)), np.zeros(0))[0]


def _systematic(model: FactorLossModel, y: Floats) -> Floats:
    return model.systematic(np.pad(y, ((0, 0), (0, -y.shape[1] % WIDTH))))


def _weighted(
    source: Transformed | Drawn, points: Points, threads: int, chosen: Ints, turned: Callable[[Floats], Floats]
) -> Floats:
    """[point, column]: a linear map of the chosen points' numbers, times their weights."""
    tasks = source.tasks(chosen)
    found = np.concatenate(list(in_order(lambda own: turned(source.numbers(points.y, own)), tasks, threads)))
    weighted: Floats = found[np.argsort(np.concatenate(tasks))] * points.weight[chosen, None]
    return weighted


def _seen_closer(
    source: Transformed | Drawn, pilot: Pilot, trial: Points, threads: int
) -> tuple[Floats, list[Floats]] | None:
    """The pilot's few hundred scenarios in the tail leave its direction rough, which would halve the points' worth."""
    trial, grid = source.placed(trial), source.grid
    source.prepare(threads)
    cells = [(target.loss - grid.start) / grid.cell - 1 for target in pilot.empirical.targets]
    to_targets = source.to_tails[0][:, 1 + np.clip(cells, 0, grid.cells - 1).astype(int)]
    tails = np.maximum(
        _weighted(source, trial, threads, np.arange(len(trial.weight)), partial(np.dot, b=to_targets)), 0
    )
    return (trial.y, [each / each.sum() for each in tails.T]) if tails.any(axis=0).all() else None


def point_laws(
    model: FactorLossModel, plan: AnyPlan, measures: Measures, losses: tuple[float, float], seed: int, threads: int
) -> tuple[PointLaws, Points]:
    """`losses` are the one that matters most, and the greatest to cover."""
    pilot, (main, stop) = run_pilot(model, measures, has_time=lambda: True), losses
    depth = math.sqrt(-2 * math.log(max(min((each.chance for each in pilot.empirical.targets), default=1), 1e-15)))
    source: Transformed | Drawn
    try:
        source = Transformed(model, plan, stop, max(depth, 3.0) + _REACH_BEYOND)
    except Unsuitable:
        source = Drawn(model, stop, seed)
    affordable = min(_MOST_SECONDS / source.cost, _MOST_COORDINATES / model.dimensions)
    most = _MOST_POINTS // (2 if model.dimensions <= _FEW_DIMENSIONS else 1)
    count = 1 << int(math.log2(np.clip(affordable, _LEAST_POINTS, most)))
    seen = pilot.y, [target.share for target in pilot.empirical.targets]
    if model.dimensions > _FEW_DIMENSIONS and seen[1]:
        seen = _seen_closer(source, pilot, tail_points(pilot, count // _TRIAL_PART, seed + 1, seen), threads) or seen
    points = y, _ = source.placed(tail_points(pilot, count, seed, seen))
    source.prepare(threads)
    each = partial(_weighted, source, points, threads)
    sample = each(np.arange(count).reshape(REPLICATES, -1)[:, : _SAMPLED_FOR_SHAPES // REPLICATES].ravel(), np.asarray)
    grid, space = source.grid, model.terms.factors.space
    main_cell = 1 + int(np.clip((main - grid.start) / grid.cell, 0, grid.cells - 1))
    to_mix, shapes = _shapes(sample, main_cell, *source.to_tails)
    mix = each(np.arange(count), partial(np.dot, b=to_mix)) * (REPLICATES / count)
    focus = np.maximum(mix @ shapes[0, :, main_cell], 0)
    laws = PointLaws(
        grid,
        REPLICATES,
        list(model.terms.factors.names),
        (space.root.T @ y[: model.factor_count] + space.offset[:, None]).astype(np.float32),
        model.shock(y).astype(np.float32),
        focus / (focus.mean() or 1) + _BODY_FOCUS,
        mix.astype(np.float32),
        _masses(shapes, mix.sum(axis=0) @ shapes[0]),
    )
    return laws, points


def _shapes(sample: Floats, main_cell: int, to_fine: Floats, to_coarse: Floats) -> tuple[Floats, Floats]:
    """The principal components of the points' tails, each loss counting relative to the chance of passing it.

    Gives the map from a point's numbers to its mix, and the shapes. The coarser ones lack the last few.
    """
    tails = sample @ to_fine
    size = np.sqrt(np.square(tails).sum(axis=0))
    size = np.maximum(size, 1e-9 * size.max())
    lowered = np.where(
        np.arange(len(size)) < main_cell, size[main_cell] * (size / size[main_cell]) ** _BODY_POWER, size
    )
    vectors, count = _components(tails / lowered)
    if count <= _FEW_SHAPES:
        size = lowered
    else:
        vectors, count = _components(tails / size)
    vectors = vectors[:, ::-1][:, :count]
    to_mix = to_fine @ (vectors / size[:, None])
    kept = (sample @ to_mix)[:, : count - count // 8]
    coarse = (kept / np.square(kept).sum(axis=0)).T @ (sample @ to_coarse)
    return to_mix, np.array([vectors.T * size, np.pad(coarse, ((0, count // 8), (0, 0)))])


def _components(sample: Floats) -> tuple[Floats, int]:
    """As columns, the least first. And how many of them are needed."""
    values, vectors = np.linalg.eigh(sample.T @ sample)
    needed = int((np.cumsum(values) > _LEFT_OUT**2 * len(values)).sum())
    return vectors, needed if needed <= _MOST_SHAPES else _SHAPES_OF_STEPS


def _masses(shapes: Floats, total: Floats) -> Floats:
    """What lies past the grid matters only to a deal that gains. It falls off as the tail last did, or all at once."""
    cells = shapes.shape[2] // 8 + 1
    fall = float(np.clip(total[-1] / max(total[-1 - cells], 1e-300), 1e-6, 0.5)) ** (1 / cells)
    beyond = np.array([fall ** np.arange(1, 2 * cells), np.zeros(2 * cells - 1)])
    masses: Floats = -np.diff(np.concatenate([shapes, shapes[:, :, -1:] * beyond[:, None]], axis=2), axis=2, append=0)
    return masses


def poisson_law(model: CreditRiskPlusModel, stop: float) -> PoissonLaw:
    """On the book's own lattice, if that is coarse enough."""
    law, outline = model.law, Outline(model.law, stop)
    unit = outline.unit_for(np.inf)
    if stop / unit <= 2 * _POISSON_CELLS and not outline.banding_error(unit):
        unit /= subdivision(stop / unit, _POISSON_CELLS)
        grid = Grid(0.0, unit, 1 << math.ceil(math.log2(stop / unit + 4)), True)
    else:
        grid = Grid(0.0, stop / _POISSON_CELLS, _POISSON_CELLS, False)
    return PoissonLaw(grid, list(model.terms.factors.names), law.variance, intensities(law, grid), law.mean)
