"""The normal score Φ⁻¹(G(w)) of a factor LGD's driver W, where G is its law given that the obligor defaults.

Given W = w the returns of an obligor and its parent are still normal, so W's density given default is φ(w) times a
chance of default. That is integrated cell by cell, from both ends, so that both tails keep their digits. The score is
nearly linear in w, and smooth in the PD and r2.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr, ndtri

from tailcap.arrays import Floats, Ints
from tailcap.inputs.terms import Terms
from tailcap.models.contagion import Groups
from tailcap.models.joint_defaults import Parties, Shocks, default_chance, default_thresholds, shock_nodes

FIRST_W, W_STEP, _CELLS = -8.0, 0.25, 80  # up to 12, since a safe name defaults only where W is high
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_PD_NODES, _R2_NODES = 20, 10  # of the grid from which a book of many kinds is interpolated, to 10⁻⁶ in the score
_SMOOTH = 0.5  # ρ · r2, up to which no density on that grid underflows
_KINDS_AT_ONCE = 2048  # bounds the memory


def default_scores(terms: Terms, groups: Groups, rows: Ints, rho: float, dof: float | None, fineness: int) -> Floats:
    """[row, w] in float32, for some positions, at w from `FIRST_W` on in steps of `W_STEP` / `fineness`."""
    shocks, scores = shock_nodes(dof, fewer=True), np.empty((len(rows), _CELLS * fineness + 1), np.float32)
    pd, scale = terms.pd[rows], np.sqrt(terms.r2[rows])
    is_usual = (groups.parent_row[rows] < 0) & (rho * scale**2 <= _SMOOTH) & (pd > 1e-7) & (pd < 0.99)
    if is_usual.sum() > _PD_NODES * _R2_NODES:
        scores[is_usual] = _interpolated(ndtri(pd[is_usual]), scale[is_usual], rho, dof, fineness)
    else:
        is_usual[:] = False
    for part in np.array_split(np.flatnonzero(~is_usual), 1 + (~is_usual).sum() // _KINDS_AT_ONCE):
        if len(part):
            every, parties = groups.parties(terms, rows[part])
            tie = np.zeros(len(part)) if terms.parent_tie is None else terms.parent_tie[rows[part]]
            loadings = np.sqrt(terms.r2[every]) * np.column_stack([tie, np.ones(len(part))])
            scores[part] = _scores(parties, loadings, rho, shocks, fineness)
    return scores


def _scores(parties: Parties, loadings: Floats, rho: float, shocks: Shocks, fineness: int) -> Floats:
    """`loadings` are those of the parent's return and the obligor's on the obligor's S."""
    step, slopes = W_STEP / fineness, -np.sqrt(rho) * loadings
    w = (FIRST_W + step * (np.arange(-1, _CELLS * fineness + 1)[:, None] + (_NODES + 1) / 2)).ravel()
    covariance = np.where(np.eye(2, dtype=bool), 1, loadings.prod(axis=1)[:, None, None])
    covariance -= slopes[:, :, None] * slopes[:, None, :]
    density = default_chance(parties, slopes[:, None] * w[:, None], covariance, shocks) * np.exp(-(w**2) / 2)
    cells = np.maximum(density.reshape(len(density), -1, len(_NODES)) @ _WEIGHTS, 1e-300)
    cells /= cells.sum(axis=1, keepdims=True)
    below, above = np.cumsum(cells, axis=1)[:, :-1], np.cumsum(cells[:, ::-1], axis=1)[:, -2::-1]
    scores: Floats = ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)
    return scores


def _interpolated(depth: Floats, scale: Floats, rho: float, dof: float | None, fineness: int) -> Floats:
    """From Chebyshev's points in Φ⁻¹(PD) and √r2."""
    (depths, by_depth), (scales, by_scale) = _axis(depth, _PD_NODES), _axis(scale, _R2_NODES)
    at_depth, at_scale = (grid.ravel() for grid in np.meshgrid(depths, scales, indexing="ij"))
    thresholds = np.column_stack([default_thresholds(ndtr(at_depth), dof)] * 2)
    parties = Parties(np.tile([-1, 0], (len(thresholds), 1)), thresholds, thresholds)
    on_grid = _scores(parties, np.outer(at_scale, [0, 1]), rho, shock_nodes(dof, fewer=True), fineness)
    scores = np.empty((len(depth), on_grid.shape[1]), np.float32)
    for part in np.array_split(np.arange(len(depth)), 1 + len(depth) // _KINDS_AT_ONCE):
        scores[part] = (by_depth[part, :, None] * by_scale[part, None, :]).reshape(len(part), -1) @ on_grid
    return scores


def _axis(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Points that span the values, and [value, point] the weights that interpolate from them."""
    centre, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
    if not half:
        return values[:1], np.ones((len(values), 1))
    points = chebyshev.chebpts1(count)
    weights = chebyshev.chebvander((values - centre) / half, count - 1)
    return centre + half * points, weights @ np.linalg.inv(chebyshev.chebvander(points, count - 1))
