"""What `transform` knows of one book before it has chosen a window."""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.models.base import FactorLossModel
from tailcap.models.normal_laws import exact_t_shock
from tailcap.models.units import Units
from tailcap.schema.plans import Window
from tailcap.transform.contour import Contour
from tailcap.transform.granular import GRANULAR_PHASE, NONE_CHOSEN, Chosen, Granular
from tailcap.transform.return_nodes import ReturnNodes

OUTER = "shock_or_rate"  # the axis of quadrature for the one variable that moves more than the returns
_RATE_REACH = 8.0  # deviations within which the rate factor is taken to stay; prices are valid to 10
_MOST_LATTICE_STEPS = 2**20  # in the smallest amount
_FINEST_LATTICE = 1e-8  # of a large book's expected loss: no figure is known so closely that a finer one would show
_OFF_LATTICE = 5e-9  # relative: amounts that were printed to nine digits still lie on their lattice
_OUTLINED = 4000  # about so many names are sampled for a large book's outline, beside as many of the largest
_KEPT_SPLITS = 3  # a window's, its check's and the loss curve's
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


class Split(NamedTuple):
    """The book as granular names and units."""

    granular: Chosen
    units: Units
    spans: Floats  # by unit: the range of its losses


class Outline(NamedTuple):
    """The book's ways of losing, or for a large one its largest and a sample that stands for the rest."""

    amounts: Floats  # the mean loss of each
    deviations: Floats
    tail_chance: Floats
    members: Floats


