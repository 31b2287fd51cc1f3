"""The conditional PD in kernel form. `models.conditional_pd` has its definition and the NumPy form."""

from tailcap.kernels.jit import inline
from tailcap.kernels.lanes import Lanes, multiply_add


@inline
def default_score(threshold: float, shock: Lanes, drift: Lanes, spread: float) -> Lanes:
    """Φ of this is the conditional PD. With a spread of 1 it is the margin that the idiosyncratic part must pass."""
    return multiply_add(shock, threshold, -drift) * (1.0 / spread)
