"""Choosing the stretch of losses that a series covers, and how many frequencies it has."""

import math

import numpy as np

from tailcap.schema.plans import Window
from tailcap.transform.book import TransformBook

LEAST_FREQUENCIES, MOST_FREQUENCIES = 64, 2**16
DAMPING = 14.0  # e-folds over a period: the next copy of the law is then 10⁻⁶ of the figure
# The share of a period that is used. The rest keeps the filter's ripple round the undamped copy out of the window.
# A lattice has no ripple, and only needs rounding errors to stay small as the damping is undone.
_FILL, _LATTICE_FILL = 0.55, 0.7
_LARGEST_EXPONENT = 300.0  # of tilt times loss, for φ to stay within float64


def covering(book: TransformBook, start: float, stop: float, frequencies: int | None, tilt: float = -DAMPING) -> Window:
    """From `start` to at least `stop`. Without `frequencies` it takes the whole of the book's lattice.

    No loss may lie below the start under a negative tilt, or beyond the stop under a positive one.
    """
    distance = abs((start if tilt < 0 else stop) - book.mean_certain_loss)
    length = max(stop - start, distance * abs(tilt) / _LARGEST_EXPONENT) or abs(stop) or 1.0
    if frequencies:
        period = length / _FILL
        origin = start if tilt < 0 else start + length - period
        return Window(
            start=start, stop=start + length, origin=origin, period=period, tilt=tilt, frequencies=frequencies
        )
    assert book.lattice and book.no_loss is not None
    unit = book.lattice.unit
    start = book.no_loss + unit * math.floor((start - book.no_loss) / unit + 1e-6)
    steps = math.ceil(length / unit) + 1
    half = round_up(max(steps / _LATTICE_FILL / 2, 8))
    origin = start if tilt < 0 else start + unit * (steps + 1 - 2 * half)
    return Window(
        start=start,
        stop=start + unit * steps,
        origin=origin,
        period=2 * half * unit,
        tilt=tilt,
        frequencies=half,
        unit=unit,
    )


def lattice_frequencies(book: TransformBook, window: Window) -> float:
    """About how many the whole lattice would have."""
    return (window.stop - window.start) / book.lattice.unit / _LATTICE_FILL / 2 if book.lattice else math.inf


def round_up(count: float) -> int:
    """To 4, 5, 6 or 8 times a power of two, which suit the FFT."""
    power = 1 << max(math.floor(math.log2(count)) - 2, 0)
    return next(multiple * power for multiple in (4, 5, 6, 8) if multiple * power >= count)


def first_guess(book: TransformBook) -> float:
    """A loss somewhat beyond VaR, within a factor of a few: twice the mean at stressed PDs, and five deviations."""
    amounts, _, tail_chance, members = book.outline
    rates, losses = tail_chance * members, np.maximum(amounts, 0)
    market = max(book.certain_loss(node.rate) for node in book.nodes(2, 9.0))
    return market + float(2 * rates @ losses + 5 * math.sqrt(rates @ amounts**2))


def lowest_likely(book: TransformBook, stop: float) -> float:
    """Where a window starts. A book's least loss may be far below any that counts; a guess at those must be checked."""
    mean = book.model.expected_loss
    guess = mean - 3 * abs(stop - mean) - book.largest_gain
    return guess if stop - guess < (stop - book.low) / 2 else book.low
