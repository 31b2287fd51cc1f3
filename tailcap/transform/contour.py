"""The values of s at which the transform is wanted, and the linear maps from those values to the loss law.

With period T, tilt τ and s_k = τ + 2πik/T, Poisson's summation formula gives, for the density f of X = L − origin,

    (1/T) Σ_k φ(s_k) · e^(−s_k·x) = Σ_n e^(nτT) · f(x + nT).

Dividing the terms by s_k gives the tail chance, and by s_k² the mean excess loss. The copies with n ≠ 0 vanish on one
side, because the window covers that end of the law. On the other they are damped by e^(−|τ|T), and what is left of
them is known from the total mass and the mean. So a negative tilt needs nothing of the law far beyond the window,
however large a name lies there, and a positive one keeps its relative accuracy deep in the tail.

On a lattice the sum over k is finite and exact. Elsewhere it is cut off by a smooth filter.
"""

import math
from functools import cached_property

import numpy as np

from tailcap.arrays import Complexes, Floats
from tailcap.schema.plans import Window

# Three columns come before the series' own. At a tiny imaginary s, φ gives the total mass and the mean; at a small
# one, the variance; and with every loss counted as infinite, the chance of no loss.
MEAN, VARIANCE, NO_LOSS, SERIES = range(4)
_MEAN_PHASE = 1e-9  # that the whole range of losses turns through at the first

# The filter is exp(−depth · (ω / top)^order). Its kernel has no moments below the order, so a smooth law passes
# unbiased, and the depth leaves nothing at the top frequency that float64 would see.
_FILTER_ORDER, _FILTER_DEPTH = 8, 33.0
_NARROW_BAND = 0.6  # of the frequencies: a second filter, whose difference from the first measures what both miss
_WIDER_BLUR = 1.3  # times a blur: the difference that this makes is about twice the first one's bias
_GRID_PER_FREQUENCY = 4


