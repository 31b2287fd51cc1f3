"""The conditional PD, in NumPy. `kernels.conditional_pd` is the same for the kernels. Nothing here loads numba.

An obligor's asset return is drift + spread · ε, where the drift is its systematic part and ε is standard normal. It
defaults, or under migration falls past a rating, if that is below shock · threshold. The shock is √(χ²/dof) under
the t copula and 1 otherwise.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.arrays import Floats

Numbers = Floats | float


def default_score(threshold: Numbers, drift: Numbers, spread: Numbers, shock: Numbers = 1.0) -> Floats:
    """Φ of this is the conditional PD. The arguments broadcast."""
    score: Floats = np.divide(threshold * shock - drift, spread)
    return score


def conditional_pd(threshold: Numbers, drift: Numbers, spread: Numbers, shock: Numbers = 1.0) -> Floats:
    pd: Floats = ndtr(default_score(threshold, drift, spread, shock))
    return pd


def downturn_pd(pd: Floats, r2: Floats, depth: float) -> Floats:
    """The PD under one Gaussian factor that stands `depth` deviations below its mean (Vasicek's formula)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        stressed = conditional_pd(ndtri(pd), -np.sqrt(r2) * depth, np.sqrt(1 - r2))
    # At r2 = 1 the factor alone decides, and a name whose threshold it only just meets has not yet defaulted.
    return np.where(r2 < 1, stressed, pd > ndtr(-depth) + 1e-15)