class TransformBook:
    def __init__(self, model: FactorLossModel) -> None:
        self.model, self.granular = model, Granular.of(model)
        self._others = units = model.units(
            np.flatnonzero(~self.granular.is_plain) if self.granular else np.arange(len(model.leader))
        )
        centre, slope = model.rate_law
        self._rate_centre, self._rate_scale = centre, float(np.linalg.norm(slope)) * units.moves_with_rates
        # Rows: the outer variable's direction in y, if there is one.
        self.outer_axes = slope[None] / self._rate_scale if self._rate_scale else model.shock_axes
        self._rates = centre + self._rate_scale * np.linspace(-_RATE_REACH, _RATE_REACH, 5 if self._rate_scale else 1)
        least, most = np.array([units.ranges(rate) for rate in self._rates]).swapaxes(0, 1)
        certain = np.array([self.certain_loss(rate) for rate in self._rates])
        self.low, self.high = float((certain + least @ units.count).min()), float((certain + most @ units.count).max())
        self.largest_gain, self.no_loss = float(-least.min(initial=0)), None if self._rate_scale else float(certain[0])
        if self.granular:
            self.low, self.high = self.low + self.granular.least, self.high + self.granular.most
            self.largest_gain = max(self.largest_gain, self.granular.largest_gain)
        self._whole = Split(NONE_CHOSEN, units, (most - least).max(axis=0))
        self._splits: dict[tuple[float, ReturnNodes | None], Split] = {}
        self._return_nodes: dict[tuple[int, bool], ReturnNodes] = {}

    @property
    def tied_units(self) -> Units:
        """Among them are all whose terms belong to more than one obligor."""
        return self._others

    def split(self, top: float, deep: bool, fineness: int = 1) -> Split:
        """For a series with this top frequency. The cut is a power of two, so that nearby series share their split."""
        cut, cycle = 2.0 ** math.floor(math.log2(GRANULAR_PHASE / (top * fineness))), self.model.cycle
        if cycle and (fineness, deep) not in self._return_nodes:
            self._return_nodes[fineness, deep] = ReturnNodes(
                self.model, cycle, fineness, deep, self.granular is not None
            )
        nodes = self._return_nodes.get((fineness, deep))
        if (cut, nodes) not in self._splits:
            self._splits = dict([*self._splits.items(), ((cut, nodes), self._split(cut, nodes))][-_KEPT_SPLITS:])
        return self._splits[cut, nodes]

    def _split(self, cut: float, nodes: ReturnNodes | None) -> Split:
        split = self._whole
        if self.granular:
            chosen = self.granular.up_to(cut, nodes)
            units = self.model.units(np.flatnonzero(~chosen.names))
            least, most = units.ranges(self._rate_centre)
            split = Split(chosen, units, most - least)
        return split._replace(units=nodes.spread_over(split.units, GRANULAR_PHASE / cut)) if nodes else split

    def certain_loss(self, rate: float) -> float:
        return float(self._others.base_losses(rate).sum())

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
        top = 2 * np.pi * window.frequencies / window.period
        units = self.split(top, window.tilt > 0).units  # granular names lose no digits
        factors = units.count[units.unit_of_term] * units.terms["power"]
        return Contour(window, (self.low, self.high), _ROUNDING * (10 + float(np.linalg.norm(factors))), self.no_loss)

    def _outline(self, slots: Ints, weights: Floats | float) -> Outline:
        units = self._others
        exposures, members = units.exposures(self._rate_centre), units.count[units.unit_of_term] * units.terms["power"]
        deviations = np.sqrt(units.by_term((exposures * units.lgd_sd) ** 2))
        parts = [Outline(units.by_term(exposures * units.lgd), deviations, units.tail_chance, members)]
        if self.granular:
            amounts, deviations, members = self.granular.moments(slots)
            parts.append(Outline(amounts, deviations, self.model.stressed_pd_of(slots), members * weights))
        return Outline(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def outline(self) -> Outline:
        if not self.granular:
            return self._outline(np.zeros(0, np.int64), 1.0)
        is_plain, span, stride = self.granular.is_plain, self.granular.span, 1 + len(self.granular.span) // _OUTLINED
        large = np.quantile(span[::stride], 1 - 1 / stride)
        sampled = stride * np.flatnonzero(is_plain[::stride] & (span[::stride] < large))
        slots = np.concatenate([np.flatnonzero(is_plain & (span >= large)), sampled])
        return self._outline(slots, np.where(span[slots] < large, stride, 1.0))

    @cached_property
    def is_discrete(self) -> bool:
        return self.no_loss is not None and not self.model.terms.lgd_sd.any() and not self.model.cycle

    @cached_property
    def lattice(self) -> Lattice | None:
        """The coarsest that holds every loss. Most books are seen to have none from their outline."""
        lattice = _lattice_of(self.outline.amounts) if self.is_discrete else None
        if lattice is None or (self.granular and lattice.unit < _FINEST_LATTICE * abs(self.model.expected_loss)):
            return None
        return (
            _lattice_of(self._outline(np.flatnonzero(self.granular.is_plain), 1.0).amounts)
            if self.granular
            else lattice
        )

    def where_to_read(self, thresholds: Floats, window: Window) -> Floats:
        """The losses at which a series gives the chance of passing these: on a lattice, the point at or below each."""
        if self.lattice is None or self.no_loss is None:
            return thresholds
        steps = (thresholds - self.no_loss) / self.lattice.unit
        steps = np.floor(steps + np.abs(steps) * (self.lattice.distance + 1e-11))
        is_smoothed = not window.unit and (steps != 0) | (window.start < self.no_loss)
        places: Floats = self.no_loss + self.lattice.unit * (steps + 0.5 * is_smoothed)
        return places


def _lattice_of(amounts: Floats) -> Lattice | None:
    """By Euclid's algorithm, with a tolerance."""
    if not len(amounts := np.abs(amounts[amounts != 0])):
        return Lattice(1.0, 0.0)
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


def _denominator(ratio: float) -> int:
    """Of the simplest fraction that is within the tolerance of the ratio."""
    for bits in range(1, 32):
        fraction = Fraction(ratio).limit_denominator(2**bits)
        if abs(fraction / ratio - 1) <= 2 * _OFF_LATTICE:
            break
    return max(fraction.denominator, 2)
