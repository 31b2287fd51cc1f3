"""PDs, spreads and curves by rating."""

import re
from statistics import median
from typing import Any

import numpy as np

from tailcap.errors import InputError
from tailcap.inputs.tables.grid import Grid, Number, refusal_at
from tailcap.inputs.tables.listed import Listed, find_listed, tenor_of
from tailcap.inputs.tables.options import Unit
from tailcap.inputs.tables.scales import default_labels, is_speculative
from tailcap.portfolio.cells.sheet import listing, quoted
from tailcap.schema.base import fold

_PD_HEADING = re.compile(r"(?i)(?<![a-z])pd(?![a-z])|default (?:rate|prob|freq)|prob\w* of default|ausfall")
_SPREAD_HEADING = re.compile(r"(?i)spread|\boas\b")
_HIGHEST_RATE = 10  # as a model takes it
_HIGH_USUAL_RATE = 0.25  # most ratings yield less than this, so numbers that are mostly above it are percentages
_HIGH_USUAL_PERCENTAGE = 25  # and mostly above this, basis points
_LONGEST_CURVE = 200


def read_pds(grid: Grid) -> dict[str, Any]:
    table = find_listed(grid)
    heading, numbers = _one_column(grid, table, _PD_HEADING, "PD")
    unit, reason = _unit_of_pds(grid, numbers, table.unit_said(heading))
    grid.say_unit(unit, numbers.values(), reason)
    pds = {rating: number.fraction(unit) for rating, number in numbers.items()}
    for rating, pd in pds.items():
        if not 0 <= pd <= 1:
            raise refusal_at(table.lines[rating], heading, str(numbers[rating].digits), "a PD lies from 0 to 100%")
    return {"pd_by_rating": pds}


def read_spreads(grid: Grid) -> dict[str, Any]:
    table = find_listed(grid)
    heading, numbers = _one_column(grid, table, _SPREAD_HEADING, "spread")
    unit = _unit_of_rates(grid, list(numbers.values()), table.unit_said(heading))
    return {"spreads": {rating: _rate(table, rating, heading, number, unit) for rating, number in numbers.items()}}


def read_curves(grid: Grid) -> dict[str, Any]:
    """A model wants the rates for 1, 2, … years, so other tenors are interpolated."""
    table = find_listed(grid)
    tenors = _tenors(grid, table)
    given = [number for row in table.numbers.values() for number in row if number]
    unit = _unit_of_rates(grid, given, table.unit_said(*table.headings))
    curves, interpolated = {}, False
    for rating, row in table.numbers.items():
        points = sorted(
            (tenor, _rate(table, rating, heading, number, unit))
            for tenor, heading, number in zip(tenors, table.headings, row, strict=True)
            if number
        )
        if not points:
            raise refusal_at(table.lines[rating], None, None, f"{quoted(rating)} has no rate")
        known, rates = zip(*points, strict=True)
        years = range(1, int(np.clip(np.ceil(known[-1]), 1, _LONGEST_CURVE)) + 1)
        interpolated |= list(known) != list(years)
        curves[rating] = np.interp(years, known, rates).tolist()
    if interpolated:
        grid.warn("curve_interpolated", "The rates were interpolated linearly to the whole years 1, 2, 3 and so on.")
    return {"curves": curves}


def _tenors(grid: Grid, table: Listed) -> list[float]:
    tenors = [tenor for heading in table.headings if (tenor := tenor_of(heading)) is not None]
    if len(set(tenors)) == len(table.headings):
        return tenors
    if len(table.headings) > 1 and not all(re.fullmatch(r"column \d+", heading) for heading in table.headings):
        raise InputError(
            f"Each column of a curve needs its own tenor, such as 1Y or Year 2. They are {listing(table.headings)}."
        )
    grid.warn("tenors_assumed", "The columns name no tenors, and were read as 1, 2, 3 years and so on.")
    return list(range(1, len(table.headings) + 1))


