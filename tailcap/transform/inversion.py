"""Figures from the averaged transform, each with its sampling error and an allowance for every approximation."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tailcap.arrays import Complexes, Floats
from tailcap.measures.controls import controlled_mean
from tailcap.measures.intervals import T_95
from tailcap.schema.result import Estimate
from tailcap.transform.average import Coefficients
from tailcap.transform.contour import MEAN, NO_LOSS, SERIES

FREQUENCIES, ROUNDING = "frequencies", "rounding"
DENSITY, TAIL, EXCESS = -1, 0, 1  # orders: see `Contour.weights`

# At an atom, the filtered tail is out by up to half its mass, and the narrower filter's differs by a seventh of it.
FILTER_SAFETY = 3.5
# A difference oscillates, so its largest size nearby is taken: over a period of the narrower filter's ripple, and
# for a rule of quadrature, whose ripple is slower, over this share of the window.
_FILTER_CELLS, _RIPPLE_SHARE = 8, 1 / 32
_NOISE = 3.0  # standard errors of a difference between lines that are put down to chance
SINGLE_PRECISION = 1e-6  # conditional PDs are float32, and good to this share of themselves
_MOST_PULL = 1e3  # times the tail chance: it moves no faster than so many PDs at once
_SERIES_ROUNDING = 2e-14  # of the largest term of the series


@dataclass(frozen=True)
class Quantile:
    """`root` is where the series crosses the level, before any move to a lattice."""

    root: float
    low: float
    high: float
    density: float  # on a lattice, the mass at VaR over the unit
    tail: float  # the chance beyond VaR
    tail_error: float  # its standard error
    tail_allowances: dict[str, float]
    es: float
    es_error: float
    es_allowances: dict[str, float]


class Inversion:
    """`checks` are as in `TransformPlan`, and `lost` is the chance of the factors' values that were left out."""

    def __init__(self, found: Coefficients, checks: Mapping[str, tuple[float, float]], lost: float) -> None:
        self.found, self.contour, self._checks, self._lost = found, found.contour, checks, lost
        self.phi, self.is_sampled = found.phi.mean(axis=1), found.phi.shape[1] > 1
        self.levels: dict[float, Any] = {}  # by tail chance, as `Workbench.level` has read them
        self._ripples: dict[int, dict[str, Floats]] = {}

    def value(self, losses: Floats, order: float) -> Floats:
        values: Floats = (self.contour.weights(losses, order) @ self.phi).real
        return values

    def replicates(self, losses: Floats, order: float) -> Floats:
        values: Floats = (self.contour.weights(losses, order) @ self.found.phi).real
        return values

    def std_error(self, losses: Floats, order: float) -> Floats:
        return _std_error(self.replicates(losses, order)) if self.is_sampled else np.zeros(len(losses))

    @cached_property
    def on_grid(self) -> tuple[Floats, Floats]:
        """The tail chance and the mean excess."""
        return self.contour.on_grid(self.phi, TAIL), self.contour.on_grid(self.phi, EXCESS)

    def differences(self, losses: Floats, order: float) -> dict[str, Floats]:
        """By cause, [loss, replicate]: what a coarser calculation adds to the figure, scaled to be an allowance."""
        found: dict[str, Floats] = {}
        if self.found.coarser:
            weights = self.contour.weights(losses, order)
            found = {axis: (weights @ phi).real for axis, phi in self.found.coarser.items()}
        if not self.contour.window.unit:
            found[FREQUENCIES] = FILTER_SAFETY * (self.contour.weights(losses, order, True) @ self.found.phi).real
        return found

    def nearby(self, loss: float) -> Floats:
        """Losses over which a difference shows its size."""
        contour = self.contour
        losses = loss + contour.cell * np.arange(-_FILTER_CELLS, _FILTER_CELLS + 1, 2)
        return np.full(len(losses), loss) if loss <= contour.window.start else np.maximum(losses, contour.window.start)

    def local_allowances(self, loss: float, order: float) -> dict[str, float]:
        return envelope(self.differences(self.nearby(loss), order))

    def _envelopes(self, order: int) -> dict[str, Floats]:
        if order not in self._ripples:
            contour, size = self.contour, np.maximum(np.abs(self.on_grid[order]), 1e-300)
            reach, found = max(int(_RIPPLE_SHARE * len(size)), _FILTER_CELLS), {}
            for axis, phi in self.found.coarser.items():
                error = np.abs(contour.on_grid(phi.mean(axis=1), order))
                found[axis] = np.minimum(
                    _largest_within(error, reach), size * _largest_within(np.minimum(error / size, 1e30), reach)
                )
            if not contour.window.unit:
                found[FREQUENCIES] = FILTER_SAFETY * _largest_within(
                    np.abs(contour.on_grid(self.phi, order, True)), _FILTER_CELLS
                )
                found[FREQUENCIES][0] *= not contour.starts_at_no_loss
            self._ripples[order] = found
        return self._ripples[order]

    def fixed_allowances(self, losses: Floats, order: float, size: Floats) -> dict[str, Floats]:
        """Those that are not read off the series at hand, for figures of this size."""
        contour, window = self.contour, self.contour.window
        largest = np.abs(self.phi[SERIES]) * np.exp(-contour.tilt * (losses - window.origin))
        terms = largest * math.gamma(order + 1) / abs(contour.tilt) ** order + (contour.tilt < 0) * window.period**order
        rounding = (_SERIES_ROUNDING + contour.rounding) * terms + SINGLE_PRECISION * size
        copies = math.exp(-abs(window.tilt)) * (size if contour.tilt < 0 else np.full(len(size), window.period**order))
        checked = {cause: errors[order > 0] * size for cause, errors in self._checks.items()}
        return checked | {
            ROUNDING: rounding,
            "range": checked.get("range", 0) + copies + self._lost * contour.spread**order,
        }

    def allowances(self, losses: Floats, order: int, values: Floats | None = None) -> dict[str, Floats]:
        """The figures' `values` are otherwise read off the grid, which overstates one that lies on a kink."""
        grid = self.contour.grid
        noise: dict[str, Floats] = {}
        if self.is_sampled:  # it grows with the tail, so it is largest at the near end of an envelope's reach
            before = np.maximum(losses - _FILTER_CELLS * self.contour.cell, grid[0])
            noise = {cause: _NOISE * _std_error(found) for cause, found in self.differences(before, order).items()}
        found = {
            k: np.maximum(np.interp(losses, grid, v) - noise.get(k, 0), 0) for k, v in self._envelopes(order).items()
        }
        sizes = np.abs(np.interp(losses, grid, self.on_grid[order]) if values is None else values)
        return found | self.fixed_allowances(losses, order, sizes)

    def tail_chances(self, losses: Floats, values: Floats, lumps: Floats | float) -> list[Estimate]:
        """`lumps` is how far, in loss, the true tail may lie to either side of the smoothed one."""
        halves = T_95 * self.std_error(losses, TAIL) + sum(self.allowances(losses, TAIL).values())
        halves += SINGLE_PRECISION * self._pull(losses) + lumps * self.density(losses)
        lows, values, highs = (np.clip(values + side * halves, 0, 1).tolist() for side in (-1, 0, 1))
        return [
            Estimate(value=value, std_error=(high - low) / (2 * T_95), low=low, high=high)
            for low, value, high in zip(lows, values, highs, strict=True)
        ]

    @cached_property
    def _slope(self) -> Floats:
        slope: Floats = np.abs(np.diff(self.on_grid[TAIL], prepend=self.on_grid[TAIL][0])) / self.contour.cell
        return slope

    def density(self, losses: Floats) -> Floats:
        """Rough, from the grid."""
        densities: Floats = np.interp(losses, self.contour.grid, self._slope)
        return densities

    def _pull(self, losses: Floats) -> Floats:
        """How much the tail chance moves if every PD moves by its own size: about as if every loss did."""
        grid = self.contour.grid
        pull: Floats = np.interp(
            losses, grid, np.minimum(self._slope * (grid - grid[0]), _MOST_PULL * np.abs(self.on_grid[TAIL]))
        )
        return pull

    def crossing(self, chance: float) -> int | None:
        """The first place on the grid from which on no more than this chance lies beyond. A tie goes to the lower."""
        beyond = np.flatnonzero(self.on_grid[TAIL] > chance * (1 + 2 * SINGLE_PRECISION))
        place = int(beyond[-1]) + 1 if len(beyond) else 0
        return place if place < len(self.contour.grid) else None

    def _root(self, chance: float, place: int) -> float:
        contour, grid = self.contour, self.contour.grid
        if contour.window.unit or place == 0:
            return float(grid[place])
        if contour.no_loss is not None and grid[place - 1] < contour.no_loss <= grid[place]:
            tail = float(self.value(np.array([contour.no_loss]), TAIL)[0])
            if tail <= chance < tail + self.phi[NO_LOSS].real:
                return contour.no_loss
        ends = grid[place - 1 : place + 1], self.on_grid[TAIL][place - 1 : place + 1] - chance
        return solve(lambda loss: float(self.value(np.array([loss]), TAIL)[0]) - chance, *ends)

    def quantile(self, chance: float) -> Quantile | None:
        """None if VaR lies beyond the window."""
        if (place := self.crossing(chance)) is None:
            return None
        contour, root = self.contour, self._root(chance, place)
        at = np.array([root])
        tail, excess, density = (float(self.value(at, order)[0]) for order in (TAIL, EXCESS, DENSITY))
        tail_error, excess_error = (float(self.std_error(at, order)[0]) for order in (TAIL, EXCESS))
        tail_allowances = {cause: float(amount[0]) for cause, amount in self.allowances(at, TAIL).items()}
        tail_allowances[ROUNDING] += SINGLE_PRECISION * float(self._pull(at)[0])
        error = T_95 * tail_error + sum(tail_allowances.values())
        low, high = self._bounds(
            chance, root, tail, density, error, error - sum(tail_allowances[k] for k in self._envelopes(TAIL))
        )
        es = root + excess / chance
        of_excess = self.allowances(at, EXCESS, np.array([excess]))
        es_allowances = {cause: float(amount[0]) / chance for cause, amount in of_excess.items()}
        es_allowances[ROUNDING] += SINGLE_PRECISION * min(
            root - contour.window.start, _MOST_PULL * abs(excess) / chance
        )
        # ES is least at the true VaR, so an error in that adds only to second order.
        es_allowances["error_of_var"] = min(high - low, contour.spread) * min(error / chance, 1) / 2
        return Quantile(
            root, low, high, density, tail, tail_error, tail_allowances, es, excess_error / chance, es_allowances
        )

    def _bounds(
        self, chance: float, root: float, tail: float, density: float, error: float, steady: float
    ) -> tuple[float, float]:
        """The last loss that is surely passed more often than `chance`, and the first that surely is not.

        `error` is that of the tail at the root, and `steady` the part of it that does not ripple.
        """
        contour, grid, tails = self.contour, self.contour.grid, self.on_grid[TAIL]
        ripples = sum(self._envelopes(TAIL).values(), np.zeros(len(grid)))
        errors = np.maximum(error + ripples - np.interp(root, grid, ripples), steady)
        surely_more = np.flatnonzero((tails - errors > chance) & (grid < root))
        surely_less = np.flatnonzero((tails + errors <= chance) & (grid >= root))
        before = int(surely_more[-1]) if len(surely_more) else -1
        high = float(grid[surely_less[0]]) if len(surely_less) else contour.window.start + contour.spread
        if contour.window.unit:
            return float(grid[before + 1]), high
        low = float(grid[max(before, 0)])
        if root == contour.no_loss:
            low = root if tail + self.phi[NO_LOSS].real - error > chance else low
            return low, root if tail + error <= chance else high
        # Within a cell or two the tail is a straight line, unless it is rough at the scale of the filter.
        if density > 0 and high - low <= 2 * error / density + 3 * contour.cell:
            return max(low, root - error / density), min(high, root + error / density)
        return low, high

    def deviation(self, mean: float) -> Estimate:
        """Lines are placed for the tail and are noisy in the body, but most of that shows in their mass and mean."""
        contour = self.contour

        def controls(phi: Complexes, mass: float) -> Floats:
            return np.array([phi[MEAN].real - mass, (contour.covariance_weights(mean) @ phi).real])

        variances, bound = contour.variance(self.found.phi, mean)
        variance, error, slopes = controlled_mean(variances, controls(self.found.phi, 1.0))
        for phi in self.found.coarser.values():
            bound += abs((contour.variance(phi, mean)[0] - slopes @ controls(phi, 0.0)).mean())
        variance = max(variance, 0.0)
        half = bound + SINGLE_PRECISION * (4 * variance + abs(slopes[1] * mean)) + self._lost * contour.spread**2
        half += T_95 * error
        low, high = (math.sqrt(max(variance + side * half, 0)) for side in (-1, 1))
        return Estimate(value=math.sqrt(variance), std_error=(high - low) / (2 * T_95), low=low, high=high)


