"""Where in the factor space large losses come from. A scheme that misses such a region is confidently wrong."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from tailcap.arrays import Floats, sums_by
from tailcap.kernels.twist import MEAN, SPREAD
from tailcap.models.base import FactorLossModel
from tailcap.models.conditional_pd import conditional_pd
from tailcap.sampling.normals import distinct, unit

Surface = Callable[[Floats], Floats]  # from points y[dimension, point] to a value for each

_LEAST_REGIONS, _MOST_REGIONS = 32, 256  # bounds on `region_limit`: a missed region against the time of a fit
_MOST_REMOTE, _REMOTE_WORTH = 64, 1e-5  # remote points that are kept, and the share of VaR by which one must move ES
_SAME_DIRECTION = 0.97  # the cosine, of 14 degrees, above which two searches have met
_SPARE_REGIONS = 8  # beyond one for each dimension
# The search starts both ways along so many main axes, along so many heavy loadings, and in so many random directions.
# Each start is one more chance to find a region, and costs a gradient at every step.
_MAIN_AXES, _HEAVY_ROWS, _RANDOM_STARTS = 4, 8, 4
_DISTINCT_DIRECTION = 0.35  # unit vectors that are closer would climb to the same peak
# Steps of differences in y: float32 noise against truncation. The slope at the origin is slight, and takes the longest.
_FINE_STEP, _SPHERE_STEP, _ORIGIN_STEP = 0.02, 0.1, 0.3
_CLIMB_LIMITS = {"maxiter": 40, "maxfun": 80, "gtol": 1e-3, "ftol": 1e-10}  # loose: a rough mean costs only variance
_SPHERE_MOVES, _SETTLED_MOVE = 8, 0.12  # a climb on the sphere ends early, since the pilot refits its means
_BACKTRACK = 3  # divides the stride after a move that failed
_LEAST_PEAK = 0.2  # of the highest peak's rise: a lower one is not followed
_REMOTE_DEPTHS = np.arange(0.6, 4, 0.3)  # past the radius of VaR, at which a ray is tried
# A remote point is new if it falls this far short of every known region, or lies this far beyond one.
_SHORT_OF_REGION, _BEYOND_REGION = 0.3, 1.1


def region_limit(dimensions: int) -> int:
    """How many loss regions are followed. Each independent sector can be one of its own."""
    return min(max(dimensions + _SPARE_REGIONS, _LEAST_REGIONS), _MOST_REGIONS)


def slopes_at(surface: Surface, points: Floats, step: float, central: bool = False) -> tuple[Floats, Floats]:
    """The surface and its gradient at each row of `points`, by differences taken in one call."""
    count, dimensions = points.shape
    moves = np.vstack([np.zeros(dimensions), np.eye(dimensions), *([-np.eye(dimensions)] if central else [])]) * step
    values = surface((points[:, None] + moves).reshape(-1, dimensions).T).reshape(count, -1)
    behind = values[:, 1 + dimensions :] if central else values[:, :1]
    return values[:, 0], (values[:, 1 : 1 + dimensions] - behind) / (step * (1 + central))


def curvature(surface: Surface, point: Floats, axes: Floats, step: float) -> Floats:
    """The surface's second derivatives along the rows of `axes`."""
    count = len(axes)
    first, second = np.triu_indices(count, 1)
    moves = np.vstack([0 * point, axes, axes[first] + axes[second]]) * step
    ahead, behind = surface(np.vstack([point + moves, point - moves]).T).reshape(2, -1)
    bends = (ahead + behind - 2 * ahead[0])[1:] / step**2
    matrix = np.diag(bends[:count])
    matrix[first, second] = matrix[second, first] = (bends[count:] - bends[first] - bends[second]) / 2
    return matrix


def most_likely_point(log_value: Surface, start: Floats, free: Floats | None = None) -> tuple[Floats, float]:
    """The local maximum of log_value(y) − |y|²/2 near `start`, moving along the rows of `free`; and its height."""
    axes = np.eye(len(start)) if free is None else free

    def moved(steps: Floats) -> Floats:
        y = start[:, None] + axes.T @ steps
        heights: Floats = log_value(y) - (y**2).sum(axis=0) / 2
        return heights

    def depth(steps: Floats) -> tuple[float, Floats]:
        value, slope = slopes_at(moved, steps[None], _FINE_STEP, central=True)
        return -float(value[0]), -slope[0]

    if not len(axes):
        return start, float(moved(np.zeros((0, 1)))[0])
    found = scipy.optimize.minimize(depth, np.zeros(len(axes)), jac=True, method="L-BFGS-B", options=_CLIMB_LIMITS)
    return start + found.x @ axes, -float(found.fun)


def _row_weights(model: FactorLossModel) -> Floats:
    stake = np.abs(model.size) * model.terms.count[model.leader] * model.stressed_pd
    return sums_by(model.loading, stake / (stake.max() or 1))


