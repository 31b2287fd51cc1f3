"""Line sampling: each scenario is a whole line through the factor space, along which the loss rises fastest.

Split y = t·u + y⊥ for a unit vector u. Then t is standard normal and independent of y⊥ and of the obligors' own terms
ε, so E[g(L)] = E[∫ φ(t) · g(L(t·u + y⊥, ε)) dt]. A scenario draws y⊥ and ε, and takes the integral as

    w(y⊥) · Σₖ Δ · φ(tₖ) · g(L(tₖ·u + y⊥, ε)),        tₖ = start + (k + U) · Δ,

where U is uniform and w is dP/dQ of y⊥. The mean of that sum over U is the integral, whatever the step Δ. The one
approximation is that the line ends: its first and last points take the probability beyond them.

The scheme is in none of the papers that the others follow, and this derivation is all that it rests on.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.arrays import Floats
from tailcap.kernels.copula import CopulaBook
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.line import QUEUE_ROWS, SWEPT_MEMBERS, Lines, Queue, line_losses, line_weights
from tailcap.kernels.twist import MEAN
from tailcap.models.base import FactorLossModel, work_space
from tailcap.models.copula.model import CopulaModel
from tailcap.sampling.normals import Normals, basis_from, choose, standard_normals, unit
from tailcap.sampling.pilot.regions import Surface, curvature, principal_directions, slopes_at
from tailcap.sampling.pilot.stages import PILOT_SEED
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import FactorSampler, Fitted, Scenarios
from tailcap.sampling.schemes.integrated import IntegratedNames, worth_integrating
from tailcap.schema.plans import LinePlan, Normal
from tailcap.schema.request import Method

_STEP = 0.05  # between a line's points, in deviations: a finer step has less noise from its phase, and takes longer
_BODY_END = -4.0  # where a line starts unless losses lie that way too; Φ of it is 3e-5
_BEYOND = 2.2  # how far past a level's own quantile the line runs; its last point takes the 2e-4 of the tail left
_NAME_SPREAD = 4.2  # deviations that a line runs on past the likeliest point of a name that it integrates out
_CURVED_AXES = 30  # the most axes whose curvature is measured, at a cost that grows as their square
_LOST_SHARE = 0.01  # of an estimand: more than this beyond a line's ends is a region that lines miss
_PICKS = 2  # points of each line that contributions use: each costs a pass over the book
_REFINING_SECONDS = 0.04  # modelled: curvature is measured on the whole book if that is cheaper, or else on its sketch
_PILOT_SECONDS = 0.005  # modelled, for the few lines that measure a plan's variance
_DEPTHS = (1, 12)  # a target counts as lying within so many deviations, which bounds a line's length
_LEAST_END, _FARTHEST_END = 4.0, 14.0
_PAST_ESTIMAND = 1.7  # deviations that a line runs past an estimand's mean place: points against tail left out
_OTHER_SIDE, _OTHER_SHARE = -2, 1e-5  # with more than this share of an estimand below that t, lines run both ways
_SKETCH_TURNS, _BOOK_TURNS = 4, 2  # of the direction towards the gradient: most are taken where they are cheap
_SLOPE_STEP, _CURVATURE_STEP = 0.1, 0.3  # of differences in y: float32 noise against truncation
_UNSHIFTED_SHOCK = 0.25  # the share of lines that keep the t shock's own law, which bounds their weights
_NARROWEST, _WIDEST = 0.87, 1.8  # deviations across a line: fit to the curvature against even weights
_HAZARD_EXCESS = 0.25  # the normal hazard rate at t is about t plus this, at the usual levels


class LineSampler(FactorSampler):
    model: CopulaModel
    batch = 8
    least_blocks = 4

    def __init__(self, model: CopulaModel, plan: LinePlan) -> None:
        self.model, self._plan, dimensions = model, plan, model.dimensions
        direction = np.array(plan.direction)
        self._direction = unit(direction) if direction.any() else np.eye(dimensions)[0]
        # Lines are placed in the coordinates across the direction, where the laws are exact densities.
        self._plane = basis_from(np.array([self._direction, *plan.leading][:dimensions]), dimensions)[:, 1:]
        self._across = Normals([self._in_plane(law) for law in plan.across]) if dimensions > 1 else None
        self._shares = np.array(plan.shares) / sum(plan.shares)
        named = model.terms.factors.space.root.T @ self._direction[: model.factor_count]
        slopes = -(model.loadings @ named) * plan.step
        self._slopes = np.where(np.abs(slopes) < 1e-12, 1e-12, slopes).astype(np.float32)
        self._others = np.flatnonzero(~model.book.obligors["is_simple"] | (self._slopes[model.loading] < 0))
        self._integrated = IntegratedNames(model, plan.integrated)
        self.exact_in = tuple(model.terms.obligor[model.leader[self._integrated.slots]].tolist())
        self.cost = self._modelled_cost()

    def _in_plane(self, law: Normal) -> Normal:
        axes = np.array(law.axes).reshape(-1, self.model.dimensions) @ self._plane
        return Normal.at(np.array(law.mean) @ self._plane, axes, np.array(law.deviations))

    def _modelled_cost(self) -> float:
        """Each coefficient is nanoseconds for one of the things that it multiplies. See `LossModel.cost`."""
        obligors, census = self.model.book.obligors, self.model.census
        walked = obligors["is_normal"] | (obligors["count"] > SWEPT_MEMBERS)
        swept = (obligors["count"] * ~walked)[self._others].sum()
        sweeping = 1.4 * (census["obligors"] - len(self._others)) + 0.3 * census["conditional_pds"] + 2.2 * swept
        extras = 2 * census["guaranteed"] + 10 * census["severities"] + 0.05 * census["weights"]
        large = len(self._integrated.slots)
        per_point = 6.5 + 9 * walked.sum() + 12 * (2**large - 1) + 15 * large
        return float(sweeping + extras + per_point * self._plan.points + 30 * len(self._plane)) * 1e-9

    def _weights_across(self, placed: Floats) -> Floats:
        return 1 / (self._shares @ self._across.ratios(placed)) if self._across else np.ones(placed.shape[1])

    def _lines(self, book: CopulaBook, seed: int, blocks: range) -> tuple[Floats, Floats, Floats, Floats]:
        """Each line's first point y, its losses and weights as [block, point, lane], and a spare uniform."""
        plan = self._plan
        standard = standard_normals(seed, blocks, self.model.dimensions + 2, quasi=True)
        law, placed, (phase, spare) = choose(self._shares, standard[0]), standard[1:-2], ndtr(standard[-2:])
        if self._across:
            placed = self._across.draw(law, placed)
        starts = plan.start + plan.step * phase
        y = np.dot(self._plane, placed) + np.outer(self._direction, starts)
        cells, amounts = work_space(dtype=np.uint32), work_space()
        lines = Lines(seed, blocks.start, self.model.systematic(y), self._slopes, plan.points, cells, amounts)
        loss, weight = np.zeros((len(blocks), plan.points, WIDTH)), np.empty((len(blocks), plan.points, WIDTH))
        queue = Queue(
            *(work_space(QUEUE_ROWS, dtype=kind).ravel() for kind in (np.uint32, np.uint32, np.float32, np.float32))
        )
        # Lines take no LGD that moves, and its tables would be copied into the call for every obligor.
        book = book._replace(cycle=None)  # type: ignore[arg-type]
        line_losses(book, lines, self._others, queue, work_space(plan.points + 1), loss)
        line_weights(starts, plan.step, self._weights_across(placed), weight)
        return y, loss, weight, spare

    def sample(self, seed: int, blocks: range) -> tuple[Floats, Floats]:
        y, loss, weight, _ = self._lines(self._integrated.rest, seed, blocks)
        return self._integrated.added(y, self._slopes, loss, weight)

    def scenarios(self, seed: int, blocks: range) -> Scenarios:
        return self._picked(seed, blocks, np.ones_like, 1)[0]

    def points(self, seed: int, blocks: range, interest: Callable[[Floats], Floats]) -> list[Scenarios]:
        return self._picked(seed, blocks, interest, _PICKS)

    def _picked(self, seed: int, blocks: range, interest: Callable[[Floats], Floats], picks: int) -> list[Scenarios]:
        """Points of each line, picked evenly along the running sum of weight times interest, and weighted for that."""
        y, loss, weight, spare = self._lines(self.model.book, seed, blocks)
        importance = interest(loss)
        passed = np.cumsum(weight * importance, axis=1)
        picked = []
        for pick in range(picks):
            mark = passed[:, -1:] * ((pick + spare) / picks).reshape(-1, 1, WIDTH)
            point = (passed < mark).sum(axis=1, keepdims=True)
            new_weight = passed[:, -1:] / np.take_along_axis(importance, point, axis=1) / picks
            moved = y + np.outer(self._direction, point.ravel() * self._plan.step)
            picked.append(self.untwisted(seed, blocks, moved, new_weight.ravel(), evenly=True))
        return picked

    def weights_at(self, pilot: Pilot) -> Floats:
        """A line that enters the tail at t weighs Φ(−t), and 2Φ(−|t|) has that mean over the points beyond."""
        along, plan = self._direction @ pilot.y, self._plan
        weights: Floats = self._weights_across(self._plane.T @ pilot.y) * 2 * ndtr(-np.abs(along))
        weights *= self._integrated.relief(pilot)
        # Past its ends a line has only its last point's loss, so a region out there is never sampled.
        beyond = (along < plan.start) | (along > plan.start + plan.step * plan.points)
        lost = max(estimand.share @ beyond for target in pilot.empirical.targets for estimand in target.estimands)
        if lost > _LOST_SHARE:
            weights[beyond] = 1e100
        return weights

    def relative_variance(self, pilot: Pilot) -> float:
        """Where lines suit, it is too small for the pilot to predict, and a few lines measure it."""
        loss, weight = self.sample(PILOT_SEED, range(int(np.clip(_PILOT_SECONDS / self.cost / WIDTH, 1, 4))))
        variances, weights = [1e-12], self.weights_at(pilot)
        for estimand in pilot.empirical.estimands:
            estimates = (weight * estimand.function(loss)).sum(axis=1)
            mean = float(estimates.mean())
            measured = float(estimates.var()) / mean**2 if mean > 0 else np.inf
            predicted = 0 if estimand is pilot.empirical.spread else estimand.second_moment(weights) - 2
            variances.append(estimand.sensitivity**2 * max(measured, predicted))
        return max(variances)


