"""Where a tally's segments end: close together around each target, and on both sides of every gap in the law."""

import numpy as np

from tailcap.arrays import Floats
from tailcap.measures.histogram import just_above
from tailcap.sampling.estimands import EmpiricalLaw, Target

_WINDOW = 0.5  # in log probability, on each side of a target
_GAPS = 8


def place_bin_edges(empirical: EmpiricalLaw, thresholds: tuple[float, ...], loss_range: tuple[float, float]) -> Floats:
    targets = [target for target in empirical.targets if target.binding]
    least = max(min((target.chance for target in empirical.targets), default=1e-4), 1e-100) / 300
    steps = 13 if len(targets) <= 4 else 5
    chances = [np.array([0.999, 0.9, 0.7]), np.geomspace(0.5, least, 16)]
    chances += [target.chance * np.exp(np.linspace(-_WINDOW, _WINDOW, steps)) for target in targets]
    losses = [empirical.quantiles(np.concatenate(chances))]
    losses += [
        empirical.share_quantiles(target.estimands[-1], np.array([0.3, 0.6, 0.8, 0.95, 0.99])) for target in targets
    ]
    seen = np.concatenate(losses)
    low, high = min(loss_range[0], empirical.sorted_loss[0]), max(loss_range[1], empirical.sorted_loss[-1])
    width = (high - low) or abs(high) or 1.0
    ends = np.concatenate([seen.max() + (high - seen.max()) * 4.0 ** -np.arange(4), [low, high + 1e-3 * width]])

    # A bin edge just under a loss keeps an atom there, and its rounding errors, together in the bin that follows.
    wanted = [np.concatenate([seen, ends]), *(_fences(empirical, target, width) for target in targets)]
    inner = np.unique(np.concatenate(wanted))
    inner = inner - 1e-6 * np.abs(inner) - 1e-13 * width
    inner = inner[np.append(True, np.diff(inner) > 1e-6 * np.abs(inner[1:]) + 1e-14 * width)]
    edges = [just_above(x, loss_range) for x in thresholds]
    beyond = [max(edges) + abs(max(edges)) + width, min(edges) - abs(min(edges)) - width] if edges else []
    return np.unique(np.concatenate([inner, edges, beyond]))


def _fences(empirical: EmpiricalLaw, target: Target, width: float) -> Floats:
    """Edges near a target that give each atom a bin of its own, and keep the two sides of each gap apart."""
    ordered = empirical.sorted_loss
    window = empirical.quantiles(target.chance * np.exp(np.linspace(_WINDOW, -_WINDOW, 21)))
    atoms = window[1:][np.diff(window) <= 1e-6 * np.abs(window[1:])]
    near = np.unique(ordered[max(np.searchsorted(ordered, window[0]) - 1, 0) :])
    near = near[: np.searchsorted(near, window[-1]) + 2]
    size = np.minimum(np.abs(near[:-1]), np.abs(near[1:]))
    relative = np.diff(near) / (size + 1e-12 * width)
    gaps = np.array([gap for gap in np.argsort(-relative, kind="stable")[:_GAPS] if relative[gap] > 0.1], int)
    closed = np.concatenate([atoms, near[gaps]])
    # Past an atom or a gap, the next bin edge may be far away while losses that the pilot never drew lie close by.
    ladder = target.loss + abs(target.loss) * np.array([-0.2, -0.02, 0.02, 0.2, 1.0] if len(closed) else [])
    return np.concatenate([closed, closed + 4e-6 * np.abs(closed) + 1e-12 * width, near[gaps + 1], ladder])
