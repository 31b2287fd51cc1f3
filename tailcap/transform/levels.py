"""VaR and ES from an inversion, with what the series cannot see of a law that has atoms."""

import math
from dataclasses import dataclass

import numpy as np

from tailcap.arrays import sums_by
from tailcap.measures.intervals import T_95
from tailcap.schema.result import Estimate
from tailcap.transform.book import TransformBook
from tailcap.transform.inversion import FREQUENCIES, ROUNDING, Inversion, Quantile

_SCAN_CELLS, _SCAN_DEVIATIONS = 2**15, 6  # the scan's cells, and how many conditional deviations they span
_NEARLY_FIXED = 0.02  # an LGD that varies by less than this share of itself leaves the law in lumps
_SEEN_BAND = 0.6  # of the top frequency: up to here the filter lets the law through
_TIE = 10.0  # times the rounding: a tail chance that is known so well and still leaves VaR open is level with 1 − α
_ROUGH_FREQUENCIES = 256  # with fewer, a ripple at VaR may only come from the law's body
_LEAST_LOSS_SHARE = 0.25  # of a window: a few large shorts stretch it further, and have atoms all the same
_ATOM = 0.02  # of the tail: a smooth law's ripple stays far below this once VaR is precise


@dataclass(frozen=True)
class LevelFigures:
    quantile: Quantile
    var: Estimate
    es: Estimate
    var_allowances: dict[str, float]
    es_allowances: dict[str, float]
    unseen_lumps: float  # what lumps finer than the series add to VaR's interval
    is_on_lattice: bool
    is_on_jump: bool  # only rounding leaves VaR open between two losses
    is_between_atoms: bool  # VaR is an atom that the series has smoothed, so its value is not quite a loss


def estimate(value: float, low: float, high: float) -> Estimate:
    return Estimate(value=value, std_error=(high - low) / (2 * T_95), low=low, high=high)


def read_level(book: TransformBook, inversion: Inversion, chance: float) -> LevelFigures | None:
    """None if VaR lies beyond the window."""
    if (quantile := inversion.quantile(chance)) is None:
        return None
    value, low, high, lattice = quantile.root, quantile.low, quantile.high, book.lattice
    es_allowances, hazard = dict(quantile.es_allowances), max(quantile.density, 0) / chance
    is_smoothed = not inversion.contour.window.unit and low < high
    lumps, frequency = _unseen_lumps(book, inversion, value) if is_smoothed else (0.0, 1.0)
    if is_smoothed:
        lumps += lattice.unit**2 * hazard / 8 if lattice else 0
        es_allowances[FREQUENCIES] += hazard * (lumps / frequency + (lattice.unit**2 / 8 if lattice else 0))
        low, high = low - lumps, high + lumps
    if is_smoothed and lattice and book.no_loss is not None:
        # The smoothed tail half way between two points of the lattice is the true tail at the lower one.
        steps = np.ceil((np.array([value, low, high]) - book.no_loss) / lattice.unit - 0.5)
        value, low, high = (book.no_loss + lattice.unit * steps).tolist()
    if lattice and lattice.distance > 1e-12 and value != book.no_loss:
        low, high = low - lattice.distance * abs(low), high + lattice.distance * abs(high)
    value, low, high = (min(max(loss, book.low), book.high) for loss in (value, low, high))

    half = T_95 * quantile.es_error + sum(es_allowances.values())
    es = max(min(quantile.es, book.high), value)
    widest = max(value - low, high - value)
    var_allowances = {k: min(v / max(quantile.density, 1e-300), widest) for k, v in quantile.tail_allowances.items()}
    var_allowances[FREQUENCIES] = min(var_allowances.get(FREQUENCIES, 0) + lumps, widest)
    error = T_95 * quantile.tail_error + sum(quantile.tail_allowances.values())
    is_wide = high - low > (lattice.unit / 2 if lattice else 0)
    is_rough = _resolves_body(book, inversion) and quantile.tail_allowances.get(FREQUENCIES, 0) > _ATOM * chance
    return LevelFigures(
        quantile,
        estimate(value, low, high),
        estimate(es, max(es - half, low), min(es + half, max(book.high, es))),
        var_allowances,
        es_allowances,
        lumps,
        is_on_lattice=lattice is not None,
        is_on_jump=is_wide
        and lattice is not None
        and (high - low < 1.5 * lattice.unit or error < _TIE * quantile.tail_allowances[ROUNDING]),
        is_between_atoms=is_wide and book.is_discrete and is_rough,
    )


def _resolves_body(book: TransformBook, inversion: Inversion) -> bool:
    """With shorts most of a window lies below the mean, and that share of its frequencies does not count."""
    window = inversion.contour.window
    gains = max(min(book.mean_certain_loss, book.model.expected_loss) - window.start, 0) / (window.stop - window.start)
    return window.frequencies * max(1 - gains, _LEAST_LOSS_SHARE) >= _ROUGH_FREQUENCIES


def _unseen_lumps(book: TransformBook, inversion: Inversion, var: float) -> tuple[float, float]:
    """How far lumps that are finer than the series may move VaR, and at which frequency they lie.

    If most amounts are near multiples of one unit, |φ| dies away and then comes back at 2π over that unit, where no
    comparison of two filters would look. A return to the height h at ω makes the density swing by 2h, and so moves
    VaR by up to 2h/ω. In Poisson's approximation log |φ| is −Σ chance · (1 − cos(ω · amount)), which one FFT gives.
    """
    (amounts, deviations, tail_chance, members), contour = book.outline, inversion.contour
    is_fixed = deviations <= _NEARLY_FIXED * np.abs(amounts)
    if not is_fixed.any():
        return 0.0, 1.0
    defaults = tail_chance * (1 - tail_chance) * members
    defaults *= amounts != 0
    size, reached = np.abs(amounts), abs(var - book.mean_certain_loss)
    defaults *= min(
        reached / max(float(defaults @ np.minimum(size, reached)), 1e-300), 1
    )  # no more than VaR has room for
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
    # The atom at no loss is counted exactly, and rates blur everything.
    heights = np.exp(swings[beyond] - defaults.sum()) - math.exp(-defaults.sum())
    moves = (
        2 * np.abs(heights) * np.exp(-((frequencies[beyond] * book.market_deviation) ** 2) / 2) / frequencies[beyond]
    )
    finest = cell / 2 if book.is_discrete and not (book.lattice and cell == book.lattice.unit) else 0.0
    if not len(moves):
        return finest, 1 / cell
    return float(moves.max()) + finest, float(frequencies[beyond][moves.argmax()])
