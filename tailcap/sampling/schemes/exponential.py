"""Exponential shortfall risk under a model with normal factors.

The capital is log(E[e^(βL)] / level) / β, Dunkel and Weber's (2007) equation (31). Given y the expectation is the
closed form e^ψ(β, y), their (20), so no default is simulated, whatever the method: the estimator of E[e^(βL)] is
Σ w(y) · e^ψ(β, y) / n. Their (34) to (38) leave out the logarithm of (31), which we keep.

The law of y is ours. The integrand's mass may lie ten deviations out, with a second hump at the origin, so every hump
is searched for and given a normal law, in a defensive mixture.
"""

import numpy as np
from scipy.special import logsumexp

from tailcap.arrays import Floats
from tailcap.errors import InputError
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.intervals import around, standard_error
from tailcap.measures.shortfall import exponential_capital
from tailcap.models.base import FactorLossModel
from tailcap.models.sketch import sketch
from tailcap.sampling.normals import Normals, basis_from, choose, distinct, standard_normals, unit
from tailcap.sampling.pilot.regions import (
    Surface,
    curvature,
    most_likely_point,
    principal_directions,
    starting_directions,
)  # fmt: skip
from tailcap.sampling.rare_events import rare_events
from tailcap.schema.plans import Normal
from tailcap.schema.request import ExponentialShortfall, Request
from tailcap.schema.result import Estimate

_RADII = np.array([0, 1, 2, 3, 4.5, 6, 8, 10, 13, 17, 22, 28])  # at which each ray is tried for a hump
_FARTHEST = 1e4  # a climb's trial steps may go anywhere, and would overflow
_CLIMBS = 10  # the most humps that are climbed: a missed one against the time of the search
_NEGLIGIBLE = 16.0  # e-folds below the highest hump
_CURVED_AXES = 32  # the most axes whose curvature is measured, at a cost that grows as their square
_CELL_SECONDS = 40e-9  # modelled, for one state of one obligor in one scenario
_MOST_SECONDS, _MOST_SCENARIOS = 30.0, 2**21  # caps on modelled time and on the memory of the points
# β times the range of the loss, below which two cumulants give the answer and sampling would give rounding.
_FLAT = 1e-4
_RATE_REACH = 10.0  # deviations of the rate factor within which bond prices are valid
_TRUSTED_SIZE = 100  # effective points, below which the log of their mean may be too low
_FIRST_BLOCKS = 16  # before the first look; the count then doubles
_AFFORDABLE_CELLS = 1e6  # obligors times dimensions: a larger book's humps are moved along their own rays only
_CURVATURE_STEP = 0.2  # of differences in y: noise against truncation
_LEAST_PRECISION = 0.16  # of a hump's law along an axis, so that a flat ridge gets a deviation of at most 2.5
_WIDENING = 0.2  # of a curved axis's deviation: even weights on a skewed hump against the fit to a normal one
_LEAST_MASS = 0.01  # added to each hump's share, in case Laplace's approximation understates it
_HUMP_SHARES, _DEFENSIVE_SHARE = (0.75, 0.2), 0.05  # of the humps' laws and their wider twins, and of the model's own


