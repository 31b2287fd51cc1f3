"""Normal laws fitted to the weighted points of a pilot, one for each loss region."""

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.sampling.normals import basis_from, unit
from tailcap.sampling.pilot.regions import region_limit
from tailcap.schema.plans import Normal

_PRIOR_POINTS = 2.0  # a mean's old place counts as so many points, which steadies a cluster of few
_SAME_PLACE = 1.3  # deviations between two means that one law serves: fewer laws against a closer fit
# axes, and their deviation: each wide axis reaches further and makes the weights less even
_MOST_WIDENED, _WIDE = 8, 1.25
_EM_STEPS = 4  # few, since every stage of the pilot goes on from the last one's means
_LEAST_POINT, _LEAST_CLUSTER = 1e-7, 5e-4  # shares of a target, below which either is dropped to save time
_PRIOR_VARIANCE_POINTS = 10  # a variance of 1 counts as so many points
_LEAST_DEVIATION = 0.4  # a narrower law would leave the far side of its region to the other parts
_LEAST_SEPARATION = 0.3  # the clusters' weighted extent along an axis, below which it is not worth widening


def fit_clusters(y: Floats, share: Floats, starts: Floats) -> tuple[Floats, Floats, Floats]:
    """Means, weights and deviations along the mean, by weighted EM with unit covariance. Heaviest first."""
    counted = share > _LEAST_POINT
    y, share = y[:, counted], share[counted] / share[counted].sum()
    means, weights = starts, np.full(len(starts), 1 / len(starts))
    for step in range(_EM_STEPS):
        logs = means @ y + (np.log(weights) - (means**2).sum(axis=1) / 2)[:, None]
        owned = np.exp(logs - logs.max(axis=0))
        owned *= share / owned.sum(axis=0)
        weights = owned.sum(axis=1)
        kept = np.argsort(-weights, kind="stable")[: min(region_limit(len(y)), int((weights > _LEAST_CLUSTER).sum()))]
        means, owned, weights = means[kept], owned[kept], weights[kept]
        owner = _merged(means) if step else np.arange(len(means))
        leaders = np.unique(owner)
        owned = (owner == leaders[:, None]) @ owned
        weights = owned.sum(axis=1)
        sizes = weights**2 / (owned**2).sum(axis=1)
        means = _shrunk(means[leaders], owned @ y.T / weights[:, None], sizes)
    along = unit(means) @ y - np.linalg.norm(means, axis=1, keepdims=True)
    squares = (owned * along**2).sum(axis=1) / weights * sizes
    variances = (squares + _PRIOR_VARIANCE_POINTS) / (sizes + _PRIOR_VARIANCE_POINTS)
    order = np.argsort(-weights, kind="stable")
    return means[order], weights[order] / weights.sum(), np.sqrt(variances)[order]


def _merged(means: Floats) -> Ints:
    """For each mean, the first that is so near that one law serves both."""
    near = np.linalg.norm(means[:, None] - means, axis=2) < _SAME_PLACE
    owner = np.arange(len(means))
    for row in range(1, len(means)):
        owner[row] = np.argmax(near[row, : row + 1] & (owner[: row + 1] == np.arange(row + 1)))
    return owner


def _shrunk(before: Floats, found: Floats, sizes: Floats) -> Floats:
    """Move the means as far as the evidence goes. In many dimensions most of a sideways move is noise (James-Stein)."""
    move, outward = (found - before) * (sizes / (sizes + _PRIOR_POINTS))[:, None], unit(before)
    radial = outward * (move * outward).sum(axis=1, keepdims=True)
    sideways = move - radial
    noise = max(before.shape[1] - 3, 0) / sizes
    trusted = np.maximum(1 - noise / np.maximum((sideways**2).sum(axis=1), 1e-300), 0)
    moved: Floats = before + radial + sideways * trusted[:, None]
    return moved


def narrowed(mean: Floats, deviation: float) -> Normal:
    """A law that is narrow along its own mean, as the tail beyond a boundary is."""
    return Normal.at(mean, unit(mean)[None], np.array([max(deviation, _LEAST_DEVIATION)]))


def main_axes(means: Floats, weights: Floats) -> Floats:
    """Rows: the directions in which the clusters lie apart."""
    _, sizes, axes = np.linalg.svd(means * np.sqrt(weights)[:, None], full_matrices=False)
    return axes[sizes > _LEAST_SEPARATION][:_MOST_WIDENED]


def widened(mean: Floats, axes: Floats) -> Normal:
    """A law that is wide across its own mean, to reach the ridges between regions that a pilot samples thinly."""
    across = basis_from(np.vstack([unit(mean), axes])[: len(mean)], len(mean)).T[1 : 1 + len(axes)]
    return Normal.at(mean, across, np.full(len(across), _WIDE))
