"""Basel's asset correlation, which is also the `r2` of a position that gives none."""

import numpy as np

from tailcap.arrays import Floats


def basel_correlation(pd: Floats) -> Floats:
    """The corporate asset correlation: 0.24 at a PD of 0, falling to 0.12."""
    correlation: Floats = 0.24 - 0.12 * np.expm1(-50 * pd) / np.expm1(-50)
    return correlation