def exponential_shortfall(
    model: FactorLossModel, asked: ExponentialShortfall, request: Request, deviation: Estimate
) -> tuple[Estimate, dict[str, float]]:
    """The capital for one of the request's shortfall risks, and its allowances. `deviation` is the loss's."""
    number, seed = request.shortfall_risk.index(asked), request.seed
    beta, width = asked.beta / asked.unit, model.loss_range[1] - model.loss_range[0]
    if beta * width < _FLAT:
        certain = model.expected_loss + exponential_capital(0.0, asked)
        error = beta * deviation.value * deviation.std_error
        remainder = (beta * deviation.high) ** 2 * width / 6
        return around(certain + beta * deviation.value**2 / 2, error, remainder), {"higher_cumulants": remainder}
    cells = model.moment_cells
    seconds = min(request.max_seconds or _MOST_SECONDS, _MOST_SECONDS)
    most = min(seconds / (cells * _CELL_SECONDS), request.max_scenarios or _MOST_SCENARIOS, _MOST_SCENARIOS)
    laws, shares, leading = _humps(model, beta)
    if np.abs(laws.means @ model.rate_law[1]).max() > _RATE_REACH:
        detail = (
            f"exponential shortfall risk is infinite or meaningless here: at beta {asked.beta:g} and unit "
            f"{asked.unit:g} it comes from rate moves of over {_RATE_REACH:g} standard deviations. Use a larger unit"
        )
        raise InputError.at(f"/shortfall_risk/{number}/beta", detail)
    log_moment, basis = model.conditional_log_moment(beta), basis_from(leading, model.dimensions)
    random, logs = np.random.default_rng(seed), np.zeros(0)
    while True:
        done = len(logs) // WIDTH
        standard = standard_normals(seed, range(done, max(2 * done, _FIRST_BLOCKS)), 1 + model.dimensions, quasi=True)
        y = laws.draw(choose(shares, standard[0]), basis @ standard[1:])
        logs = np.append(logs, log_moment(y, random) - logsumexp(laws.log_ratios(y), b=shares[:, None], axis=0))
        values = np.exp(logs - logs.max())
        error = standard_error(values.reshape(-1, WIDTH).mean(axis=0)) / float(values.mean())
        estimate = around(exponential_capital(float(logs.max() + np.log(values.mean())), asked), error / beta)
        # When a few points carry the mean, its logarithm is too low by an amount that their scatter does not show.
        trusted = values.sum() ** 2 >= _TRUSTED_SIZE * (values @ values)
        thin = 0.0 if trusted else (float(np.log(len(values))) + model.dimensions) / beta
        estimate.high += thin
        narrow = estimate.high - estimate.low <= 2 * request.precision * abs(estimate.value)
        if narrow or 2 * len(logs) > most:
            return estimate, {"thin_tail": thin}


def _surface(model: FactorLossModel, beta: float) -> Surface:
    log_moment = model.conditional_log_moment(beta)
    return lambda y: log_moment(np.clip(y, -_FARTHEST, _FARTHEST), np.random.default_rng(0))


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
    points = distinct(np.array([y for y, height in found if height >= found[0][1] - _NEGLIGIBLE]), apart=0.5)
    if model is not book:
        affordable = len(book.leader) * book.dimensions < _AFFORDABLE_CELLS
        whole = _surface(book, beta)
        points = np.array([most_likely_point(whole, y, None if affordable else unit(y[None]))[0] for y in points])

    laws, log_masses = [], []
    for point in points:
        leading = np.vstack([unit(point), principal_directions(model)])[: model.dimensions]
        axes = basis_from(leading, model.dimensions).T[:_CURVED_AXES]
        bends, turns = np.linalg.eigh(curvature(surface, point, axes, _CURVATURE_STEP))
        deviations = np.clip(1 - bends, _LEAST_PRECISION, 1e4) ** -0.5
        # Slightly wide, so that a skewed hump's weights stay even; but a flat integrand keeps its weights of 1.
        widened = deviations * (1 + _WIDENING * np.minimum(np.abs(bends), 1))
        laws += [Normal.at(point, turns.T @ axes, widths) for widths in (widened, np.maximum(widened, 1))]
        log_masses.append(float(surface(point[:, None])[0] - point @ point / 2 + np.log(deviations).sum()))
    masses = np.exp((np.array(log_masses) - max(log_masses)) / 2) + _LEAST_MASS
    shares = np.append(np.outer(masses / masses.sum(), _HUMP_SHARES), _DEFENSIVE_SHARE)
    return Normals([*laws, Normal.at(0 * points[0])]), shares, np.linalg.svd(points, full_matrices=False)[2]
