"""LGDs that move with the obligor's systematic return S. `models.severity` has their laws and the NumPy forms.

A factor LGD is B⁻¹(G(W)). It is read from two tables: the normal score Φ⁻¹(G(w)), for each kind of obligor, and the
quantile at a normal score, for each Beta law.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints, Records
from tailcap.kernels.conditional_pd import default_score
from tailcap.kernels.gather import interpolate
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import WIDTH, Lanes, any_lane, double, load, maximum, minimum, single, sqrt, store, where
from tailcap.kernels.random import Source, random_bits
from tailcap.kernels.severity import SEPARATE_SEVERITIES, severity_sum
from tailcap.kernels.special import normal, normal_cdf
from tailcap.kernels.systematic import Loadings, systematic_return
from tailcap.kernels.variates import BETA_TURNS, beta_variate

# Under FRYE_JACOBS the mean LGD is the conditional PD at `loss_threshold` over that at `threshold`. `size` is a + b of
# the Beta law about it, or 0 for none. Under ON_FACTOR `score` and `law` are rows of the tables.
STEADY, FRYE_JACOBS, ON_FACTOR = range(3)
CYCLE_LEG = np.dtype(
    [
        ("kind", "i4"), ("pattern", "i4"), ("threshold", "f4"), ("loss_threshold", "f4"), ("scale", "f4"),
        ("spread", "f4"), ("size", "f4"), ("score", "i4"), ("law", "i4"),
    ],
    align=True,
)  # fmt: skip
# `count` quantiles from `first` on, `step` apart in the score and centred on 0; and the step that averages over η.
BETA_LAW = np.dtype([("first", "i8"), ("count", "i8"), ("step", "f8"), ("own_step", "f8")], align=True)
OWN_REACH = 5.6  # deviations of η, beyond which lies 2·10⁻⁸ of it
_EDGE = 1e-7  # keeps a Beta law's mean off 0 and 1


class FactorTables(NamedTuple):
    """W = own · η − pull · S."""

    pull: float
    own: float
    scores: Floats  # `w_count` for each kind of obligor, end to end
    w_count: int
    first_w: float
    w_step: float
    laws: Records
    quantiles: Floats


class CycleBook(NamedTuple):
    legs: Records  # empty if no LGD moves
    patterns: Loadings
    tables: FactorTables


@inline
def _factor_lgd(tables: FactorTables, score: int, law: int, w: Lanes) -> Lanes:
    count, beta = tables.w_count, tables.laws[law]
    u = interpolate(tables.scores, score * count, count, (w - tables.first_w) * (1.0 / tables.w_step))
    lgd = interpolate(tables.quantiles, beta.first, beta.count, u * (1.0 / beta.step) + (beta.count - 1) / 2)
    return minimum(maximum(lgd, 0.0), 1.0)


@kernel
def factor_lgds(tables: FactorTables, scores: Ints, laws: Ints, w: Floats, out: Floats) -> None:
    """out[row] is the LGD at each w[row], which holds whole vectors. One row of w serves all."""
    vectors = w.shape[1] // WIDTH
    for row in range(len(scores)):
        for vector in range(vectors):
            at = load(w, row % len(w) * vectors + vector)
            store(out, row * vectors + vector, _factor_lgd(tables, scores[row], laws[row], at))


@inline
def _factor_moments(tables: FactorTables, leg: Any, centre: Lanes) -> tuple[Lanes, Lanes]:
    """The LGD's mean and variance given S."""
    step = tables.laws[leg.law].own_step
    half, mass, first, second = int(OWN_REACH / step), 0.0, double(0.0), double(0.0)
    for node in range(-half, half + 1):
        weight = math.exp(-0.5 * (node * step) ** 2)
        lgd = double(_factor_lgd(tables, leg.score, leg.law, centre + tables.own * node * step))
        mass, first, second = mass + weight, first + lgd * weight, second + lgd * lgd * weight
    mean = first * (1.0 / mass)
    return mean, maximum(second * (1.0 / mass) - mean * mean, 1e-20)


@inline
def _within(mean: Lanes) -> Lanes:
    return minimum(maximum(mean, _EDGE), 1.0 - _EDGE)


@outline
def cycle_severities(
    cycle: CycleBook, index: int, is_normal: bool, defaults: Lanes, source: Source, systematic: Floats, b: int
) -> Lanes:
    """The sum of the LGDs of so many defaults on a leg."""
    if not is_normal and not any_lane(defaults > 0.5):
        return double(0.0)
    leg, tables = cycle.legs[index], cycle.tables
    own_return = systematic_return(cycle.patterns, leg.pattern, systematic, b)
    if leg.kind == FRYE_JACOBS:
        drift = own_return * leg.scale
        lost = normal_cdf(default_score(leg.loss_threshold, single(1.0), drift, leg.spread))
        pd = normal_cdf(default_score(leg.threshold, single(1.0), drift, leg.spread))
        mean = double(lost / maximum(pd, 1e-30))
        if leg.size == 0.0:
            return mean * defaults
        mean = _within(mean)
        variance = mean * (1.0 - mean) * (1.0 / (leg.size + 1.0))
        if not is_normal:
            return severity_sum(source, 0, mean, sqrt(variance), defaults)
        total, left = double(0.0), defaults
    else:
        total, left, centre = double(0.0), defaults, own_return * -tables.pull
        for member in range(0 if is_normal else SEPARATE_SEVERITIES):
            wanted = left > 0.5
            w = centre + normal(random_bits(source, member)) * tables.own
            total += where(wanted, double(_factor_lgd(tables, leg.score, leg.law, w)), 0.0)
            left -= 1.0
            if not any_lane(left > 0.5):
                return total
        mean, variance = _factor_moments(tables, leg, centre)
    if is_normal:
        return left * mean + sqrt(maximum(left, 0.0) * variance) * double(normal(random_bits(source, 0)))
    # As in `severity_sum`, the rest share one Beta draw with the mean and variance of their average.
    wanted, mean = left > 0.5, _within(mean)
    size = minimum(maximum(maximum(left, 1.0) * mean * (1.0 - mean) / variance - 1.0, 1e-3), 1e10)
    rest = beta_variate(source, BETA_TURNS, single(size * mean), single(size * (1.0 - mean)), wanted)
    return total + where(wanted, double(rest) * left, 0.0)
