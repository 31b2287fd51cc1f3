"""The VaR of an infinitely granular book on its own factors, as a multiple of that on one factor.

Such a book loses its mean loss given the factors. Names that share a pattern of weights make a group, whose loss is a
rising function of one normal variable, and is tabulated. The factors are then sampled across the direction in which
loss grows fastest, and along it the chance of passing a loss is exact. The seed is fixed: this is a benchmark, and
does not move with the job's.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.inputs.classes import classes_of
from tailcap.inputs.terms import Terms
from tailcap.schema.estimate import Estimate

_MOST_ROWS, _MOST_GROUPS = 20_000, 1000  # a longer book is thinned, in proportion to each row's loss
_HIGHEST_R2 = 0.9  # above it a name's PD is too steep in its factor for the table
_SCORE_CELL, _LOG_SLOPE_CELL = 0.25, 0.2  # names this alike share one curve
_STEP, _GRID = 0.125, np.arange(-80, 81) * 0.125  # of a group's variable, in deviations
_ALONG = np.array([-4.5, -2.5, -1.5, -0.7, 0, 0.7, 2])  # points on a line, from the level's quantile
_FIRST_LINES, _MOST_LINES, _MOST_POINTS = (
    64,
    1024,
    2_000_000,
)  # the last is of (group, line, point), and bounds the time
_WANTED_ERROR, _USELESS_ERROR = 0.0075, 0.03  # standard errors over the VaR
# Of the VaR, for the tables and for thinning: with many lines, the worst book was about 1% from a direct simulation.
_TABLE_ALLOWANCE, _THINNING_ALLOWANCE = 0.01, 0.005
_FEW_DIMENSIONS = 32
_TINY = 1e-30


def granular_ratio(terms: Terms, stressed: Floats, confidence: float, has_guarantees: bool) -> Estimate | None:
    """`stressed` is each position's loss at the one factor's quantile. None where the method does not hold."""
    if terms.factors.patterns.shape[0] == 1 or not stressed.any():
        return Estimate.exact(1)
    thinned = len(stressed) > _MOST_ROWS
    rows, weight = _thinned(stressed, _MOST_ROWS) if thinned else (np.arange(len(stressed)), stressed)
    group, first = classes_of(terms.pattern[rows])
    if len(first) > _MOST_GROUPS:
        order = np.argsort(group, kind="stable")
        kept, weight = _thinned(weight[order], _MOST_GROUPS)
        rows, thinned = rows[order[kept]], True
        group, first = classes_of(terms.pattern[rows])
    directions = terms.factors.patterns[terms.pattern[rows[first]]] @ terms.factors.space.root.T
    loaded = directions[directions.any(axis=1)]
    if (loaded @ loaded[:1].T > 1 - 1e-12).all():  # one factor, by whatever names
        return Estimate.exact(1)
    if has_guarantees or terms.r2[rows].max() > _HIGHEST_R2 or weight.sum() <= 0:
        return None
    depth = float(ndtri(confidence))
    table = _loss_table(group, weight / weight.sum(), terms.pd[rows], terms.r2[rows], depth)
    if not (found := _quantile(table, directions, depth)):
        return None
    ratio, error = found
    width = 2 * error + ratio * (_TABLE_ALLOWANCE + _THINNING_ALLOWANCE * thinned)
    return Estimate(value=ratio, std_error=error, low=ratio - width, high=ratio + width)


def _thinned(weight: Floats, count: int) -> tuple[Ints, Floats]:
    """A systematic sample of the rows, with the weight that each then stands for."""
    running = np.abs(weight)
    np.cumsum(running, out=running)
    rows, times = np.unique(
        np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1]), return_counts=True
    )
    return rows, np.sign(weight[rows]) * times


def _loss_table(group: Ints, share: Floats, pd: Floats, r2: Floats, depth: float) -> Floats:
    """[group, point of the grid]: the loss when the group's variable is that bad. At `depth` all add up to 1."""
    slope = np.sqrt(r2 / (1 - r2))
    score = np.clip(ndtri(pd) / np.sqrt(1 - r2) + slope * depth, -8, 20)
    cell = classes_of((score // _SCORE_CELL).astype(int), (np.log(slope + 0.01) // _LOG_SLOPE_CELL).astype(int))[0]
    mass = np.abs(share) + _TINY
    score, slope = (sums_by(cell, mass * column) / sums_by(cell, mass) for column in (score, slope))
    curves = ndtr(score[:, None] + np.outer(slope, _GRID - depth)) / ndtr(score)[:, None]
    table: Floats = csr_array((share, (group, cell))) @ curves
    return table


def _quantile(table: Floats, directions: Floats, depth: float) -> tuple[float, float] | None:
    """The loss that is passed with the chance Φ(−depth), and its standard error."""
    table = table.astype(np.float32)
    rises = np.diff(table, axis=1, append=table[:, -1:])
    line = _steepest_direction(rises, directions, depth)
    along = directions @ line
    if along.min() < -1e-9:  # some group gains along the line, so the tail has more than one side
        return None
    across = directions - np.outer(along, line)
    if min(across.shape) <= _FEW_DIMENSIONS:  # strata then gain much from lying along the principal axes
        axes, sizes, _ = np.linalg.svd(across, full_matrices=False)
        across = (axes * sizes)[:, sizes > 1e-9]
    random, points = np.random.default_rng(0), depth + _ALONG
    losses, weights = np.empty((0, len(points))), np.empty(0)
    while True:
        offsets, more = _lines(random, max(3 * len(weights), _FIRST_LINES), across.shape[1])
        losses = np.concatenate([losses, _losses(table, rises, across @ offsets.T, np.outer(along, points))])
        weights = np.concatenate([weights, more])
        ratio, error = _solve(np.log(np.maximum(losses, _TINY)), weights / weights.sum(), points, depth)
        if error <= _WANTED_ERROR * ratio or len(weights) >= _MOST_LINES or 4 * losses.size * len(table) > _MOST_POINTS:
            return (ratio, error) if error <= _USELESS_ERROR * ratio else None


def _steepest_direction(rises: Floats, directions: Floats, depth: float) -> Floats:
    """Towards the greatest loss at the level's distance, by a few steps of a fixed-point iteration."""
    groups, badness = np.arange(len(rises)), np.full(len(rises), depth)
    for _ in range(3):
        gradient = rises[groups, np.rint((badness - _GRID[0]) / _STEP).astype(int)] @ directions
        line: Floats = gradient / max(float(np.linalg.norm(gradient)), _TINY)
        badness = depth * directions @ line
    return line


def _lines(random: np.random.Generator, count: int, dimensions: int) -> tuple[Floats, Floats]:
    """Points across the line and their weights, in opposite pairs. Half are spread wider, for a lone sector's tail.

    Each half is stratified in the size of every coordinate. The standard error takes no credit for that, since so few
    skewed values would otherwise understate it.
    """
    wider = 1 + 1 / np.sqrt(max(dimensions, 1))
    shape = (2, count // 4, dimensions)
    strata = random.permuted(np.broadcast_to(np.arange(shape[1])[:, None], shape), axis=1)
    sizes = ndtri((strata + 1 - random.random(shape)) / (2 * shape[1])) * np.array([1, wider])[:, None, None]
    half = (sizes * random.choice([-1, 1], shape)).reshape(count // 2, dimensions)
    log_ratio = (half**2).sum(axis=1) * (1 - wider**-2) / 2 - dimensions * np.log(wider)
    return np.stack([half, -half], axis=1).reshape(count, dimensions), np.repeat(2 / (1 + np.exp(log_ratio)), 2)


def _losses(table: Floats, rises: Floats, across: Floats, along: Floats) -> Floats:
    """[line, point], from each group's variable as across[group, line] + along[group, point]."""
    starts, losses = np.arange(len(table))[:, None] * len(_GRID), []
    across, along = (across / _STEP).astype(np.float32), ((along - _GRID[0]) / _STEP).astype(np.float32)
    for column in along.T:
        place = np.clip(across + column[:, None], 0, len(_GRID) - 1)
        whole = np.floor(place)
        below = whole.astype(np.intp) + starts
        losses.append((table.take(below) + (place - whole) * rises.take(below)).sum(axis=0))
    return np.column_stack(losses)


def _solve(log_losses: Floats, weights: Floats, points: Floats, depth: float) -> tuple[float, float]:
    """Newton's method on the normal score of the chance, which is nearly linear in the log of the loss."""
    lines, slopes = np.arange(len(weights)), np.diff(points) / np.maximum(np.diff(log_losses), 1e-12)
    log_loss = float(weights @ log_losses[:, np.searchsorted(points, depth)])
    for _ in range(30):
        span = np.clip((log_losses < log_loss).sum(axis=1) - 1, 0, len(points) - 2)
        slope = slopes[lines, span]
        crossing = np.clip(points[span] + slope * (log_loss - log_losses[lines, span]), -30, 30)
        chances = ndtr(-crossing)
        chance, density = weights @ chances, max(weights @ (np.exp(-(crossing**2) / 2) * slope), _TINY)
        score = -ndtri(np.clip(chance, _TINY, 1 - 1e-16))
        step = (depth - score) * np.exp(-(score**2) / 2) / density
        log_loss += float(np.clip(step, -0.5, 0.5))
        if abs(step) < 1e-5 and abs(depth - score) < 1e-3:
            pairs = (weights * (chances - chance)).reshape(-1, 2).sum(axis=1)
            loss = float(np.exp(log_loss))
            return loss, loss * float(np.linalg.norm(pairs) * np.sqrt(2 * np.pi) / density)
    return 1.0, np.inf
