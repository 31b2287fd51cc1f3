"""Putting a few amounts on the grid, as a transform."""

import numpy as np
import scipy

from tailcap.analyses.quotes.grid import Grid
from tailcap.arrays import Complexes, Floats, sums_by
from tailcap.models.severity import beta_size

_LGD_NODES = 8, 64  # of Gauss's rule for a Beta LGD: at least, and at most however many cells the exposure spans


def spread(amounts: Floats, weights: Floats, grid: Grid, size: int) -> Complexes:
    """The transform of the law that has these weights on amounts[..., outcome]. The weights broadcast.

    An amount is shared among the nearest points of the grid: two on a lattice, which leaves every mean excess on it
    exact, and else four, which keeps three moments.
    """
    steps = amounts.reshape(-1, amounts.shape[-1]) / grid.cell
    first = np.floor(steps)
    u = steps - first
    taps = [0 * u, 1 - u, u, 0 * u]
    if not grid.is_lattice:
        inner, outer = u * (u - 1) / 6, (u + 1) * (u - 2) / 2
        taps = [inner * (2 - u), outer * (u - 1), -outer * u, inner * (u + 1)]
    places = (first.astype(int) + np.arange(-1, 3)[:, None, None]) % size + size * np.arange(len(u))[:, None]
    masses = sums_by(places.ravel(), (np.array(taps) * weights).ravel(), size * len(u))
    transforms: Complexes = scipy.fft.rfft(masses.reshape(*amounts.shape[:-1], size))
    return transforms


def beta_rule(mean: Floats, deviation: Floats, cells: float) -> tuple[Floats, Floats]:
    """[..., node]: Gauss's nodes, less the mean, and weights for Beta LGDs on an exposure that spans so many cells.

    By Golub and Welsch, since SciPy's can overflow.
    """
    count = int(min(_LGD_NODES[0] + cells, _LGD_NODES[1]))
    mean, deviation, places = mean[..., None], deviation[..., None], np.arange(count)
    size, n = beta_size(mean, deviation), places[1:]
    a, b, middle = mean * size, (1 - mean) * size, 2 * n + size - 2
    jacobi = np.zeros((*mean.shape[:-1], count, count))
    jacobi[..., n, n] = 0.5 + (a - b) * (size - 2) / (2 * middle * (middle + 2)) - mean
    n, middle = n[1:], middle[..., 1:]
    jacobi[..., n, n - 1] = np.sqrt(n * (n + a - 1) * (n + b - 1) * (n + size - 2) / (middle**2 * (middle**2 - 1)))
    jacobi[..., 1, :1] = deviation
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[..., 0, :] ** 2
