"""Standard normal points, and mixtures of normal laws to draw them from instead."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import scipy
from scipy.special import ndtri

from tailcap.arrays import Floats, Ints
from tailcap.kernels.jit import cache_folder
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.random import SOBOL_BITS, fill_normals
from tailcap.schema.plans import Normal

SOBOL_DIMENSIONS = 32  # later coordinates are pseudo-random: Sobol points cost more, and gain least there
LARGEST_LOG = 170.0  # its fourth multiple is still within the range of float64's exponent


@cache
def sobol_directions() -> Ints:
    """[dimension, bit]: direction numbers, read off SciPy's points, which come in Gray code order.

    They are kept beside the compiled kernels, as importing `scipy.stats` takes longer than most jobs.
    """
    path = cache_folder() / f"sobol-{SOBOL_DIMENSIONS}.npy"
    if not path.exists():
        points = scipy.stats.qmc.Sobol(SOBOL_DIMENSIONS, scramble=False).random_base2(SOBOL_BITS)
        points, powers = (points * 2.0**32).astype(np.int64), 2 ** np.arange(SOBOL_BITS)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            np.save(file, np.ascontiguousarray((points[powers] ^ points[powers - 1]).T))
        Path(file.name).chmod(0o644)
        Path(file.name).replace(path)
    directions: Ints = np.load(path)
    return directions


def standard_normals(seed: int, blocks: range, dimensions: int, quasi: bool) -> Floats:
    """[dimension, scenario]. If `quasi`, the leading dimensions of each lane are a scrambled Sobol sequence."""
    out = np.empty((dimensions, len(blocks), WIDTH))
    fill_normals(seed, blocks.start, sobol_directions()[: SOBOL_DIMENSIONS if quasi else 0], out)
    return out.reshape(dimensions, -1)


def unit(vectors: Floats) -> Floats:
    """Rows scaled to length 1; a zero row stays zero."""
    scaled: Floats = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
    return scaled


def distinct(points: Floats, apart: float) -> Floats:
    """The rows that are at least `apart` from every row kept before them."""
    squares = (points**2).sum(axis=1)
    close = squares[:, None] + squares - 2 * points @ points.T < apart**2
    kept = np.ones(len(points), bool)
    for row in range(len(points)):
        if kept[row]:
            kept[row + 1 :] &= ~close[row, row + 1 :]
    return points[kept]


def basis_from(leading: Floats, dimensions: int) -> Floats:
    """An orthogonal matrix whose first columns span the rows of `leading`, in their order."""
    return np.linalg.qr(leading.reshape(-1, dimensions).T, mode="complete")[0] if len(leading) else np.eye(dimensions)


def choose(shares: Floats, normal: Floats) -> Ints:
    """Turn standard normals into indices that have the given probabilities."""
    return np.searchsorted(ndtri(np.minimum(np.cumsum(shares)[:-1], 1)), normal)


class Normals:
    """A list of normal laws as arrays."""

    def __init__(self, laws: list[Normal]) -> None:
        self.means = np.array([law.mean for law in laws])
        dimensions = self.means.shape[1]
        # Axes from another book's factors may have lost their right angles, or outnumber the dimensions.
        axes = [basis_from(np.array(law.axes), dimensions).T[: len(law.axes)] for law in laws if law.axes]
        self._axes = np.concatenate([np.zeros((0, dimensions)), *axes])
        self._deviations = np.array([sd for law in laws for sd in law.deviations[:dimensions]])
        self._owner = np.array([m for m, law in enumerate(laws) for _ in law.axes[:dimensions]], dtype=np.intp)
        self._owned = (self._owner == np.arange(len(laws))[:, None]).astype(float)

    def draw(self, law: Ints, standard: Floats) -> Floats:
        """Move standard normal points so that point j follows law[j]."""
        y: Floats = standard + self.means.T[:, law]
        if len(self._axes):
            stretch = (self._deviations[:, None] - 1) * (self._owner[:, None] == law)
            y += np.dot(self._axes.T, stretch * np.dot(self._axes, standard))
        return y

    def log_ratios(self, y: Floats) -> Floats:
        """[law, point]: the log of each law's density over the standard normal one."""
        logs: Floats = np.dot(self.means, y) - (self.means**2).sum(axis=1, keepdims=True) / 2
        if len(self._axes):
            along = np.dot(self._axes, y) - (self._axes * self.means[self._owner]).sum(axis=1, keepdims=True)
            deviations = self._deviations[:, None]
            logs += np.dot(self._owned, along**2 * ((1 - deviations**-2) / 2) - np.log(deviations))
        return logs

    def ratios(self, y: Floats) -> Floats:
        return bounded_exp(self.log_ratios(y))


def bounded_exp(logs: Floats) -> Floats:
    """Likelihood ratios from their logs, kept where products and squares of two neither overflow nor vanish."""
    ratios: Floats = np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG))
    return ratios
