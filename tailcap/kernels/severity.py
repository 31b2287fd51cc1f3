"""What defaults lose, in kernel form. `models.severity` has the LGD's law and the NumPy form."""

from typing import Any

from tailcap.kernels.jit import inline, outline
from tailcap.kernels.lanes import Lanes, any_lane, double, maximum, minimum, single, sqrt, where
from tailcap.kernels.random import Source, random_bits
from tailcap.kernels.special import normal
from tailcap.kernels.variates import BETA_TURNS, beta_variate

# Past this many defaults in a pool, the rest share one Beta draw with the mean and variance of their average.
SEPARATE_SEVERITIES = 8


@inline
def beta_size(mean: Lanes, sd: Lanes, members: Lanes) -> Lanes:
    """a + b of the Beta law that has the mean and variance of the average of so many LGDs."""
    return members * (mean * (1.0 - mean) / (sd * sd)) - 1.0


@outline
def severity_sum(source: Source, batch: int, mean: Lanes, sd: Lanes, defaults: Lanes) -> Lanes:
    """The sum of `defaults` Beta LGDs. Each `batch` of one source is independent of the others."""
    total, left = double(0.0), defaults
    turn = batch * (SEPARATE_SEVERITIES + 1) * BETA_TURNS
    for member in range(SEPARATE_SEVERITIES + 1):
        wanted = left > 0.5
        if not any_lane(wanted):
            break
        members = maximum(left, 1.0) if member == SEPARATE_SEVERITIES else double(1.0)
        size = minimum(beta_size(mean, sd, members), 1e10)
        draw = beta_variate(source, turn + member * BETA_TURNS, single(size * mean), single(size * (1 - mean)), wanted)
        total += where(wanted, double(draw) * members, 0.0)
        left -= members
    return total


@outline
def unguaranteed_loss(leg: Any, is_normal: bool, defaults: Lanes, seed: int, block: int, stream: int) -> Lanes:
    """What `defaults` of its owner's members lose on a leg, before any guarantee."""
    source = (seed, block, stream, leg.key)
    if leg.lgd_sd == 0.0:
        return defaults * (leg.exposure * leg.lgd)
    if is_normal:
        noise = sqrt(where(defaults > 0.0, defaults, 0.0)) * double(normal(random_bits(source, 0)))
        return (defaults * leg.lgd + noise * leg.lgd_sd) * leg.exposure
    return severity_sum(source, 0, leg.lgd, leg.lgd_sd, defaults) * leg.exposure
