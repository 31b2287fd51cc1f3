"""Dates in `maturity` and `expiry`, as years from the option `as_of`."""

from datetime import date

import numpy as np
import pyarrow.compute as pc

from tailcap.arrays import Flags, Floats
from tailcap.portfolio.cells.dates import DAYS_IN_A_YEAR, read_dates
from tailcap.portfolio.cells.faults import Faults
from tailcap.portfolio.cells.sheet import Column, quoted
from tailcap.portfolio.options import ReadOptions
from tailcap.portfolio.vocabulary import QUANTITIES
from tailcap.schema.base import Notice

AMBIGUOUS_DATE = "is a date whose day and month could stand either way. Set the option `date_order` to 'dmy' or 'mdy'"
_ANY_DAY = date(2030, 1, 1)  # with no `as_of` it matters only which cells are dates


def dates_as_years(
    name: str, column: Column, years: Floats, options: ReadOptions, faults: Faults, warnings: list[Notice]
) -> Flags:
    """Say which cells are dates, and write their years into `years`: NaN if there is no `as_of`."""
    longest = QUANTITIES[name].high
    not_years = column.cells.given & ~(years <= longest)
    if not not_years.any():
        return not_years
    dates = read_dates(pc.if_else(not_years, column.cells.text(), None), options.date_order, options.as_of or _ANY_DAY)
    dated = ~np.isnan(dates.days) | dates.ambiguous

    def warn(code: str, rows: Flags, what: str) -> None:
        if rows.any():
            detail = f"Column {quoted(column.header)} holds dates {what} ({faults.places(rows)})."
            warnings.append(Notice(code=code, detail=detail))

    if options.as_of is None:
        years[dated] = np.nan
        cure = "Set the option `as_of` to turn them into years, as migration and the IRB maturity term need"
        warn("dates_not_read", dated, f"that were read as empty cells. {cure}")
        return dated
    faults.add(dates.ambiguous, name, AMBIGUOUS_DATE)
    left = (dates.days - options.as_of.toordinal()) / DAYS_IN_A_YEAR
    warn("past_date", left < 0, f"before {options.as_of}, which count as 0 years")
    warn("far_date", left > longest, f"more than {longest:g} years ahead, which count as {longest:g} years")
    years[dated] = np.clip(left[dated], 0, longest)
    return dated