def principal_directions(model: FactorLossModel) -> Floats:
    """Rows: the directions in y along which the book's exposure loads most, in order."""
    slopes = model.directions(np.arange(model.loadings.shape[0])) * np.sqrt(_row_weights(model))[:, None]
    return np.linalg.eigh(slopes.T @ slopes)[1].T[::-1]


def starting_directions(model: FactorLossModel, surface: Surface, extra: Floats) -> Floats:
    """Unit rows: uphill from the origin, both ways along the main axes, against the heaviest loadings, and random."""
    dimensions = model.dimensions
    uphill = slopes_at(surface, np.zeros((1, dimensions)), _ORIGIN_STEP, central=True)[1]
    axes = principal_directions(model)[:_MAIN_AXES]
    heavy = model.directions(np.argsort(-_row_weights(model), kind="stable")[: region_limit(dimensions)])
    scattered = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, dimensions))
    starts = unit(np.vstack([uphill, -uphill, axes, -axes, extra, -heavy, heavy[:_HEAVY_ROWS], scattered]))
    return distinct(starts[starts.any(axis=1)], apart=_DISTINCT_DIRECTION)


def loss_directions(
    model: FactorLossModel, radius: float, extra: Floats, has_time: Callable[[], bool]
) -> tuple[Floats, Floats]:
    """The directions in which a high conditional loss peaks on the sphere of this radius, best first; and that loss."""

    def surface(y: Floats) -> Floats:
        summary = model.summary_at(y)
        high_loss: Floats = summary[MEAN] + summary[SPREAD]
        return high_loss

    directions = starting_directions(model, surface, extra)
    heights, slopes = slopes_at(surface, radius * directions, _SPHERE_STEP)
    stride = np.ones(len(directions))
    for _ in range(_SPHERE_MOVES):
        trial = unit(directions + stride[:, None] * (unit(slopes) - directions))
        new_heights, new_slopes = slopes_at(surface, radius * trial, _SPHERE_STEP)
        better = (new_heights > heights) & trial.any(axis=1)
        moved = np.where(better, np.linalg.norm(trial - directions, axis=1), stride * (len(trial[0]) > 1))
        directions[better], heights[better], slopes[better] = trial[better], new_heights[better], new_slopes[better]
        stride[~better] /= _BACKTRACK
        order = np.argsort(-heights, kind="stable")
        alike = np.triu(directions[order] @ directions[order].T > _SAME_DIRECTION, 1)
        kept = order[~alike.any(axis=0)]
        directions, heights, slopes, stride = directions[kept], heights[kept], slopes[kept], stride[kept]
        if moved[kept].max() < _SETTLED_MOVE or not has_time():
            break
    centre = float(surface(np.zeros((model.dimensions, 1)))[0])
    matters = (heights - centre >= _LEAST_PEAK * (heights[0] - centre)) | (np.arange(len(heights)) == 0)
    most = region_limit(model.dimensions)
    return directions[matters][:most], heights[matters][:most]


def remote_points(model: FactorLossModel, known: Floats, radius: float, level: float) -> Floats:
    """Rows: points far past the radius of VaR, whose losses are so far above its `level` that they still move ES.

    Highly rated, highly correlated names show nothing on the sphere where the `known` directions were found.
    """
    radii, slope = radius + _REMOTE_DEPTHS, np.sqrt(model.terms.r2[model.leader])
    pd = conditional_pd(ndtri(model.terms.pd[model.leader]), -slope * radii[-4], model.spread)
    stake = sums_by(model.loading, model.size * model.terms.count[model.leader] * (pd - model.terms.pd[model.leader]))
    rays = distinct(
        -unit(model.directions(np.argsort(-stake, kind="stable")[: 2 * _MOST_REMOTE])), apart=_DISTINCT_DIRECTION
    )
    grid = rays[:, None] * radii[:, None]
    excess = model.summary_at(grid.reshape(-1, model.dimensions).T)[MEAN].reshape(len(rays), -1) - level
    worth = excess * ndtr(-radii) / ndtr(-radius)
    points, worth = grid[np.arange(len(rays)), worth.argmax(axis=1)], worth.max(axis=1)
    # A point inside a known region is only an unlikely part of it, unless it lies straight ahead and well beyond.
    along, lengths = (points @ known.T).max(axis=1), np.linalg.norm(points, axis=1)
    ahead = (along > _SAME_DIRECTION * lengths) & (lengths > radius + _BEYOND_REGION)
    new = (along < radius - _SHORT_OF_REGION) | ahead
    order = np.argsort(-worth, kind="stable")
    remote: Floats = points[order[(new & (worth > _REMOTE_WORTH * abs(level)))[order]]]
    return remote[:_MOST_REMOTE]
