"""The chance that one or two obligors default, where each may have a parent. Nothing here loads numba."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from tailcap.arrays import Floats, Ints
from tailcap.inputs.classes import classes_of
from tailcap.models.normal_laws import both_below, exact_t_shock, normal_nodes

# Stand-ins for the infinite thresholds of PD 0 and 1 and the zero spread of r2 = 1, which float32 can multiply.
NEVER = 1e20
LEAST_SPREAD = 1e-7
_SHOCK_NODES = 161  # 0.1 deviations apart
_FEWER_SHOCK_NODES, _SMOOTH_DOF = 65, 3  # from so many degrees of freedom on, these few give a PD to nine digits
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_REACH = 7.5  # deviations of a return that is integrated out
_CELLS_AT_ONCE = 200_000  # of (case, node), which bounds the memory

Shocks = list[tuple[float, float]]  # the t copula's shock and its weight, by node


def default_thresholds(pd: Floats, dof: float | None) -> Floats:
    if dof is None:
        thresholds: Floats = np.clip(ndtri(pd), -NEVER, NEVER)
        return thresholds
    kind, first = classes_of(pd)
    quantiles = np.clip(stdtrit(dof, np.clip(pd[first], 1e-30, 1 - 1e-16)), -1e15, 1e15)[kind]
    return np.where(pd == 0, -NEVER, np.where(pd == 1, NEVER, quantiles))


def shock_nodes(dof: float | None, fewer: bool = False) -> Shocks:
    if dof is None:
        return [(1.0, 1.0)]
    nodes, weights = normal_nodes(_FEWER_SHOCK_NODES if fewer and dof >= _SMOOTH_DOF else _SHOCK_NODES)
    return list(zip(exact_t_shock(nodes, dof).tolist(), weights.tolist(), strict=True))


class Parties(NamedTuple):
    """By [case, party]. The first half of the parties are the parents of the second half, who must all default."""

    obligor: Ints  # -1 for none. One obligor may be two parties
    alone: Floats  # its threshold if it has no parent, or that stands
    with_parent: Floats


def default_chance(parties: Parties, mean: Floats, covariance: Floats, shocks: Shocks) -> Floats:
    """[case, point], for returns with mean[case, point, party] and covariance[case, party, party]."""
    obligor, half = parties.obligor, parties.obligor.shape[1] // 2
    same_as = np.where(obligor < 0, -1, (obligor[:, :, None] == obligor[:, None, :]).argmax(axis=2))
    deviation = np.sqrt(np.maximum(np.einsum("cii->ci", covariance), LEAST_SPREAD**2))
    correlation = covariance / (deviation[:, :, None] * deviation[:, None, :])
    chance, (kind, first) = np.zeros(mean.shape[:2]), classes_of(*same_as.T)
    for number, shape in enumerate(same_as[first].tolist()):
        cases, distinct = np.flatnonzero(kind == number), sorted(set(shape) - {-1})
        free = [party for party in distinct if party not in shape[half:]]
        for standing in product((False, True), repeat=len(free)):
            stands = dict(zip(free, standing, strict=True))
            sign = np.array([-1.0 if stands.get(party) else 1.0 for party in distinct])
            parent = [shape[party - half] if party >= half else -1 for party in distinct]
            is_pulled = [own >= 0 and not stands.get(own) for own in parent]
            threshold = np.where(is_pulled, parties.with_parent[cases][:, distinct], parties.alone[cases][:, distinct])
            tied = correlation[np.ix_(cases, distinct, distinct)] * np.outer(sign, sign)
            centre, scale = mean[cases][:, :, distinct], (sign / deviation[cases][:, distinct])[:, None]
            chance[cases] += sum(
                weight * all_below((threshold[:, None] * shock - centre) * scale, tied[:, None])
                for shock, weight in shocks
            )
    return chance


def all_below(limits: Floats, correlation: Floats) -> Floats:
    """P(X < limits[..., :]) for standard normals. Past two, the first is integrated out by Gauss's rule."""
    if limits.shape[-1] == 1:
        alone: Floats = ndtr(limits[..., 0])
        return alone
    if limits.shape[-1] == 2:
        return both_below(limits[..., 0], limits[..., 1], correlation[..., 0, 1])
    top = np.clip(limits[..., :1], -38, _REACH)
    half_width = (top + np.hypot(np.minimum(top, 0), _REACH)) / 2
    slope = correlation[..., 0, 1:]
    spread = np.sqrt(np.maximum(1 - slope**2, LEAST_SPREAD**2))
    rest = correlation[..., 1:, 1:] - slope[..., :, None] * slope[..., None, :]
    rest /= spread[..., :, None] * spread[..., None, :]
    total = np.zeros(top.shape[:-1])
    for part in np.array_split(np.arange(len(_NODES)), min(1 + top.size * len(_NODES) // _CELLS_AT_ONCE, len(_NODES))):
        x = top + np.multiply.outer(_NODES[part] - 1, half_width)
        density = (half_width * np.exp(-(x**2) / 2))[..., 0] / np.sqrt(2 * np.pi)
        total += np.tensordot(_WEIGHTS[part], density * all_below((limits[..., 1:] - slope * x) / spread, rest), 1)
    return total