def _one_column(grid: Grid, table: Listed, words: re.Pattern[str], what: str) -> tuple[str, dict[str, Number]]:
    """The only column, the one asked for, the one whose heading says so, or that for one year."""
    headings, asked = table.headings, grid.options.column
    if asked:
        choices = [[heading for heading in headings if fold(heading) == fold(asked)]]
    else:
        choices = [headings, [heading for heading in headings if words.search(heading)]]
        if words is _PD_HEADING:
            counts = any(re.search(r"(?i)obligors|issuers", heading) for heading in headings)
            choices += [[heading for heading in headings if tenor_of(heading) == 1]]
            choices += [] if counts else [default_labels(headings)]
    heading = next((choice[0] for choice in choices if len(choice) == 1), None)
    if heading is None:
        detail = (
            f"It is not clear which column holds the {what}: name one of {listing(headings)} in the option `column`."
        )
        raise InputError.at("/column", detail)
    if len(headings) > 1 and not asked:
        grid.warn("column_chosen", f"The {what}s were read from {quoted(heading)}. The option `column` names another.")
    numbers = {}
    for rating, row in table.numbers.items():
        if (number := row[headings.index(heading)]) is None:
            raise refusal_at(table.lines[rating], heading, None, f"{quoted(rating)} has no {what}. Write 0 for none")
        numbers[rating] = number
    return heading, numbers


def _unit_of_pds(grid: Grid, numbers: dict[str, Number], said: Unit | None) -> tuple[Unit, str]:
    largest = max((number.digits for number in numbers.values() if not number.unit), default=0)
    if grid.options.unit or not largest:
        return grid.options.unit or "fraction", ""
    if said == "bp" or largest > 100:
        if said != "bp" and largest > 10_000:
            return "fraction", ""
        return "bp", "the table says so" if said == "bp" else "some are above 100"
    if largest > 1:
        return "percent", "some are above 1"
    if any(number.unit for number in numbers.values()):
        raise _doubt("Only some of the PDs have a sign for their unit")
    if said is None:
        return "fraction", ""
    # A spreadsheet holds 0.0125 in a cell that shows 1.25%, under the same heading.
    if any(map(is_speculative, numbers)) and any(fold(rating) in ("bb", "ba", "bb+", "ba1") for rating in numbers):
        grid.warn("unit_assumed", "The table says percent, but was read as fractions: its worst PD is not above 1.")
        return "fraction", ""
    if grid.is_workbook:
        raise _doubt("The table says percent, but every number could be a fraction")
    return "percent", "the table says so"


def _doubt(reason: str) -> InputError:
    return InputError.at("/unit", f"{reason}. Set the option `unit` to 'percent' or 'fraction'.")


def _unit_of_rates(grid: Grid, numbers: list[Number], said: Unit | None) -> Unit:
    bare = [float(abs(number.digits)) for number in numbers if not number.unit and number.digits]
    unit: Unit
    if grid.options.unit or not bare:
        unit, reason = grid.options.unit or "fraction", ""
    elif any(number.unit for number in numbers):
        unit, reason = next(number.unit for number in numbers if number.unit), "other cells say so"
        if unit == "percent" and max(bare) <= _HIGH_USUAL_RATE:
            raise _doubt("Only some of the rates have a percent sign")
    elif said == "bp" or median(bare) > _HIGH_USUAL_PERCENTAGE or (not said and max(bare) > 100):
        unit, reason = "bp", "the table says so" if said == "bp" else "they are too large for percentages"
    elif max(bare) > 1 or median(bare) > _HIGH_USUAL_RATE:
        unit, reason = "percent", "the table says so" if said else "they are too large for fractions"
    else:
        unit, reason = "fraction", ""
        if said:  # a spreadsheet holds 0.036 in a cell that shows 3.6%
            detail = "The table says percent, but its numbers are so small that they were read as fractions."
            grid.warn("unit_assumed", f"{detail} The option `unit` says which they are.")
    grid.say_unit(unit, numbers, reason)
    return unit


def _rate(table: Listed, rating: str, heading: str, number: Number, unit: Unit) -> float:
    if not -1 < (rate := number.fraction(unit)) <= _HIGHEST_RATE:
        raise refusal_at(table.lines[rating], heading, str(number.digits), f"{rate:.0%} a year is no possible rate")
    return rate
