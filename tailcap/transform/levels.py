"""VaR and ES from an inversion, with what the series cannot see of a law that has atoms."""

from dataclasses import dataclass

import numpy as np

from tailcap.measures.intervals import T_95
from tailcap.schema.result import Estimate
from tailcap.transform.book import TransformBook
from tailcap.transform.inversion import FREQUENCIES, ROUNDING, Inversion, Quantile
from tailcap.transform.lumps import lattice_bend, unseen_lumps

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
    lumps, frequency = unseen_lumps(book, inversion.contour, value) if is_smoothed else (0.0, 1.0)
    if is_smoothed:
        lumps += lattice_bend(book, hazard)
        es_allowances[FREQUENCIES] += hazard * (lumps / frequency + (lattice.unit**2 / 8 if lattice else 0))
        low, high = low - lumps, high + lumps
    if is_smoothed and lattice and book.no_loss is not None:
        # The smoothed tail half way between two points of the lattice is the true tail at the lower one.
        steps = np.ceil((np.array([value, low, high]) - book.no_loss) / lattice.unit - 0.5)
        value, low, high = (book.no_loss + lattice.unit * steps).tolist()
    if lattice and lattice.distance > 1e-12 and value != book.no_loss:
        low, high = low - lattice.distance * abs(low), high + lattice.distance * abs(high)
    if quantile.low <= inversion.contour.window.start:  # the series cannot tell how far below it VaR may be
        low = book.low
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
