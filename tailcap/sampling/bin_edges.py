"""Where a tally's segments end: close together around each aim, and on both sides of every gap in the law."""

import numpy as np

from tailcap.arrays import Floats
from tailcap.measures.sampled_law import just_above
from tailcap.sampling.estimands import Outlook, Peak

_WINDOW = 0.5  # in log probability, on each side of an aim
_GAPS = 8


def place_knots(outlook: Outlook, thresholds: tuple[float, ...], loss_range: tuple[float, float]) -> Floats:
    peaks = [peak for peak in outlook.peaks if peak.binding]
    least = max(min((peak.chance for peak in outlook.peaks), default=1e-4), 1e-100) / 300
    steps = 13 if len(peaks) <= 4 else 5
    chances = [np.array([0.999, 0.9, 0.7]), np.geomspace(0.5, least, 16)]
    chances += [peak.chance * np.exp(np.linspace(-_WINDOW, _WINDOW, steps)) for peak in peaks]
    losses = [outlook.quantiles(np.concatenate(chances))]
    losses += [outlook.share_quantiles(peak.needs[-1], np.array([0.3, 0.6, 0.8, 0.95, 0.99])) for peak in peaks]
    seen = np.concatenate(losses)
    low, high = min(loss_range[0], outlook.sorted_loss[0]), max(loss_range[1], outlook.sorted_loss[-1])
    width = (high - low) or abs(high) or 1.0
    ends = np.concatenate([seen.max() + (high - seen.max()) * 4.0 ** -np.arange(4), [low, high + 1e-3 * width]])

    # A knot just under a loss keeps an atom there, and its rounding errors, together in the bin that follows.
    knots = [np.concatenate([seen, ends]), *(_fences(outlook, peak, width) for peak in peaks)]
    inner = np.unique(np.concatenate(knots))
    inner = inner - 1e-6 * np.abs(inner) - 1e-13 * width
    inner = inner[np.append(True, np.diff(inner) > 1e-6 * np.abs(inner[1:]) + 1e-14 * width)]
    edges = [just_above(x, loss_range) for x in thresholds]
    beyond = [max(edges) + abs(max(edges)) + width, min(edges) - abs(min(edges)) - width] if edges else []
    return np.unique(np.concatenate([inner, edges, beyond]))


def _fences(outlook: Outlook, peak: Peak, width: float) -> Floats:
    """Knots near an aim that give each atom a bin of its own, and keep the two sides of each gap apart."""
    ordered = outlook.sorted_loss
    window = outlook.quantiles(peak.chance * np.exp(np.linspace(_WINDOW, -_WINDOW, 21)))
    atoms = window[1:][np.diff(window) <= 1e-6 * np.abs(window[1:])]
    near = np.unique(ordered[max(np.searchsorted(ordered, window[0]) - 1, 0) :])
    near = near[: np.searchsorted(near, window[-1]) + 2]
    size = np.minimum(np.abs(near[:-1]), np.abs(near[1:]))
    relative = np.diff(near) / (size + 1e-12 * width)
    gaps = np.array([gap for gap in np.argsort(-relative, kind="stable")[:_GAPS] if relative[gap] > 0.1], int)
    closed = np.concatenate([atoms, near[gaps]])
    # Past an atom or a gap, the next knot may be far away while losses that the pilot never drew lie close by.
    ladder = peak.loss + abs(peak.loss) * np.array([-0.2, -0.02, 0.02, 0.2, 1.0] if len(closed) else [])
    return np.concatenate([closed, closed + 4e-6 * np.abs(closed) + 1e-12 * width, near[gaps + 1], ladder])