def solve(function: Callable[[float], float], ends: Floats, values: Floats) -> float:
    """A root between two ends at which the function has these values, by the Illinois form of false position."""
    (a, b), (at_a, at_b) = ends.tolist(), values.tolist()
    tolerance = 1e-8 * abs(b - a)
    for _ in range(60):
        if at_a * at_b >= 0:
            break
        middle = b - at_b * (b - a) / (at_b - at_a)
        if abs(middle - b) <= tolerance:
            break
        at_middle = function(middle)
        a, at_a = (b, at_b) if at_middle * at_b < 0 else (a, at_a / 2)
        b, at_b = middle, at_middle
    return float(b)


def envelope(differences: Mapping[str, Floats]) -> dict[str, float]:
    """By cause, the largest of differences[loss, replicate] that chance does not explain."""
    return {
        cause: max(float((np.abs(v.mean(axis=1)) - (_NOISE * _std_error(v) if v.shape[1] > 1 else 0)).max()), 0.0)
        for cause, v in differences.items()
    }


def _std_error(replicates: Floats | Complexes) -> Floats:
    errors: Floats = replicates.std(axis=1, ddof=1) / math.sqrt(replicates.shape[1])
    return errors


def _largest_within(values: Floats, reach: int) -> Floats:
    """For each entry, the largest that is at most `reach` places away."""
    values, covered = np.concatenate([np.zeros(reach), values, np.zeros(reach)]), 1
    while covered <= 2 * reach:
        step = min(covered, 2 * reach + 1 - covered)
        values, covered = np.maximum(values[:-step], values[step:]), covered + step
    return values