def fit_line(model: CopulaModel, pilot: Pilot, method: Method) -> Fitted[LinePlan]:
    targets, size = pilot.empirical.targets, model.factor_count
    depths = [float(np.clip(-ndtri(target.chance), *_DEPTHS)) for target in targets]
    binding = [i for i, target in enumerate(targets) if target.binding] or [0]
    middle = sorted(binding, key=depths.__getitem__)[len(binding) // 2]
    centre = pilot.centre(middle)
    shock = np.where(np.arange(model.dimensions) >= size, centre, 0)
    radius = float(np.sqrt(max(depths[middle] ** 2 - shock @ shock, 1)))

    direction = unit(centre - shock) if (centre - shock).any() else np.eye(model.dimensions)[0]
    for book, steps in ((pilot.model, _SKETCH_TURNS), (model, _BOOK_TURNS)):
        for _ in range(steps):
            slope = slopes_at(mean_loss(book), (shock + radius * direction)[None], _SLOPE_STEP, central=True)[1][0]
            slope[size:] = 0
            direction = unit(slope) if slope @ direction > 0 else direction

    exact_enough = model.cost() * min(size, _CURVED_AXES) ** 2 < _REFINING_SECONDS
    axes, deviations = widths_across(
        model if exact_enough else pilot.model, pilot, shock + radius * direction, direction
    )
    across, shares, leading = [Normal.at(0 * direction, axes, deviations)], [1.0], axes
    if model.has_shock:
        (last,) = model.shock_axes
        across += [Normal.at(last * (pilot.y[-1] @ target.share), axes, deviations) for target in targets]
        shares = [_UNSHIFTED_SHOCK * len(targets), *[1 - _UNSHIFTED_SHOCK] * len(targets)]
        leading = np.vstack([last, axes])

    start, end = _extent(pilot, direction, depths)
    points = int(np.ceil((end - start) / _STEP))
    plan = LinePlan(
        direction=direction.tolist(), start=start, step=_STEP, points=points,
        across=across, shares=shares, leading=leading.tolist(),
    )  # fmt: skip
    if large := worth_integrating(model, pilot):
        # A rare name's default is spread widely along the line, which must reach well past its likeliest point.
        likeliest = pilot.rare.points[[pilot.rare.obligors.index((key, -1)) for key in large]] @ direction
        first, last = min(start, likeliest.min() - _NAME_SPREAD), max(end, likeliest.max() + _NAME_SPREAD)
        longer = {"start": float(first), "points": int(np.ceil((last - first) / _STEP))}
        plans = [plan.model_copy(update=longer | {"integrated": large[: count + 1]}) for count in range(len(large))]
        plan = min([plan, *plans], key=lambda plan: LineSampler(model, plan).effort(pilot))
    named = (direction[:size] @ model.terms.factors.space.root).tolist()
    described = {"from": plan.start, "points": plan.points, "names_integrated_out": len(plan.integrated)}
    return Fitted(
        "line", plan, parameters={"direction": dict(zip(model.terms.factors.names, named, strict=True)), **described}
    )


def mean_loss(model: FactorLossModel) -> Surface:
    return lambda y: model.summary_at(y)[MEAN]


def widths_across(model: FactorLossModel, pilot: Pilot, point: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """The axes of the mean loss's curvature across the line, most curved first, and the deviation that suits each.

    Where the loss curves up by λ times its slope, lines enter the tail sooner by λx²/2, which calls for a variance
    of 1/(1 − hλ), with h the normal hazard rate there.
    """
    size, step = model.factor_count, _CURVATURE_STEP
    count = min(size - 1, _CURVED_AXES)
    main = principal_directions(pilot.model)[:, :size]
    plane = basis_from(np.vstack([direction[:size], main])[:size], size).T[1 : 1 + count]
    plane = np.pad(plane, ((0, 0), (0, model.dimensions - size)))
    behind, ahead = mean_loss(model)((point + np.outer([-step, step], direction)).T)
    if not count or ahead <= behind:
        return plane, np.ones(count)
    values, vectors = np.linalg.eigh(curvature(mean_loss(model), point, plane, step) * (2 * step / (ahead - behind)))
    order = np.argsort(-np.abs(values), kind="stable")
    hazard = float(point @ direction) + _HAZARD_EXCESS
    return vectors.T[order] @ plane, np.clip(1 - hazard * values[order], 1 / _WIDEST**2, 1 / _NARROWEST**2) ** -0.5


def _extent(pilot: Pilot, direction: Floats, depths: list[float]) -> tuple[float, float]:
    """Where lines start and end: well past every target, and as far the other way if losses lie there too."""
    along, start, end = direction @ pilot.y, _BODY_END, _LEAST_END
    for target, depth in zip(pilot.empirical.targets, depths, strict=True):
        for estimand in target.estimands:
            reach = max(depth + _BEYOND, float(np.abs(along) @ estimand.share) + _PAST_ESTIMAND)
            end = max(end, reach)
            if estimand.share @ (along < _OTHER_SIDE) > _OTHER_SHARE:
                start = min(start, -reach)
    return start, min(end, _FARTHEST_END)
