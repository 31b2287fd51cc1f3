"""Profile likelihood intervals: the values whose best likelihood is within a set drop of the maximum."""

import math

from scipy.special import ndtri, stdtrit

from tailcap.schema.estimate import Estimate

_TAIL = 0.025
# With no default seen, the likelihood is the chance of seeing none. This drop gives Clopper and Pearson's limit.
DROP_AT_NO_EVENTS = -math.log(_TAIL)


def allowed_drop(periods: int) -> float:
    """The drop at which the interval for a normal mean is Student's. It falls to the usual 1.92 in a long history.

    Periods are the sample of the factor, however many obligors each has, and 1.92 is too little for a few of them.
    """
    freedom = max(periods - 1, 1)
    return (freedom + 1) / 2 * math.log1p(float(stdtrit(freedom, _TAIL)) ** 2 / freedom)


def estimate(value: float, low: float, high: float) -> Estimate:
    """Its `std_error` is that of a normal interval of the same width: at a boundary there is no other."""
    return Estimate(value=value, std_error=(high - low) / (-2 * float(ndtri(_TAIL))), low=low, high=high)
