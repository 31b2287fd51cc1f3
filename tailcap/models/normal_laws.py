"""Laws built on the normal one: two correlated returns, and the t copula's shock."""

from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr, owens_t

from tailcap.arrays import Floats

_SHOCK_GRID = np.linspace(-16, 16, 4097)  # fine enough for linear interpolation to match the kernels' float32
_LEAST_SHOCK = 1e-12  # keeps its logarithm finite


def both_below(h: Floats, k: Floats, correlation: Floats) -> Floats:
    """P(X < h, Y < k) for standard normals, by Owen's T function."""
    h, k = (np.where(np.abs(x) < 1e-12, 1e-12, np.clip(x, -38, 38)) for x in (h, k))
    rho = np.clip(correlation, -1 + 1e-15, 1 - 1e-15)
    slant = np.sqrt(1 - rho**2)
    halves = (ndtr(h) + ndtr(k) - (h * k < 0)) / 2
    joint = halves - owens_t(h, (k - rho * h) / (h * slant)) - owens_t(k, (h - rho * k) / (k * slant))
    within: Floats = np.clip(joint, 0, ndtr(np.minimum(h, k)))
    return within


def exact_t_shock(y: Floats, dof: float) -> Floats:
    """√(χ²/dof) at the quantile Φ(y). It multiplies thresholds, so a negative y is a stress."""
    tail = ndtr(-np.abs(y))
    chi_squared = 2 * np.where(y < 0, gammaincinv(dof / 2, tail), gammainccinv(dof / 2, tail))
    shock: Floats = np.maximum(np.sqrt(chi_squared / dof), _LEAST_SHOCK)
    return shock


@lru_cache(maxsize=8)
def _log_shocks(dof: float) -> Floats:
    return np.log(exact_t_shock(_SHOCK_GRID, dof))


def t_shock(y: Floats, dof: float) -> Floats:
    """`exact_t_shock` from a table, to a few parts in a million."""
    table = _log_shocks(dof)
    place = (np.clip(y, _SHOCK_GRID[0], _SHOCK_GRID[-2]) - _SHOCK_GRID[0]) / (_SHOCK_GRID[1] - _SHOCK_GRID[0])
    cell = place.astype(np.intp)
    shock: Floats = np.exp(table[cell] + (place - cell) * (table[cell + 1] - table[cell]))
    return shock


def normal_nodes(count: int, reach: float = 8.0) -> tuple[Floats, Floats]:
    """Trapezoid nodes and weights for a standard normal variable."""
    nodes = np.linspace(-reach, reach, count) if count > 1 else np.zeros(1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
