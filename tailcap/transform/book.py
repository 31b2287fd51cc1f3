"""What `transform` knows of one book before it has chosen a window."""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.inputs.classes import classes_of
from tailcap.models.base import FactorLossModel
from tailcap.models.normal_laws import exact_t_shock
from tailcap.models.units import Units
from tailcap.schema.plans import Window
from tailcap.transform.contour import Contour

OUTER = "shock_or_rate"  # the axis of quadrature for the one variable that moves more than the returns
_RATE_REACH = 8.0  # deviations within which the rate factor is taken to stay; prices are valid to 10
_MOST_LATTICE_STEPS = 2**20  # in the smallest amount
_OFF_LATTICE = 5e-9  # relative: amounts that were printed to nine digits still lie on their lattice
_ROUNDING = 4e-16  # of one factor of the product


class Node(NamedTuple):
    """One value of the outer variable, with its weight."""

    value: float
    weight: float
    shock: float
    rate: float


class Lattice(NamedTuple):
    unit: float
    distance: float  # the furthest that an amount is from it, as a share of itself


def trapezoid(count: int, reach: float) -> tuple[Floats, Floats]:
    """Nodes and weights for a standard normal variable. Every other node makes the rule of twice the step."""
    nodes = reach * ((2 * np.arange(count) + 1) / count - 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


class TransformBook:
    def __init__(self, model: FactorLossModel, units: Units) -> None:
        self.model, self.units = model, units
        centre, slope = model.rate_law
        self._rate_centre, self._rate_scale = centre, float(np.linalg.norm(slope)) * units.moves_with_rates
        # Rows: the outer variable's direction in y, if there is one.
        self.outer_axes = slope[None] / self._rate_scale if self._rate_scale else model.shock_axes
        rates = centre + self._rate_scale * np.linspace(-_RATE_REACH, _RATE_REACH, 5 if self._rate_scale else 1)
        least, most = np.array([units.ranges(rate) for rate in rates]).swapaxes(0, 1)
        certain = np.array([self.certain_loss(rate) for rate in rates])
        self.spans: Floats = (most - least).max(axis=0)  # by unit
        self.largest_gain = float(-least.min(initial=0))
        self.low, self.high = float((certain + least @ units.count).min()), float((certain + most @ units.count).max())
        self.no_loss = None if self._rate_scale else float(certain[0])

    def certain_loss(self, rate: float) -> float:
        return float(self.units.base_losses(rate).sum())

    @property
    def mean_certain_loss(self) -> float:
        return self.certain_loss(self._rate_centre)

    @property
    def market_deviation(self) -> float:
        """Of the certain loss, by its slope at the mean of rates."""
        return abs(self.certain_loss(self._rate_centre + self._rate_scale) - self.mean_certain_loss)

    def nodes(self, count: int, reach: float) -> list[Node]:
        if not len(self.outer_axes):
            return [Node(0.0, 1.0, 1.0, self._rate_centre)]
        values, weights = trapezoid(count, min(reach, _RATE_REACH) if self._rate_scale else reach)
        shocks = np.ones(count) if self.model.dof is None else exact_t_shock(values, self.model.dof)
        rates = self._rate_centre + self._rate_scale * values
        return [Node(*numbers) for numbers in np.column_stack([values, weights, shocks, rates]).tolist()]

    def contour(self, window: Window) -> Contour:
        members = self.units.count @ self.units.count + np.square(self.units.terms["power"], dtype=float).sum()
        rounding = _ROUNDING * (10 + math.sqrt(members))
        return Contour(window, (self.low, self.high), rounding, self.no_loss)

    @cached_property
    def rows(self) -> tuple[Ints, Floats]:
        """By row of loadings: its pattern of weights, and what that is multiplied by."""
        model = self.model
        position = model.leader[np.searchsorted(model.loading, np.arange(model.loadings.shape[0]))]
        return model.terms.pattern[position], np.sqrt(model.terms.r2[position])

    @cached_property
    def amounts(self) -> Floats:
        """By term: its mean loss, at the mean of rates."""
        return self.units.by_term(self.units.exposures(self._rate_centre) * self.units.lgd)

    @cached_property
    def is_discrete(self) -> bool:
        return self.no_loss is not None and not self.units.lgd_sd.any()

    @cached_property
    def lattice(self) -> Lattice | None:
        """The coarsest lattice that holds every loss, by Euclid's algorithm with a tolerance."""
        amounts = np.abs(self.amounts[self.amounts != 0])
        if not self.is_discrete:
            return None
        if not len(amounts):
            return Lattice(1.0, 0.0)
        amounts = amounts[classes_of(amounts)[1]]
        smallest, steps = amounts.min(), 1
        while True:
            multiples = amounts * (steps / smallest)
            off = np.abs(multiples - np.rint(multiples)) / multiples
            if off.max() <= 2 * _OFF_LATTICE:
                unit = float(f"{amounts.sum() / np.rint(multiples).sum():.14g}")
                return Lattice(unit, float(np.abs(np.rint(multiples) * unit / amounts - 1).max()))
            steps *= _denominator(float(multiples[off > 2 * _OFF_LATTICE].min()))
            if steps > _MOST_LATTICE_STEPS:
                return None

    def where_to_read(self, thresholds: Floats, window: Window) -> Floats:
        """The losses at which a series gives the chance of passing these: on a lattice, the point at or below each."""
        if self.lattice is None or self.no_loss is None:
            return thresholds
        steps = (thresholds - self.no_loss) / self.lattice.unit
        steps = np.floor(steps + np.abs(steps) * (self.lattice.distance + 1e-11))
        is_smoothed = not window.unit and (steps != 0) | (window.start < self.no_loss)
        places: Floats = self.no_loss + self.lattice.unit * (steps + 0.5 * is_smoothed)
        return places


def _denominator(ratio: float) -> int:
    """Of the simplest fraction that is within the tolerance of the ratio."""
    for bits in range(1, 32):
        fraction = Fraction(ratio).limit_denominator(2**bits)
        if abs(fraction / ratio - 1) <= 2 * _OFF_LATTICE:
            break
    return max(fraction.denominator, 2)
