"""95% intervals, from the scatter between the 64 replicates or from a bound."""

import numpy as np

from tailcap.arrays import Floats
from tailcap.schema.result import Estimate

T_95 = 1.998340542520741  # Student's t with 63 degrees of freedom
Z_95 = 1.959964
ATOM_SHARE = 0.01  # of the tail: VaR on a heavier atom moves in jumps that no window of levels can smooth


def standard_error(replicates: Floats) -> float:
    return float(replicates.std(ddof=1) / np.sqrt(len(replicates)))


def around(value: float, error: float, slack: float = 0.0) -> Estimate:
    """An estimate with a symmetric interval. `slack` is a bound on an error that is not random."""
    half = T_95 * error + slack
    return Estimate(value=value, std_error=half / T_95, low=value - half, high=value + half)


def within(value: float, error: float) -> Estimate:
    """An estimate whose whole error is a bound."""
    return Estimate(value=value, std_error=error / Z_95, low=value - error, high=value + error)
