"""Series of returns or prices, read and checked."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np

from tailcap.analyses.calibration.sources import period_start
from tailcap.arrays import Floats, Ints
from tailcap.errors import InputError, TooLargeError
from tailcap.portfolio import Columns, Limits
from tailcap.schema.base import MAX_AMOUNT, fold

_MAX_NAME = 200
_NEVER_BY_CHANCE = 24  # this many returns are not all gains


@dataclass(frozen=True)
class Series:
    """A row for each date, oldest first, and a column for each factor. A gap is NaN."""

    names: list[str]
    days: Ints
    returns: Floats
    sha256: str


def read_series(table: Columns, prices: bool, limits: Limits) -> Series:
    date_column = next((name for name in table.names if fold(name) == "date"), table.names[0])
    names = [name for name in table.names if name != date_column]
    if len(names) < 2:
        raise InputError("A correlation needs a column of dates and then at least two columns, one for each factor.")
    if len(names) > limits.max_factors:
        raise TooLargeError(f"There are {len(names):,} factors, and the limit is {limits.max_factors:,}.")
    if max(map(len, names)) > _MAX_NAME:
        raise InputError(f"A factor's name may have at most {_MAX_NAME} characters.")
    dates = _dates(table, date_column)
    times = Counter(filter(None, dates))
    detail = "is a date that comes twice. Give one row for each date, and a column for each factor"
    table.refuse(np.array([bool(day and times[day] > 1) for day in dates]), date_column, detail)
    values = np.column_stack([table.numbers(name, -MAX_AMOUNT, MAX_AMOUNT, required=False) for name in names])
    for name, column in zip(names, values.T, strict=True) if prices else ():
        table.refuse(column <= 0, name, "is not above 0, as a price must be. For returns, leave out `prices`")
    table.raise_faults()

    days = np.array([day.toordinal() for day in dates if day])
    days, values = np.sort(days), values[np.argsort(days)]
    digest = hashlib.sha256(json.dumps([names, prices, days.tolist()]).encode())
    digest.update(np.where(np.isnan(values), np.inf, values + 0.0).astype("<f8").tobytes())  # one NaN, and one zero
    if prices:
        # A row with no price at all is a holiday. Across any other gap a return would span two periods, so it is lost.
        traded = ~np.isnan(values).all(axis=1)
        return Series(names, days[traded][1:], np.diff(np.log(values[traded]), axis=0), digest.hexdigest())
    if np.count_nonzero(values > 0) >= _NEVER_BY_CHANCE and not (values <= 0).any():
        raise InputError(
            "Every number is above 0, so these look like prices, whose correlation means nothing. "
            "Set the option `prices`. From returns such as 1.02, subtract 1."
        )
    return Series(names, days, values, digest.hexdigest())


def _dates(table: Columns, name: str) -> list[date | None]:
    labels = table.text(name)
    starts = [period_start(label) for label in labels]
    mostly_periods = 2 * sum(map(bool, starts)) > len(starts)
    if not mostly_periods:
        return table.dates(name)
    table.refuse(
        np.array([start is None for start in starts]), name, "is not a period like the others, such as 2026-12"
    )
    return starts
