"""Lumps in the loss law that are finer than a series, and that no difference between two series would show."""

import math

import numpy as np

from tailcap.arrays import Floats, sums_by
from tailcap.transform.book import TransformBook
from tailcap.transform.contour import Contour

_SCAN_CELLS, _SCAN_DEVIATIONS = 2**15, 6  # the scan's cells, and how many conditional deviations they span
_NEARLY_FIXED = 0.02  # an LGD that varies by less than this share of itself leaves the law in lumps
_SEEN_BAND = 0.6  # of the top frequency: up to here the filter lets the law through
_CURVE_SCANS = (0.03, 0.2, 1.0)  # shares of the way along a curve: lumps are coarsest where few names have defaulted


def unseen_lumps(book: TransformBook, contour: Contour, loss: float, only_returns: bool = False) -> tuple[float, float]:
    """How far lumps that are finer than the series may move a quantile at this loss, and at which frequency they lie.

    If most amounts are near multiples of one unit, |φ| dies away and then comes back at 2π over that unit, where no
    comparison of two filters would look. A return to the height h at ω makes the density swing by 2h, and so moves
    a quantile by up to 2h/ω. In Poisson's approximation log |φ| is −Σ chance · (1 − cos(ω · amount)), which one FFT
    gives. `only_returns` leaves out its first fall, which in the body is slow, and which the filters do measure.
    """
    amounts, deviations, tail_chance, members = book.outline
    is_fixed = deviations <= _NEARLY_FIXED * np.abs(amounts)
    if not is_fixed.any():
        return 0.0, 1.0
    defaults = tail_chance * (1 - tail_chance) * members
    defaults *= amounts != 0
    size, reached = np.abs(amounts), abs(loss - book.mean_certain_loss)
    # No more of them than the loss has room for.
    defaults *= min(reached / max(float(defaults @ np.minimum(size, reached)), 1e-300), 1)
    period = _SCAN_DEVIATIONS * math.sqrt(defaults @ np.minimum(size, reached) ** 2)
    if not period:
        return 0.0, 1.0
    cell = max(period / _SCAN_CELLS, 1e-6 * reached)
    cell = book.lattice.unit * max(round(cell / book.lattice.unit), 1) if book.lattice else cell
    cells = min(2 ** math.ceil(math.log2(max(period / cell, 64))), _SCAN_CELLS)
    places = np.rint(size[is_fixed] / cell) % cells
    swings = np.fft.rfft(sums_by(places.astype(int), defaults[is_fixed], cells)).real
    frequencies = 2 * np.pi * np.arange(len(swings)) / (cells * cell)
    beyond = frequencies > _SEEN_BAND * contour.top
    if only_returns:
        beyond &= np.logical_or.accumulate(np.diff(swings, prepend=np.inf) > 0)
    # The atom at no loss is counted exactly, and rates blur everything.
    heights = np.exp(swings[beyond] - defaults.sum()) - math.exp(-defaults.sum())
    moves = (
        2 * np.abs(heights) * np.exp(-((frequencies[beyond] * book.market_deviation) ** 2) / 2) / frequencies[beyond]
    )
    finest = cell / 2 if book.is_discrete and not (book.lattice and cell == book.lattice.unit) else 0.0
    if not len(moves):
        return finest, 1 / cell
    return float(moves.max()) + finest, float(frequencies[beyond][moves.argmax()])


def lattice_bend(book: TransformBook, hazard: float) -> float:
    """How far, in loss, the smoothed tail half way between two points of a lattice may be from the true one."""
    return book.lattice.unit**2 * hazard / 8 if book.lattice else 0.0


def lumps_along(book: TransformBook, contour: Contour, losses: Floats) -> Floats:
    """The same for the rising losses of a curve, from a few scans. These lie anywhere between a lattice's points."""
    scanned = losses[0] + (losses[-1] - losses[0]) * np.array(_CURVE_SCANS)
    moves = np.array([unseen_lumps(book, contour, loss, only_returns=True)[0] for loss in scanned.tolist()])
    after = np.minimum(np.searchsorted(scanned, losses), len(scanned) - 1)
    found: Floats = np.maximum(moves[after], moves[np.maximum(after - 1, 0)])
    return found + (book.lattice.unit / 2 if book.lattice else 0)
