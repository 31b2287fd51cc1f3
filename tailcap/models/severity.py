"""The law of an LGD, in NumPy. `kernels.severity` is the same for the kernels. Nothing here loads numba.

An LGD is its mean where `sd` is 0, and otherwise Beta with that mean and deviation, independent of all else.
"""

import numpy as np
from scipy.special import gammaln, hyp1f1

from tailcap.arrays import Floats


def beta_size(mean: Floats, sd: Floats) -> Floats:
    """a + b of the Beta law, whose a is `mean` times that."""
    return mean * (1 - mean) / sd**2 - 1


def log_severity_moment(s: Floats, mean: Floats, sd: Floats) -> Floats:
    """log E[e^(s · LGD)] for a Beta LGD, or a fixed one where `sd` is 0."""
    s, mean, sd = np.broadcast_arrays(s, mean, sd)
    result, random = s * mean, sd > 0
    s, mean, size = s[random], mean[random], beta_size(mean[random], sd[random])
    # Kummer's transformation keeps the argument negative, where the function lies between 0 and 1.
    near, depth = np.where(s > 0, 1 - mean, mean) * size, np.abs(s)
    value = hyp1f1(near, size, -np.minimum(depth, 1e8))
    limit = gammaln(size) - gammaln(size - near) - near * np.log(np.maximum(depth, 1e-300))
    far = np.maximum(np.minimum(limit, -near * np.log1p(depth / size)), -depth * near / size)
    result[random] = np.maximum(s, 0) + np.where(
        (value > 1e-290) & (depth < 1e8), np.log(np.maximum(value, 1e-300)), far
    )
    return result
