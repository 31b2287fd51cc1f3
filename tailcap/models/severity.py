"""The law of an LGD, in NumPy. `kernels.severity` is the same for the kernels. Nothing here loads numba.

An LGD is its mean where `sd` is 0, and otherwise Beta with that mean and deviation, independent of all else. A
model's `lgd` ties it instead to S, the obligor's systematic return scaled to variance 1:

- Frye and Jacobs: with c the PD given S, the mean is Φ(Φ⁻¹(c) − k) / c, for k = (Φ⁻¹(pd) − Φ⁻¹(pd · lgd)) / √(1 − r2).
  The numerator is the conditional PD of a name whose PD is pd · lgd, so its average is the expected loss.
- On the factor: the LGD is B⁻¹(G(W)) for W = −√ρ · S + √(1 − ρ) · η, where B is the Beta law and G the law of W given
  default. Among defaults G(W) is uniform, so the LGD keeps its law. `models.cycle` tabulates G for a whole book.
"""

import numpy as np
from scipy.special import betaincinv, gammaln, hyp1f1, log_ndtr, ndtr

from tailcap.arrays import Flags, Floats
from tailcap.inputs.terms import Terms
from tailcap.models.conditional_pd import default_score
from tailcap.models.joint_defaults import LEAST_SPREAD, default_thresholds

_EDGE = 1e-12  # keeps a mean LGD off 0 and 1, where no Beta law has it
_NORMAL_SIZE = 1e9  # past this a + b, a Beta law is normal to more digits than its inverse has


def beta_size(mean: Floats, sd: Floats) -> Floats:
    """a + b of the Beta law, whose a is `mean` times that."""
    return mean * (1 - mean) / sd**2 - 1


def beta_cumulants(mean: Floats, sd: Floats) -> Floats:
    """[..., order]: the first four of a Beta LGD, or a fixed one where `sd` is 0."""
    variance, both, lean = sd * sd, mean * (1 - mean), 1 - 2 * mean
    share = variance / np.maximum(both, 1e-300)  # 1 / (a + b + 1)
    third = 2 * lean * variance * share / (1 + share)
    fourth = 6 * variance * share**2 * (lean * lean - both * (1 + share)) / ((1 + share) * (1 + 2 * share))
    return np.stack([mean, variance, third, fourth], axis=-1)


def beta_quantile(score: Floats, mean: Floats, sd: Floats) -> Floats:
    """B⁻¹(Φ(score)), taken from the nearer end."""
    size, near = np.minimum(beta_size(mean, sd), _NORMAL_SIZE), np.where(score > 0, 1 - mean, mean)
    distance = betaincinv(near * size, (1 - near) * size, ndtr(-np.abs(score)))
    return np.where(size < _NORMAL_SIZE, np.where(score > 0, 1 - distance, distance), mean + sd * score)


def moves_by_frye_jacobs(terms: Terms) -> Flags:
    """By position: whether its LGD then depends on S."""
    moves: Flags = (terms.lgd > 0) & (terms.lgd < 1) & (terms.pd > 0) & (terms.r2 > 0) & (terms.ead != 0)
    return moves


def moves_on_factor(terms: Terms, rho: float) -> Flags:
    """By position: whether its LGD then depends on S."""
    has_return = (abs(terms.factors.patterns).sum(axis=1) > 0)[terms.pattern]
    moves: Flags = (terms.lgd_sd > 0) & (terms.pd > 0) & (terms.ead != 0) & has_return & (rho > 0)
    return moves


def frye_jacobs_lgd(pd: Floats, lgd: Floats, r2: Floats, own_return: Floats) -> Floats:
    """The mean LGD given S. The arguments broadcast."""
    drift, spread = np.sqrt(r2) * own_return, np.maximum(np.sqrt(1 - r2), LEAST_SPREAD)
    lost, fallen = (log_ndtr(default_score(default_thresholds(p, None), drift, spread)) for p in (pd * lgd, pd))
    mean: Floats = np.clip(np.exp(lost - fallen), _EDGE, 1 - _EDGE)
    return mean


def frye_jacobs_deviation(mean: Floats, lgd: Floats, sd: Floats) -> Floats:
    """Of the Beta law about that mean, which has the a + b of the position's own."""
    deviation: Floats = sd * np.sqrt(mean * (1 - mean) / np.maximum(lgd * (1 - lgd), 1e-300))
    return deviation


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
