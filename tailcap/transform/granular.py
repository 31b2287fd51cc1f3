"""The names of a book that may enter by their cumulants, sorted into classes. `kernels.granular` has the formula."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcap.arrays import Complexes, Flags, Floats, Ints, Records
from tailcap.inputs.classes import offsets
from tailcap.kernels.granular import (
    CLASS,
    GRID_TAPS,
    MEMBERS,
    NUMBERS,
    ORDERS,
    Classes,
    Grid,
    Names,
    add_names,
    name_parts,
)
from tailcap.models.base import FactorLossModel
from tailcap.models.units import PlainNames, spans
from tailcap.transform.contour import NO_LOSS
from tailcap.transform.return_nodes import ReturnNodes

# Radians at the top frequency. The fifth cumulant, which is left out, is then 10⁻⁶ of the first where the tail is read.
GRANULAR_PHASE = 1.0
_LEAST_NAMES = 500  # fewer are as quickly taken as small units
_BULK = 0.9  # of the names
_POWERS = np.pad([1, 2, 3, 4, 2, 3, 4, 3, 4, 4], (0, NUMBERS - MEMBERS))  # of the unit, in each of a class's numbers
_LEAST_SPREAD = 0.3  # a name with less of a return of its own would need too fine a grid
# The grid's steps in the score's intercept and slope, at which six taps err by about 10⁻⁶ in a PD. The t copula's
# shock stretches intercepts, and its far ones matter only in proportion, so it takes half the step, in a logarithm.
_STEPS, _T_BEND = np.array([0.125, 0.04]), 2.0


class Chosen(NamedTuple):
    """The classes that hold any name no larger than `cut`. With `nodes`, all stand once for each node in turn."""

    cut: float
    names: Flags
    used: Ints
    classes: Records
    numbers: Floats
    nodes: ReturnNodes | None = None

    def laid_out(self, groups: Ints, group_count: int, s: Complexes) -> tuple[Classes, Ints]:
        """For the kernels, in the order of their groups; and that order."""
        order, powers = np.argsort(groups, kind="stable"), (self.cut * s) ** np.arange(ORDERS + 1)[:, None]
        powers[:, NO_LOSS] = 0
        first, parts = offsets(np.bincount(groups, minlength=group_count)), np.stack([powers.real, powers.imag], axis=2)
        nodes = self.nodes.nodes if self.nodes else np.zeros(0)
        return Classes(self.classes[order], first, self.numbers[order], parts, NO_LOSS, nodes), order


NONE_CHOSEN = Chosen(0.0, np.zeros(0, bool), np.zeros(0, np.int64), np.zeros(0, CLASS), np.zeros((0, NUMBERS)))


class Granular:
    def __init__(self, model: FactorLossModel, names: PlainNames) -> None:
        self._model, self.names = model, names
        self._bulk: dict[ReturnNodes | None, Floats] = {}
        most = names.exposure * (np.where(names.lgd_sd > 0, 1, names.lgd) if len(names.lgd_sd) else names.lgd)
        is_plain = names.is_plain & (model.spread >= _LEAST_SPREAD)
        # A loss is a sum of legs, so where each is fixed only their net amount counts.
        self.span, net = self.by_slot(np.abs(most)), self.by_slot(most)
        self.is_plain = is_plain & (self.span > 0)
        members = names.members * self.is_plain if len(names.members) else self.is_plain.astype(float)
        gross = self.span
        if len(most) > len(net):
            fixed = most * (names.lgd_sd == 0) if len(names.lgd_sd) else most
            gross = self.span - self.by_slot(np.abs(fixed)) + np.abs(self.by_slot(fixed))
        gains = gross - net
        gains /= 2
        self.least = -float(gains @ members)
        self.most = float(gross @ members) + self.least
        self.largest_gain = float(gains.max(initial=0, where=self.is_plain))

    @classmethod
    def of(cls, model: FactorLossModel) -> "Granular | None":
        names = model.plain_names() if len(model.leader) >= _LEAST_NAMES else None
        return cls(model, names) if names else None

    def by_slot(self, by_leg: Floats) -> Floats:
        first_leg = self.names.first_leg
        return by_leg if len(by_leg) == len(first_leg) - 1 else np.add.reduceat(by_leg, first_leg[:-1])

    def moments(self, slots: Ints) -> tuple[Floats, Floats, Floats]:
        """For some slots: the mean and deviation of one default's loss, and the count of members."""
        names, sizes = self.names, self.names.first_leg[slots + 1] - self.names.first_leg[slots]
        legs, starts = spans(names.first_leg[slots], sizes), offsets(sizes)[:-1]
        if not len(legs):
            return np.zeros(0), np.zeros(0), np.zeros(0)
        variances = (names.exposure[legs] * (names.lgd_sd[legs] if len(names.lgd_sd) else 0)) ** 2
        means = np.add.reduceat(names.exposure[legs] * names.lgd[legs], starts)
        return (
            means,
            np.sqrt(np.add.reduceat(variances, starts)),
            names.members[slots] if len(names.members) else np.ones(len(slots)),
        )

    @cached_property
    def _layout(self) -> tuple[Grid, Records]:
        """A class for each run of names with one PD and one row of loadings, unless a grid has far fewer."""
        model = self._model
        opens = np.append(
            True, (model.loading[1:] != model.loading[:-1]) | (model.threshold[1:] != model.threshold[:-1])
        )
        grid, classes = self._grid(most=int(opens.sum()) // 2)
        if classes is None:
            first = np.flatnonzero(opens)
            row, classes = model.loading[first], np.zeros(len(first), CLASS)
            classes["loading"], classes["slope"] = model.row_pattern[row], model.row_scale[row] / model.spread[first]
            classes["intercept"] = model.threshold[first] / model.spread[first]
            grid = grid._replace(class_of=np.cumsum(opens) - 1)
        return grid, classes

    def _grid(self, most: int) -> tuple[Grid, Records | None]:
        model, patterns = self._model, self._model.terms.factors.patterns.shape[0]
        bend, step = (_T_BEND, _STEPS * [0.5, 1]) if model.has_shock else (0.0, _STEPS)
        lowest, highest = np.full((patterns, 2), np.inf), np.full((patterns, 2), -np.inf)
        if patterns * GRID_TAPS < most:
            starts = np.searchsorted(model.loading, np.arange(len(model.row_scale)))
            for pick, ends, beyond in ((np.minimum, lowest, np.inf), (np.maximum, highest, -np.inf)):
                intercept = (
                    pick.reduceat(np.where(self.is_plain, model.threshold, beyond), starts) / model.spread[starts]
                )
                slope = np.where(np.isinf(intercept), beyond, model.row_scale / model.spread[starts])
                pick.at(
                    ends,
                    model.row_pattern,
                    np.column_stack([np.arcsinh(intercept / bend) * bend if bend else intercept, slope]),
                )
        is_used, is_spread = np.isfinite(lowest[:, :1]), np.array([True, False]) | (highest > lowest)
        lowest, highest = np.where(is_used, lowest, 0), np.where(is_used, highest, 0)
        sizes = np.where(is_spread, np.floor((highest - lowest) / step).astype(np.int64) + GRID_TAPS + 1, 1) * is_used
        lowest, first = lowest - is_spread * step * (GRID_TAPS / 2 - 0.5), offsets(sizes.prod(axis=1))
        row, row_pattern = (np.ascontiguousarray(by, np.int64) for by in (model.loading, model.row_pattern))
        grid = Grid(
            np.zeros(0, np.int64),
            model.threshold,
            row,
            row_pattern,
            model.row_scale,
            first,
            sizes[:, 1].copy(),
            lowest,
            step,
            bend,
        )
        if not 0 < first[-1] <= most:
            return grid, None
        classes, pattern = np.zeros(first[-1], CLASS), np.repeat(np.arange(patterns), np.diff(first))
        places = np.column_stack(np.divmod(np.arange(first[-1]) - first[pattern], sizes[pattern, 1]))
        along, classes["slope"] = (lowest[pattern] + places * step).T
        classes["loading"], classes["intercept"] = pattern, np.sinh(along / bend) * bend if bend else along
        return grid, classes

    def _names(self, chosen: Flags, cut: float, nodes: ReturnNodes | None) -> Iterator[Names]:
        """At each node, or once."""
        names = self.names
        for node in range(len(nodes.nodes) if nodes else 1):
            at_node = nodes.leg_cumulants(node) if nodes else np.zeros((0, ORDERS))
            yield Names(chosen, names.first_leg, names.exposure, names.lgd, names.lgd_sd, names.members, cut, at_node)

    def _numbers(self, chosen: Flags, unit: float, nodes: ReturnNodes | None) -> Floats:
        """[node, class, number]."""
        grid, classes = self._layout
        numbers = np.zeros((len(nodes.nodes) if nodes else 1, len(classes), NUMBERS))
        for names, own in zip(self._names(chosen, unit, nodes), numbers, strict=True):
            add_names(names, grid, np.zeros((2, GRID_TAPS)), np.zeros(NUMBERS), own)
        return numbers

    @cached_property
    def _bulk_cut(self) -> float:
        """Most names are below this. A large book's cuts all lie above it, and share the sum over those names."""
        return float(np.quantile(self.span[:: 1 + len(self.span) // _LEAST_NAMES], _BULK))

    def up_to(self, cut: float, nodes: ReturnNodes | None) -> Chosen:
        classes, chosen, bulk_cut = self._layout[1], self.is_plain & (self.span <= cut), self._bulk_cut
        if 0 < bulk_cut <= cut:
            is_bulk = chosen & (self.span <= bulk_cut)
            if nodes not in self._bulk:
                self._bulk[nodes] = self._numbers(is_bulk, bulk_cut, nodes)
            numbers = self._numbers(chosen & ~is_bulk, cut, nodes) + self._bulk[nodes] * (bulk_cut / cut) ** _POWERS
        else:
            numbers = self._numbers(chosen, cut, nodes)
        used = np.flatnonzero(numbers.any(axis=(0, 2)))
        at_nodes = np.tile(classes[used], len(numbers))
        at_nodes["node"] = np.repeat(np.arange(len(numbers)), len(used))
        return Chosen(cut, chosen, used, at_nodes, numbers[:, used].reshape(-1, NUMBERS), nodes)

    def fill_parts(self, chosen: Chosen, sums: Floats, out: Floats, nearest: Ints) -> None:
        """From sums[used class, figure, number], add to out[figure, leg]; and each leg's place among those classes."""
        grid, classes = self._layout
        whole, places = np.zeros((len(classes), *sums.shape[1:])), np.full(len(classes) + 1, -1, np.int32)
        count = len(chosen.used)
        places[chosen.used] = np.arange(count)
        for node, names in enumerate(self._names(chosen.names, chosen.cut, chosen.nodes)):
            whole[chosen.used] = sums[node * count : (node + 1) * count]
            name_parts(names, grid, whole, np.zeros((2, GRID_TAPS)), np.zeros(NUMBERS), out, nearest)
        nearest[:] = places[nearest]
