"""Special functions on float32 vectors, good to a few parts in ten million.

The polynomials are least-squares fits of the relative error at Chebyshev nodes, highest power first.
"""

from tailcap.kernels.jit import inline
from tailcap.kernels.lanes import (
    Lanes,
    absolute,
    any_lane,
    bits_of,
    from_bits,
    maximum,
    minimum,
    rint,
    single,
    sqrt,
    where,
    word,
)  # fmt: skip

# ln 2 in two parts, of which the first has so few bits that its product with a float32 exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.12194440e-4
_EXPM1 = (0.00138938323, 0.00836313031, 0.0416669428, 0.166665774, 0.499999994)
_LOG1P = (
    -0.0758719166, 0.126769462, -0.131385281, 0.142121237, -0.166263049, 0.200009001, -0.250007823, 0.333333339,
    -0.499999977,
)  # fmt: skip
_SCALED_TAIL = (
    0.00186726991, 0.0371479482, -0.00786013857, -0.0902472457, -0.0137848526, 0.225322732, 0.413743613,
    0.405137112, 0.258572685,
)  # fmt: skip
_QUANTILE_BODY = (
    5.62266813e-10, -7.02521274e-10, -4.9832295e-08, 2.97033542e-07, 7.16452703e-07, -2.2241234e-05,
    0.000167962951, -0.000287650936, -0.0102118063, 0.322941674, 2.62871053,
)  # fmt: skip
_QUANTILE_TAIL = (
    0.000346392402, -0.000614625645, 0.000697776969, -0.00171126851, 0.00292068019, 1.4264736, 5.07349651,
)  # fmt: skip
_DEEPEST_SCORE = 11.5


@inline
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    total = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@inline
def _split_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """(2^k, e^r − 1) with x = k ln 2 + r. x is held within ±87, where float32 neither overflows nor goes subnormal."""
    x = minimum(maximum(x, -87.0), 87.0)
    k = rint(x * 1.44269504)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return from_bits((word(k) + 127) << 23), r + r * r * _polynomial(r, _EXPM1)


@inline
def exp(x: Lanes) -> Lanes:
    power, rest = _split_exp(x)
    return power * rest + power


@inline
def expm1(x: Lanes) -> Lanes:
    power, rest = _split_exp(x)
    return power * rest + (power - 1.0)


@inline
def log(x: Lanes) -> Lanes:
    """The logarithm of positive x."""
    # Moving the bits by those of √½ puts the mantissa in [√½, √2), where the polynomial is centred.
    moved = bits_of(x) + (0x3F800000 - 0x3F3504F3)
    k = single(moved >> 23) - 127.0
    m = from_bits((moved & 0x007FFFFF) + 0x3F3504F3) - 1.0
    return m + m * m * _polynomial(m, _LOG1P) + k * _LN2_LOW + k * _LN2_HIGH


@inline
def log1p(x: Lanes) -> Lanes:
    rounded = x + 1.0
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def normal_cdf(x: Lanes) -> Lanes:
    """Φ(x), with its relative accuracy kept far into the lower tail, and exactly 0 below 1e-30."""
    depth = minimum(absolute(x), _DEEPEST_SCORE)
    t = 1.0 / (depth * 0.3 + 1.0)
    tail = where(depth < _DEEPEST_SCORE, exp(depth * depth * -0.5) * t * _polynomial(t - 0.6, _SCALED_TAIL), 0.0)
    return where(x < 0.0, tail, 1.0 - tail)


@inline
def uniform(bits: Lanes) -> Lanes:
    """(bits + ½) / 2³², kept below 1. Small values keep all their bits, so rare defaults are resolved to 2e-10."""
    return minimum(single(bits) * 2.0**-32 + 2.0**-33, 1.0 - 2.0**-24)


@inline
def normal(bits: Lanes) -> Lanes:
    """Φ⁻¹((bits + ½) / 2³²), equally accurate in both tails."""
    upper = bits >= 0x80000000
    nearer_tail = single(where(upper, ~bits, bits)) * 2.0**-32 + 2.0**-33
    w = -log(nearer_tail * (1.0 - nearer_tail) * 4.0)
    ratio = _polynomial(w - 4.0, _QUANTILE_BODY)
    if any_lane(w > 8.0):
        ratio = where(w > 8.0, _polynomial(sqrt(absolute(w)) - 3.75, _QUANTILE_TAIL), ratio)
    below_zero = ratio * (nearer_tail * 2.0 - 1.0)
    return where(upper, -below_zero, below_zero)