class Contour:
    """`losses` are the book's least and greatest, `no_loss` its loss if nobody moves, if that is a constant."""

    def __init__(self, window: Window, losses: tuple[float, float], rounding: float, no_loss: float | None) -> None:
        self.window, self.rounding, self.highest = window, rounding, losses[1]
        self.spread = spread = max(losses[1] - losses[0], window.stop - window.start)
        self.no_loss = None if window.unit else no_loss
        self.tilt, self.top = window.tilt / window.period, 2 * np.pi * window.frequencies / window.period
        self.size = round(window.period / window.unit) if window.unit else _GRID_PER_FREQUENCY * window.frequencies
        self.cell = window.unit or window.period / self.size
        self.series = self.tilt + 1j * np.linspace(0, self.top, window.frequencies + 1)
        # Rounding and the fourth moment spoil the variance about equally here, if the deviation is a 20th of a period.
        self._variance_step = (12 * rounding) ** 0.25 / math.sqrt(spread * min(window.period / 20, spread))
        self._mean_step = _MEAN_PHASE / spread
        self._kernels: dict[tuple[float, bool, float], Complexes] = {}
        self.s = np.concatenate([[1j * self._mean_step, 1j * self._variance_step, 0], self.series])

    def shift(self, loss: float) -> Complexes:
        """By column: what a certain loss multiplies φ by."""
        multipliers: Complexes = np.exp(self.s * (loss - self.window.origin))
        return multipliers

    @cached_property
    def _no_loss_shift(self) -> Complexes:
        return self.shift(self.no_loss or 0.0)

    @cached_property
    def grid(self) -> Floats:
        """Evenly spaced losses through the window, on the lattice if there is one."""
        window = self.window
        first, last = ((end - window.origin) / self.cell for end in (window.start, window.stop))
        return window.origin + self.cell * np.arange(math.floor(first + 1e-6), math.floor(last + 1e-6) + 1)

    def _filter(self, band: float) -> Complexes:
        """Taken at s and not at ω, so that it smooths the law itself and not the tilted one."""
        scaled = self.series / (1j * band * self.top)
        return np.exp(-_FILTER_DEPTH * scaled**_FILTER_ORDER)

    @cached_property
    def _filters(self) -> tuple[Complexes, Complexes]:
        whole = self._filter(1.0)
        return whole, self._filter(_NARROW_BAND) - whole

    def _blurred(self, blur: float, narrowing: bool) -> Complexes:
        """The filter, and a kernel like a normal law of this deviation but with no moments below the fourth."""
        whole, wider = ((1 - u) * np.exp(u) for u in np.outer([blur, _WIDER_BLUR * blur], self.series) ** 2 / 2)
        blurred: Complexes = self._filters[0] * (wider - whole if narrowing else whole)
        return blurred

    def _kernel(self, order: float, narrowing: bool, blur: float = 0.0) -> Complexes:
        """The transform of max(x, 0)^order, filtered; an order of −1 stands for the density."""
        if (order, narrowing, blur) in self._kernels:
            return self._kernels[order, narrowing, blur]
        s, unit = self.series, self.window.unit
        if unit:
            step = unit / np.expm1(s * unit)
            kernel: Complexes = np.array([np.ones_like(s), step, step**2 * np.exp(s * unit)])[int(order) + 1] * (
                not narrowing
            )
        else:
            smoothing = self._blurred(blur, narrowing) if blur else self._filters[narrowing]
            kernel = smoothing * math.gamma(max(order, 0) + 1) / s ** (order + 1)
        self._kernels[order, narrowing, blur] = kernel
        return kernel

    def _closed_form(self, losses: Floats, order: float) -> tuple[Floats, Floats]:
        """The multiples of the total mass and of the mean of X that the damped copies, and the pole at 0, call for."""
        x, damping = losses - self.window.origin, math.exp(-abs(self.window.tilt))
        share, nothing = np.full(len(x), -1 / math.expm1(self.window.tilt)), np.zeros(len(x))
        if order == 1:
            return -share * x - self.window.period * damping / (1 - damping) ** 2, share
        return (share if order == 0 else nothing), nothing

    def _turns(self, x: Floats, order: float) -> Complexes:
        """e^(−sx). A lattice's series holds only at its points, and between them the mean excess is a straight line."""
        unit, s = self.window.unit, self.series
        past = x % unit if unit and order == 1 else np.zeros(len(x))
        # The s are evenly spaced, so products of two short runs of exponentials give them all.
        run, at = math.isqrt(len(s)) + 1, (past - x)[:, None, None]
        products = np.exp(at * s[::run, None]) * np.exp(at * 1j * s[:run].imag)
        turns: Complexes = products.reshape(len(x), run * len(s[::run]))[:, : len(s)]
        return turns * (1 + np.outer(past / unit, np.expm1(-s * unit))) if past.any() else turns

    def weights(self, losses: Floats, order: float, narrowing: bool = False, blur: float = 0.0) -> Complexes:
        """[loss, column]: Re(weights @ φ) is E[max(L − loss, 0)^order]; or what the narrower filter adds to that."""
        weights = np.zeros((len(losses), len(self.s)), complex)
        if self.window.unit and order not in (-1, 0, 1):
            weights[:, SERIES:] = self._summed_on_lattice(losses, order) * (not narrowing)
        else:
            turns = self._turns(losses - self.window.origin, order)
            weights[:, SERIES:] = turns * (self._kernel(order, narrowing, blur) * self._folding / self.window.period)
        mass, mean = self._closed_form(losses, order)
        weights[:, MEAN] = (mass - 1j * mean / self._mean_step) * (not narrowing)
        if self.no_loss is not None:
            # The atom at no loss is the law's roughest part. It is taken out of the series, and counted exactly.
            own = _power_beyond(self.no_loss - losses, order) * (not narrowing)
            weights[:, NO_LOSS] = own - (weights @ self._no_loss_shift).real
            if self.starts_at_no_loss and order in (0, 1) and losses.min(initial=np.inf) <= self.no_loss:
                weights[losses <= self.no_loss] = self._at_no_loss(order) * (not narrowing)
        return weights

    def on_grid(self, phi: Complexes, order: int, narrowing: bool = False) -> Floats:
        """What `weights` gives at every loss of the grid, by one FFT."""
        grid, atom = self.grid, 0.0 if self.no_loss is None else phi[NO_LOSS].real
        rest = phi if self.no_loss is None else phi - atom * self._no_loss_shift
        x = grid - self.window.origin
        series = np.fft.irfft(np.conj(rest[SERIES:] * self._kernel(order, narrowing)), self.size) / self.cell
        # Under a positive tilt the window ends where the period does, and the series there is the one at its origin.
        values: Floats = series.take(np.rint(x / self.cell).astype(int), mode="wrap") * np.exp(-self.tilt * x)
        if not narrowing:
            mass, mean = self._closed_form(grid, order)
            values += mass * rest[MEAN].real + mean * rest[MEAN].imag / self._mean_step
            values += atom * _power_beyond((self.no_loss or 0.0) - grid, order)
        values[grid >= self.highest] = 0
        if self.starts_at_no_loss:
            values[0] = (self._at_no_loss(order) @ phi).real * (not narrowing)
        return values

    @property
    def starts_at_no_loss(self) -> bool:
        return self.no_loss == self.window.start == self.window.origin

    def _at_no_loss(self, order: float) -> Complexes:
        """Where no loss is the least loss, the tail there is known without the series."""
        weights = np.zeros(len(self.s), complex)
        weights[[MEAN, NO_LOSS]] = (-1j / self._mean_step, 0) if order else (1, -1)
        return weights

    @cached_property
    def _folding(self) -> Floats:
        """Each term stands for its conjugate too, but for the first and a lattice's last."""
        folding = np.full(len(self.series), 2.0)
        folding[[0, -1]] = 1, 1 if self.window.unit else 2
        return folding

    def _summed_on_lattice(self, losses: Floats, order: float) -> Complexes:
        x = self.cell * np.arange(self.size)
        values = _power_beyond(x - (losses - self.window.origin)[:, None], order) * np.exp(-self.tilt * x)
        summed: Complexes = np.fft.rfft(values) * (self._folding / self.size)
        return summed

    def covariance_weights(self, mean: float) -> Complexes:
        """Applied to E[c · e^(sX)], these give E[c · (L − mean)]."""
        weights = np.zeros(len(self.s), complex)
        weights[MEAN] = -1j * np.conj(self.shift(mean)[MEAN]) / self._mean_step
        return weights

    def variance(self, phi: Complexes, mean: float) -> tuple[Floats, float]:
        """E[(L − mean)²] for each replicate of phi[column, replicate], and a bound on its error."""
        step = self._variance_step
        variances = 2 * (phi[MEAN].real - (phi[VARIANCE] * np.conj(self.shift(mean)[VARIANCE])).real) / step**2
        return variances, 2 * self.rounding / step**2 + (step * self.spread) ** 2 * abs(variances.mean()) / 12


def _power_beyond(excess: Floats, order: float) -> Floats:
    """max(excess, 0)^order, which is 0 at no excess even for order 0, and always for the density."""
    return np.where((excess > 0) & (order >= 0), np.abs(excess) ** max(order, 0), 0.0)
