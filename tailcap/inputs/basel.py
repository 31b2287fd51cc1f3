"""The IRB classes of the final Basel III rules (Basel Framework, CRE31 and CRE32), and each position's."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Floats, Ints
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.names import look_up, named_column
from tailcap.portfolio import Labels, Portfolio
from tailcap.schema.base import Notice
from tailcap.schema.models import Basel, BaselClass


@dataclass(frozen=True)
class Formula:
    """The correlation falls from `at_best`, at a PD of 0, to `at_worst`, at the pace `decay`."""

    at_best: float
    at_worst: float
    decay: float = 50
    pd_floor: float = 0.0005
    has_maturity: bool = True

    def correlation(self, pd: Floats) -> Floats:
        fall = self.at_best - self.at_worst
        correlation: Floats = self.at_best - fall * np.expm1(-self.decay * pd) / np.expm1(-self.decay)
        return correlation


FORMULAS: dict[BaselClass, Formula] = {
    "corporate": Formula(0.24, 0.12),
    "sme": Formula(0.24, 0.12),  # less a relief for size
    "financial": Formula(1.25 * 0.24, 1.25 * 0.12),
    "sovereign": Formula(0.24, 0.12, pd_floor=0),
    "mortgage": Formula(0.15, 0.15, has_maturity=False),
    "revolving": Formula(0.04, 0.04, has_maturity=False),
    "revolver": Formula(0.04, 0.04, pd_floor=0.001, has_maturity=False),
    "other_retail": Formula(0.16, 0.03, decay=35, has_maturity=False),
}
CLASSES = tuple(FORMULAS)
_SME = CLASSES.index("sme")
_SME_RELIEF, _LEAST_TURNOVER, _GREATEST_TURNOVER = 0.04, 5.0, 50.0  # turnover is in millions of euros


def basel_correlation(pd: Floats) -> Floats:
    """The corporate asset correlation: 0.24 at a PD of 0, falling to 0.12."""
    return FORMULAS["corporate"].correlation(pd)


@dataclass(frozen=True)
class BaselClasses:
    """By position: a place in `CLASSES`, and what a firm's small size takes off its correlation."""

    place: Ints
    relief: Floats
    used: tuple[BaselClass, ...]

    def take(self, rows: Ints | slice) -> "BaselClasses":
        return BaselClasses(self.place[rows], self.relief[rows], self.used)

    def each(self) -> Iterator[tuple[BaselClass, Ints | slice]]:
        """Each class of the book with its rows."""
        for name in self.used:
            yield name, slice(None) if len(self.used) == 1 else np.flatnonzero(self.place == CLASSES.index(name))

    def correlation(self, pd: Floats) -> Floats:
        correlation = np.empty(len(pd))
        for name, rows in self.each():
            correlation[rows] = FORMULAS[name].correlation(pd[rows]) - self.relief[rows]
        return correlation


def basel_classes(
    portfolio: Portfolio, basel: Basel | None, faults: PositionFaults, warnings: list[Notice]
) -> BaselClasses:
    basel, size = basel or Basel.model_validate({}), len(portfolio)
    default = basel.default or "corporate"
    no_relief = np.broadcast_to(0.0, size)
    if not basel.class_column and not basel.turnover_column and default != "sme":
        return BaselClasses(np.broadcast_to(np.int8(CLASSES.index(default)), size), no_relief, (default,))

    stated = np.full(size, np.nan)
    if basel.class_column:
        cells = named_column(portfolio, basel.class_column, "model", "basel", "class_column")
        table = {name: name for name in CLASSES} | basel.classes
        stated = look_up(cells, {cell: CLASSES.index(name) for cell, name in table.items()})
        if not basel.default:
            detail = (
                f"no Basel class. List the cell under basel.classes as one of {', '.join(CLASSES)}; "
                "or set basel.class for all that are not listed"
            )
            faults.add(np.isnan(stated) & (cells.codes >= 0), basel.class_column, detail, cells)
    place = np.nan_to_num(stated, nan=CLASSES.index(default)).astype(np.int8)

    turnover = np.full(size, np.nan)
    if basel.turnover_column:
        cells = named_column(portfolio, basel.turnover_column, "model", "basel", "turnover_column")
        turnover = _amounts(cells)
        unplaced = np.isnan(stated) & (basel.default is None)
        detail = "the turnover must be a plain number of millions of euros, such as 12.5"
        faults.add(
            ((place == _SME) | unplaced) & (cells.codes >= 0) & np.isnan(turnover), basel.turnover_column, detail, cells
        )
        place[unplaced & (turnover < _GREATEST_TURNOVER)] = _SME
    used = tuple(CLASSES[number] for number in np.flatnonzero(np.bincount(place)))
    if "sme" in used:
        return BaselClasses(place, _size_relief(np.flatnonzero(place == _SME), turnover, faults, warnings), used)
    if basel.turnover_column:
        detail = (
            "The model's basel.turnover_column is not used: no position is of the class sme, or has no class and a "
            f"turnover below {_GREATEST_TURNOVER:g}. Turnover is in millions of euros."
        )
        warnings.append(Notice(code="unused_field", detail=detail))
    return BaselClasses(place, no_relief, used)


def _amounts(cells: Labels) -> Floats:
    """A tag's cells as numbers from 0, or NaN. A comma before three digits might be either mark, and is not read."""
    text = pc.replace_substring_regex(cells.names, r"^(\d+),(\d\d?)$", r"\1.\2")
    plain = pc.match_substring_regex(text, r"^(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?$")
    numbers = pc.if_else(plain, text, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.append(numbers, np.nan).take(cells.codes)


def _size_relief(small: Ints, turnover: Floats, faults: PositionFaults, warnings: list[Notice]) -> Floats:
    sales = turnover[small]
    if len(unknown := small[np.isnan(sales)]):
        detail = (
            f"No turnover is given for {faults.counted(unknown)} of the class sme, so it is taken as "
            f"{_LEAST_TURNOVER:g} million euros, which gives the lowest correlation. Give it in the column that "
            "basel.turnover_column names."
        )
        warnings.append(Notice(code="sme_turnover", detail=detail))
    if len(large := small[sales > _GREATEST_TURNOVER]):
        detail = (
            f"The turnover is above {_GREATEST_TURNOVER:g} in {faults.counted(large)} of the class sme, which leaves "
            "the corporate correlation. Turnover is in millions of euros."
        )
        warnings.append(Notice(code="sme_turnover", detail=detail))
    sales = np.clip(np.nan_to_num(sales), _LEAST_TURNOVER, _GREATEST_TURNOVER)
    relief = np.zeros(len(turnover))
    relief[small] = _SME_RELIEF * (_GREATEST_TURNOVER - sales) / (_GREATEST_TURNOVER - _LEAST_TURNOVER)
    return relief
