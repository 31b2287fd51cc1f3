"""Exponential shortfall risk under a model with normal factors.

E[e^(βL)] is the mean over the factors of a closed form, so no default is simulated, whatever the method. Its mass
may lie ten deviations out, with a second hump at the origin: every hump is searched for and sampled.
"""

import numpy as np
from scipy.special import logsumexp

from tailcap.arrays import Floats
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.sampled_law import around, standard_error
from tailcap.measures.shortfall import exponential_capital
from tailcap.models.base import FactorLossModel
from tailcap.models.moments import conditional_log_moment
from tailcap.models.sketch import sketch
from tailcap.sampling.normals import Normal, Normals, basis_from, choose, standard_normals, unit
from tailcap.sampling.rare import rare_events
from tailcap.sampling.regions import (
    Surface,
    curvature,
    distinct,
    most_likely_point,
    principal_directions,
    starting_directions,
)  # fmt: skip
from tailcap.schema.request import ExponentialShortfall
from tailcap.schema.result import Estimate

_RADII = np.array([0, 1, 2, 3, 4.5, 6, 8, 10, 13, 17, 22, 28])
_CLIMBS = 10
_NEGLIGIBLE = 16.0  # e-folds below the highest hump
_CURVED_AXES = 32
_CELL_BUDGET = 1e9  # obligors times scenarios, about half a minute
_MOST_BLOCKS = 2**15


def exponential_shortfall(model: FactorLossModel, asked: ExponentialShortfall, precision: float, seed: int) -> Estimate:
    beta = asked.beta / asked.unit
    laws, shares, leading = _humps(model, beta)
    log_moment, basis = conditional_log_moment(model, beta), basis_from(leading, model.dimensions)
    random, logs = np.random.default_rng(seed), np.zeros(0)
    while True:
        done = len(logs) // WIDTH
        standard = standard_normals(seed, range(done, max(2 * done, 16)), 1 + model.dimensions, quasi=True)
        y = laws.draw(choose(shares, standard[0]), basis @ standard[1:])
        logs = np.append(logs, log_moment(y, random) - logsumexp(laws.log_ratios(y), b=shares[:, None], axis=0))
        values = np.exp(logs - logs.max())
        error = standard_error(values.reshape(-1, WIDTH).mean(axis=0)) / float(values.mean())
        estimate = around(exponential_capital(float(logs.max() + np.log(values.mean())), asked), error / beta)
        # When a few points carry the mean, its logarithm is too low by an amount that their scatter does not show.
        trusted = values.sum() ** 2 >= 100 * (values @ values)
        if not trusted:
            estimate.high += (float(np.log(len(values))) + model.dimensions) / beta
        narrow = estimate.high - estimate.low <= 2 * precision * abs(estimate.value)
        if narrow or len(logs) * len(model.leader) > _CELL_BUDGET / 2 or len(logs) >= _MOST_BLOCKS * WIDTH:
            return estimate


def _surface(model: FactorLossModel, beta: float) -> Surface:
    log_moment = conditional_log_moment(model, beta)
    return lambda y: log_moment(y, np.random.default_rng(0))


def _humps(book: FactorLossModel, beta: float) -> tuple[Normals, Floats, Floats]:
    """Laplace's approximation at each local maximum of the integrand, a wider twin of each, and the model's own law."""
    model = sketch(book)
    surface = _surface(model, beta)
    directions = starting_directions(model, surface, rare_events(model).points)
    grid = directions[:, None] * _RADII[:, None]
    heights = surface(grid.reshape(-1, model.dimensions).T).reshape(len(directions), -1) - _RADII**2 / 2
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    on_crest = (heights >= padded[:, :-2]) & (heights >= padded[:, 2:])
    starts = distinct(grid[on_crest][np.argsort(-heights[on_crest], kind="stable")], apart=1.0)[:_CLIMBS]
    found = sorted((most_likely_point(surface, start) for start in starts), key=lambda point: -point[1])
    points = distinct(np.array([y for y, height in found if height > found[0][1] - _NEGLIGIBLE]), apart=0.5)
    if model is not book:
        affordable = len(book.leader) * book.dimensions < 1e6
        whole = _surface(book, beta)
        points = np.array([most_likely_point(whole, y, None if affordable else unit(y[None]))[0] for y in points])

    laws, log_masses = [], []
    for point in points:
        leading = np.vstack([unit(point), principal_directions(model)])[: model.dimensions]
        axes = basis_from(leading, model.dimensions).T[:_CURVED_AXES]
        bends, turns = np.linalg.eigh(curvature(surface, point, axes, 0.2))
        deviations = np.clip(1 - bends, 0.16, 1e4) ** -0.5
        # Slightly wide, so that a skewed hump's weights stay even; but a flat integrand keeps its weights of 1.
        widened = deviations * (1 + 0.2 * np.minimum(np.abs(bends), 1))
        laws += [Normal.at(point, turns.T @ axes, widths) for widths in (widened, np.maximum(widened, 1))]
        log_masses.append(float(surface(point[:, None])[0] - point @ point / 2 + np.log(deviations).sum()))
    masses = np.exp((np.array(log_masses) - max(log_masses)) / 2) + 0.01
    shares = np.append(np.outer(masses / masses.sum(), [0.75, 0.2]), 0.05)
    return Normals([*laws, Normal.at(0 * points[0])]), shares, np.linalg.svd(points, full_matrices=False)[2]
