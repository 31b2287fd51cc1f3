"""ψ(s) = E[e^(s · loss)] of what one default or change of rating loses, at complex s.

Here a vector runs over 64 outcomes and not over scenarios. Tables are [s, real or imaginary, outcome].
"""

from tailcap.arrays import Floats, Ints, Records
from tailcap.kernels.complex import TINY, Complex, exp, times
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import WIDTH, Lanes, double, load, store

_SERIES_REACH = 3.0  # of |s · exposure|; further out the power series loses digits as its terms cancel
# A step of the differential equation moves s · exposure by at most this, and s by at most this share of itself.
_LONGEST_STEP, _LARGEST_RATIO = 2.0, 0.25
# Rounding feeds the equation's other solution, s^(1 − size). A step must not change that by more than so many e-folds.
_STIFFNESS = 3.0
_NEGLIGIBLE = 1e-17


@inline
def _put(table: Floats, column: int, group: int, z: Complex) -> None:
    groups = table.shape[2] // WIDTH
    store(table, 2 * column * groups + group, z[0])
    store(table, (2 * column + 1) * groups + group, z[1])


@kernel
def fixed_transforms(amounts: Floats, s: Records, out: Floats) -> None:
    for group in range(len(amounts) // WIDTH):
        amount = load(amounts, group)
        for column in range(len(s)):
            _put(out, column, group, exp((amount * s[column].real, amount * s[column].imag)))


@kernel
def discrete_transforms(amounts: Floats, chances: Floats, s: Records, values: Floats, slopes: Floats) -> None:
    """ψ and dψ/ds for losses that are amounts[point, outcome] with chances[point]."""
    groups = amounts.shape[1] // WIDTH
    for group in range(groups):
        for column in range(len(s)):
            value, slope = (double(0.0), double(0.0)), (double(0.0), double(0.0))
            for point in range(len(chances)):
                amount = load(amounts, point * groups + group)
                re, im = exp((amount * s[column].real, amount * s[column].imag))
                re, im = re * chances[point], im * chances[point]
                value, slope = (value[0] + re, value[1] + im), (slope[0] + re * amount, slope[1] + im * amount)
            _put(values, column, group, value)
            _put(slopes, column, group, slope)


@inline
def _pair(z: complex) -> tuple[float, float]:
    return z.real, z.imag


@outline
def _by_series(exposure: Lanes, a: Lanes, size: Lanes, s: complex, largest: float) -> tuple[Complex, Complex]:
    """Kummer's function M(a, size, s · exposure) and its slope in s, from the Beta law's moments."""
    term, bound, n = (double(1.0), double(0.0)), 1.0, 0.0
    value, slope = term, (double(0.0), double(0.0))
    while bound > _NEGLIGIBLE or n < 3:
        growth = exposure * (a + n) / (size + n)
        term = term[0] * growth, term[1] * growth
        slope, n = (slope[0] + term[0], slope[1] + term[1]), n + 1.0
        term, bound = times(term, _pair(s / n)), bound * largest * abs(s) / n
        value = value[0] + term[0], value[1] + term[1]
    return value, slope


@outline
def _by_step(
    exposure: Lanes, a: Lanes, size: Lanes, s: complex, step: complex, speed: float, value: Complex, slope: Complex
) -> tuple[Complex, Complex]:
    """From s to s + step by Taylor's series, whose terms follow from s·f″ + (size − exposure·s)·f′ = a·exposure·f."""
    before, term = value, times(slope, _pair(step))
    value, slope = (value[0] + term[0], value[1] + term[1]), term
    ratio, bound, n = step / s, speed, 0.0
    while bound > _NEGLIGIBLE:
        pull = times((exposure * s.real - (size + n), exposure * s.imag), _pair(ratio / (n + 2.0)))
        push, onward = exposure * (a + n), times(term, pull)
        behind = times(before, _pair(step * ratio / ((n + 1.0) * (n + 2.0))))
        before, term, n = term, (onward[0] + behind[0] * push, onward[1] + behind[1] * push), n + 1.0
        value = value[0] + term[0], value[1] + term[1]
        slope = slope[0] + term[0] * (n + 1.0), slope[1] + term[1] * (n + 1.0)
        bound *= speed / (n + 1.0)
    return value, times(slope, _pair(1.0 / step))


@kernel
def beta_transforms(exposures: Floats, a: Floats, sizes: Floats, s: Records, values: Floats, slopes: Floats) -> None:
    """ψ and dψ/ds for exposure · Beta(a, size − a). Past the series' reach, each s is reached from the one before."""
    for group in range(len(exposures) // WIDTH):
        exposure, shape, size = load(exposures, group), load(a, group), load(sizes, group)
        largest, stiffest = TINY, 1.0
        for row in range(group * WIDTH, (group + 1) * WIDTH):
            largest, stiffest = max(largest, abs(exposures[row])), max(stiffest, sizes[row])
        at, value, slope = 0j, (double(1.0), double(0.0)), (double(0.0), double(0.0))
        for column in range(len(s)):
            goal = s[column]
            if largest * min(abs(goal), 2 * abs(at)) <= _SERIES_REACH:
                at = goal if largest * abs(goal) <= _SERIES_REACH else goal * (_SERIES_REACH / (largest * abs(goal)))
                value, slope = _by_series(exposure, shape, size, at, largest)
            while at != goal:
                stride = min(_LONGEST_STEP / largest, abs(at) * min(_LARGEST_RATIO, _STIFFNESS / stiffest))
                to = goal if abs(goal - at) <= stride else at + (goal - at) * (stride / abs(goal - at))
                speed = abs(to - at) * max(largest, stiffest / abs(at))
                value, slope = _by_step(exposure, shape, size, at, to - at, speed, value, slope)
                at = to
            _put(values, column, group, value)
            _put(slopes, column, group, slope)


@kernel
def multiply_in(rows: Ints, values: Floats, slopes: Floats, psi: Floats) -> None:
    """Multiply each Beta loss's ψ into its outcome's row. Its slope becomes E[that loss · e^(s · the whole loss)]."""
    for column in range(len(psi)):
        for beta, row in enumerate(rows):
            whole = psi[column, 0, row], psi[column, 1, row]
            psi[column, 0, row], psi[column, 1, row] = times(whole, (values[column, 0, beta], values[column, 1, beta]))
        for beta, row in enumerate(rows):
            re, im = values[column, 0, beta], values[column, 1, beta]
            scale = 1.0 / (re * re + im * im + TINY)
            others = times((psi[column, 0, row], psi[column, 1, row]), (re * scale, -im * scale))
            own = slopes[column, 0, beta], slopes[column, 1, beta]
            slopes[column, 0, beta], slopes[column, 1, beta] = times(others, own)
