"""Fit the polynomials of tailcap/kernels/special.py, and print them with their worst relative errors.

    python -m reference.polynomials

Each is a least-squares fit of the relative error at Chebyshev nodes, which comes close to the minimax polynomial.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtri

from reference.lattice import Floats

_NODES = 2000  # even, so that none falls on the removable singularity in the middle of a range
_DIGITS = 9  # enough to name any float32


@dataclass(frozen=True)
class Approximation:
    """A polynomial in x − centre that stands for function(x) from `low` to `high`."""

    function: Callable[[Floats], Floats]
    low: float
    high: float
    degree: int
    centre: float = 0.0

    def _nodes(self, count: int) -> Floats:
        return self.low + (self.high - self.low) * (1 + np.polynomial.chebyshev.chebpts1(count)) / 2

    def fit(self) -> tuple[float, ...]:
        """Highest power first."""
        x = self._nodes(_NODES)
        values = self.function(x)
        coefficients = np.polyfit(x - self.centre, values, self.degree, w=1 / np.abs(values))
        return tuple(float(f"{coefficient:.{_DIGITS}g}") for coefficient in coefficients)

    def worst_error(self, coefficients: ArrayLike) -> float:
        x = self._nodes(5 * _NODES)
        return float(np.abs(np.polyval(np.asarray(coefficients), x - self.centre) / self.function(x) - 1).max())


def _scaled_tail(t: Floats) -> Floats:
    """Φ(−d) · exp(d² / 2) / t, where t = 1 / (1 + 0.3 d)."""
    return np.asarray(erfcx((1 / t - 1) / 0.3 / np.sqrt(2)) / (2 * t))


def _quantile_ratio(w: Floats) -> Floats:
    """Φ⁻¹(p) / (2p − 1), where w = −ln(4p(1 − p))."""
    spread = np.sqrt(-np.expm1(-w))
    return np.asarray(-ndtri(np.exp(-w) / (2 * (1 + spread))) / spread)


# By the name of the kernel's constant. Each range covers what the kernel's argument reduction leaves: ±ln 2 / 2, a
# mantissa from √½ to √2, a score down to −11.5, and √w up to 4.64, since the least p of a 32-bit word is 2⁻³³.
APPROXIMATIONS = {
    "_EXPM1": Approximation(lambda r: (np.expm1(r) - r) / r**2, -0.3466, 0.3466, 4),
    "_LOG1P": Approximation(lambda m: (np.log1p(m) - m) / m**2, np.sqrt(0.5) - 1, np.sqrt(2) - 1, 8),
    "_SCALED_TAIL": Approximation(_scaled_tail, 1 / (1 + 0.3 * 12), 1, 8, centre=0.6),
    "_QUANTILE_BODY": Approximation(_quantile_ratio, 0, 8, 10, centre=4),
    "_QUANTILE_TAIL": Approximation(lambda s: _quantile_ratio(s**2), np.sqrt(8), 4.7, 6, centre=3.75),
}

if __name__ == "__main__":
    for name, approximation in APPROXIMATIONS.items():
        fitted = approximation.fit()
        print(f"{name} = {fitted}  # within {approximation.worst_error(fitted):.2g}")
