"""Complex arithmetic on float64 vectors, as (real, imaginary) pairs, good to a few parts in 10¹⁶.

A tail chance is the small difference of a Fourier series' large terms, so float32 will not do here.
"""

import math

from tailcap.arrays import Floats
from tailcap.kernels.jit import inline, outline
from tailcap.kernels.lanes import (
    Lanes,
    absolute,
    double,
    floor,
    from_long_bits,
    load,
    long_bits_of,
    maximum,
    minimum,
    multiply_add,
    rint,
    store,
    where,
)

Complex = tuple[Lanes, Lanes]

# Taylor's coefficients, highest power first, taken until the next term is below 10⁻¹⁷ over the reduced range.
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(11, -1, -1))
_ATANH = tuple(1 / (2 * n + 1) for n in range(10, -1, -1))
_ATAN = tuple((-1) ** n / (2 * n + 1) for n in range(20, -1, -1))
# What float64 drops of ln 2 and π.
_LN2_LOW, _PI_LOW = 2.3190468138462996e-17, 1.2246467991473532e-16
_INTEGER_BITS = 2.0**52  # added to a whole number below it, this leaves the number in the low bits
_ROOT_HALF_BITS, _ONE_BITS, _MANTISSA = 0x3FE6A09E667F3BCD, 0x3FF0000000000000, 2**52 - 1
_LARGEST_EXPONENT = 700.0
TINY = 1e-300  # added to a squared modulus, so that a product that has underflowed gives no infinity


@inline
def get(array: Floats, row: int) -> Complex:
    """From array[..., 2, lane], counting rows through all its leading axes."""
    return load(array, 2 * row), load(array, 2 * row + 1)


@inline
def keep(array: Floats, row: int, z: Complex) -> None:
    store(array, 2 * row, z[0])
    store(array, 2 * row + 1, z[1])


@inline
def times(a: Complex, b: Complex) -> Complex:
    """Either may be a pair of scalars."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def reciprocal(z: Complex) -> Complex:
    scale = 1.0 / (z[0] * z[0] + (z[1] * z[1] + TINY))
    return z[0] * scale, -z[1] * scale


@outline
def power(z: Complex, exponent: int) -> Complex:
    result = double(1.0), double(0.0)
    while exponent > 1:
        if exponent & 1:
            result = times(result, z)
        z, exponent = times(z, z), exponent >> 1
    return times(result, z)


@inline
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    total = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@outline
def exp(z: Complex) -> Complex:
    x = minimum(maximum(z[0], -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    twos = rint(x * (1 / math.log(2)))
    rest = multiply_add(twos, -math.log(2), x) - twos * _LN2_LOW
    modulus = _polynomial(rest, _EXP) * from_long_bits(long_bits_of(twos + (1023 + _INTEGER_BITS)) << 52)
    half_turns = rint(z[1] * (1 / math.pi))
    angle = multiply_add(half_turns, -math.pi, z[1]) - half_turns * _PI_LOW
    modulus = where(half_turns == floor(half_turns * 0.5) * 2.0, modulus, -modulus)
    return modulus * _polynomial(angle * angle, _COS), modulus * angle * _polynomial(angle * angle, _SIN)


@outline
def log(z: Complex) -> Complex:
    """With the angle between −π and π."""
    moved = long_bits_of(z[0] * z[0] + (z[1] * z[1] + TINY)) + (_ONE_BITS - _ROOT_HALF_BITS)
    twos = from_long_bits((moved >> 52) | 0x4330000000000000) - (1023 + _INTEGER_BITS)
    mantissa = from_long_bits((moved & _MANTISSA) + _ROOT_HALF_BITS)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    log_modulus = ratio * _polynomial(ratio * ratio, _ATANH) + twos * (math.log(2) / 2)

    x, y = absolute(z[0]), absolute(z[1])
    near, far = minimum(x, y), maximum(x, y) + TINY
    past_eighth = near > far * (math.sqrt(2) - 1)
    slope = where(past_eighth, near - far, near) / where(past_eighth, near + far, far)
    angle = slope * _polynomial(slope * slope, _ATAN) + where(past_eighth, double(math.pi / 4), 0.0)
    angle = where(y > x, math.pi / 2 - angle, angle)
    angle = where(z[0] < 0.0, math.pi - angle, angle)
    return log_modulus, where(z[1] < 0.0, -angle, angle)
