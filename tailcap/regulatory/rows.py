"""Working a formula for every row of a long book, in little time and memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcap.arrays import Floats, Ints
from tailcap.inputs.classes import classes_of
from tailcap.portfolio import Portfolio

_PIECE = 32_768  # rows, whose temporaries stay in the cache
_PROBE = 256  # rows that tell whether a column repeats itself


def pieces(length: int) -> Iterator[slice]:
    return (slice(start, start + _PIECE) for start in range(0, length, _PIECE))


def by_row(formula: Callable[..., Floats], pd: Floats, *others: NDArray[Any]) -> Floats:
    """The formula of these columns. Where PDs come from a rating scale it is worked once for each distinct row."""
    if len(pd) <= _PROBE or 4 * len(np.unique(pd[:: len(pd) // _PROBE])) > _PROBE:
        return formula(pd, *others)
    codes, first = classes_of(pd, *others)
    return formula(pd[first], *(column[first] for column in others)).take(codes)


def guarantors(portfolio: Portfolio) -> tuple[Ints, Ints]:
    """The guaranteed positions, and for each the first row of its guarantor."""
    backed = np.flatnonzero(portfolio.guarantor >= 0)
    if not len(backed):
        return backed, backed
    return backed, classes_of(portfolio.obligor.codes)[1][portfolio.guarantor[backed]]
