"""Where a tally's segments end: close together around each target, and on both sides of every gap in the law."""

import numpy as np

from tailcap.arrays import Floats
from tailcap.measures.histogram import just_above
from tailcap.sampling.estimands import EmpiricalLaw, Target

_WINDOW = 0.5  # in log probability, on each side of a target
_GAPS = 8  # the widest near a target that get edges of their own. Every edge makes each tally larger
_DEPTH = 300  # edges run on until the tail is this many times thinner than at the farthest target
_BODY_CHANCES, _TAIL_EDGES = (0.999, 0.9, 0.7), 16  # for the loss curve, which needs no fine bins
_FEW_TARGETS, _EDGES_FOR_FEW, _EDGES_FOR_MANY = 4, 13, 5  # in each window: finer bins against the size of a tally
_EXCESS_SHARES = (0.3, 0.6, 0.8, 0.95, 0.99)  # of the loss beyond a target, so that bins follow where ES comes from
_ATOM_PROBES = 21  # quantiles in a window; two that are equal show an atom
_ATOM_WIDTH = 1e-6  # of a loss: more than its rounding, and less than any precision
_LEAST_GAP = 0.1  # of the loss beside it
_LADDER = (-0.2, -0.02, 0.02, 0.2, 1.0)  # edges about a target on a lumpy law, as shares of its loss


def place_bin_edges(empirical: EmpiricalLaw, thresholds: tuple[float, ...], loss_range: tuple[float, float]) -> Floats:
    targets = [target for target in empirical.targets if target.binding]
    least = max(min((target.chance for target in empirical.targets), default=1e-4), 1e-100) / _DEPTH
    steps = _EDGES_FOR_FEW if len(targets) <= _FEW_TARGETS else _EDGES_FOR_MANY
    chances = [np.array(_BODY_CHANCES), np.geomspace(0.5, least, _TAIL_EDGES)]
    chances += [target.chance * np.exp(np.linspace(-_WINDOW, _WINDOW, steps)) for target in targets]
    losses = [empirical.quantiles(np.concatenate(chances))]
    losses += [empirical.share_quantiles(target.estimands[-1], np.array(_EXCESS_SHARES)) for target in targets]
    seen = np.concatenate(losses)
    low, high = min(loss_range[0], empirical.sorted_loss[0]), max(loss_range[1], empirical.sorted_loss[-1])
    width = (high - low) or abs(high) or 1.0
    ends = np.concatenate([seen.max() + (high - seen.max()) * 4.0 ** -np.arange(4), [low, high + 1e-3 * width]])

    # A bin edge just under a loss keeps an atom there, and its rounding errors, together in the bin that follows.
    wanted = [np.concatenate([seen, ends]), *(_edges_at_jumps(empirical, target, width) for target in targets)]
    inner = np.unique(np.concatenate(wanted))
    inner = inner - _ATOM_WIDTH * np.abs(inner) - 1e-13 * width
    inner = inner[np.append(True, np.diff(inner) > _ATOM_WIDTH * np.abs(inner[1:]) + 1e-14 * width)]
    edges = [just_above(x, loss_range) for x in thresholds]
    beyond = [max(edges) + abs(max(edges)) + width, min(edges) - abs(min(edges)) - width] if edges else []
    return np.unique(np.concatenate([inner, edges, beyond]))


def _edges_at_jumps(empirical: EmpiricalLaw, target: Target, width: float) -> Floats:
    """Edges near a target that give each atom a bin of its own, and keep the two sides of each gap apart."""
    ordered = empirical.sorted_loss
    window = empirical.quantiles(target.chance * np.exp(np.linspace(_WINDOW, -_WINDOW, _ATOM_PROBES)))
    atoms = window[1:][np.diff(window) <= _ATOM_WIDTH * np.abs(window[1:])]
    near = np.unique(ordered[max(np.searchsorted(ordered, window[0]) - 1, 0) :])
    near = near[: np.searchsorted(near, window[-1]) + 2]
    size = np.minimum(np.abs(near[:-1]), np.abs(near[1:]))
    relative = np.diff(near) / (size + 1e-12 * width)
    gaps = np.array([gap for gap in np.argsort(-relative, kind="stable")[:_GAPS] if relative[gap] > _LEAST_GAP], int)
    closed = np.concatenate([atoms, near[gaps]])
    # Past an atom or a gap, the next bin edge may be far away while losses that the pilot never drew lie close by.
    ladder = target.loss + abs(target.loss) * np.array(_LADDER if len(closed) else [])
    return np.concatenate([closed, closed + 4 * _ATOM_WIDTH * np.abs(closed) + 1e-12 * width, near[gaps + 1], ladder])
