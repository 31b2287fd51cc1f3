"""Gamma, Beta and binomial variates on vectors. All are exact; lanes that are done wait for the rest."""

from tailcap.kernels.jit import inline, outline
from tailcap.kernels.lanes import Lanes, any_lane, double, floor, maximum, minimum, single, sqrt, where
from tailcap.kernels.random import Source, random_bits
from tailcap.kernels.special import exp, log, log1p, normal, uniform

# Turns of a source that one variate may use. Rejection needs two a try, and 31 tries fail with chance 1e-40.
GAMMA_TURNS = 64
BETA_TURNS = 2 * GAMMA_TURNS
BINOMIAL_TURNS = 16 * BETA_TURNS
# Inversion takes a step per default, so a count with a larger mean is first split at an order statistic.
INVERSION_MEAN = 48.0


@outline
def log_gamma_variate(source: Source, turn: int, shape: Lanes, wanted: Lanes) -> Lanes:
    """The log of a Gamma(shape, 1) variate in the wanted lanes, by Marsaglia and Tsang's rejection."""
    small = shape < 1.0
    d = where(small, shape + 1.0, shape) - 1.0 / 3.0
    c = 1.0 / sqrt(d * 9.0)
    result, pending = single(0.0), wanted
    for attempt in range(turn + 2, turn + GAMMA_TURNS, 2):
        x = normal(random_bits(source, attempt))
        e = c * x
        log_cube = log1p(maximum(e, -0.999999)) * 3.0
        bound = x * x * 0.5 + d * (log_cube - e * (e * (e + 3.0) + 3.0))
        accepted = pending & (e > -0.999999) & (log(uniform(random_bits(source, attempt + 1))) < bound)
        result, pending = where(accepted, log_cube, result), pending & ~accepted
        if not any_lane(pending):
            break
    if any_lane(small):
        result += where(small, log(uniform(random_bits(source, turn))) / shape, 0.0)
    return result + log(d)


@inline
def beta_variate(source: Source, turn: int, a: Lanes, b: Lanes, wanted: Lanes) -> Lanes:
    odds = log_gamma_variate(source, turn + GAMMA_TURNS, b, wanted) - log_gamma_variate(source, turn, a, wanted)
    return 1.0 / (exp(odds) + 1.0)


@inline
def _power(base: Lanes, exponent: Lanes) -> Lanes:
    result = double(1.0)
    while any_lane(exponent > 0.5):
        half = floor(exponent * 0.5)
        result = where(exponent > half * 2.0, result * base, result)
        base, exponent = base * base, half
    return result


@outline
def binomial(source: Source, turn: int, n: Lanes, p: Lanes, u: Lanes) -> Lanes:
    """A Binomial(n, p) count that falls as the uniform u rises. All vectors are float64."""
    count, sign = double(0.0), double(1.0)
    for split in range(turn, turn + BINOMIAL_TURNS, BETA_TURNS):
        flip = p > 0.5
        count, sign, p = where(flip, count + sign * n, count), where(flip, -sign, sign), where(flip, 1.0 - p, p)
        large = n * p > INVERSION_MEAN
        if not any_lane(large):
            break
        # The rank-th smallest of n uniforms is Beta; the uniforms on either side of it are uniform again.
        rank = maximum(floor(n * p), 1.0)
        cut = double(beta_variate(source, split, single(rank), single(maximum(n + 1.0 - rank, 1.0)), large))
        below, above = large & (cut < p), large & (cut >= p)
        count = where(below, count + sign * rank, count)
        n = where(below, n - rank, where(above, rank - 1.0, n))
        p = where(below, (p - cut) / (1.0 - cut), where(above, p / cut, p))

    mass, odds = _power(1.0 - p, n), p / (1.0 - p)
    margin = (1.0 - mass) - where(sign < 0.0, 1.0 - u, u)
    steps, k = double(0.0), 0.0
    while any_lane(margin > 0.0) and k < 8 * INVERSION_MEAN:
        steps += where(margin > 0.0, double(1.0), 0.0)
        mass *= (n - k) * (odds * (1.0 / (k + 1.0)))
        margin -= mass
        k += 1.0
    return count + sign * minimum(steps, n)
