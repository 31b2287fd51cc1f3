"""Reads dates as files spell them: 2031-12-31, 31.12.2031, 12/31/2031, 31-Dec-31, Dec 31, 2031 or 20311231."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pyarrow as pa

from tailcap.arrays import Flags, Floats
from tailcap.portfolio.labels import encode

Order = Literal["dmy", "mdy"]
DAYS_IN_A_YEAR = 365.25

_MONTH_NAMES = (
    "jan ene gen jän", "feb fév fev", "mar mär mrz mrt", "apr avr abr", "may mai mei mag", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WORD, _GAP, _YEAR = r"(?P<month>[^\W\d_]{3,10})\.?", r"[-./ ]*", r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_TIME = r"(?:[ t:]\d\d?:\d\d[-+:.\d]*z?(?: ?[ap]m| utc)?)?"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-./](?P<month>\d\d?)[-./](?P<day>\d\d?)",
        r"(?P<year>(?:19|2[01]|99)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)(?P<mark>[-./]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}",
        rf"{_DAY}{_GAP}{_WORD},?{_GAP}{_YEAR}",
        rf"{_WORD}{_GAP}{_DAY}[-,./ ]+{_YEAR}",
        rf"(?P<year>\d{{4}}){_GAP}{_WORD}{_GAP}{_DAY}",
    )
]
_YEARS_BACK = 30  # a year of two digits is taken from this many years ago on


@dataclass(frozen=True)
class Dates:
    """A column read as dates."""

    days: Floats  # as `date.toordinal` counts them; NaN for an empty cell, an ambiguous one and any other text
    ambiguous: Flags  # is a date with the day first and another with the month first, and the column does not tell


def read_dates(text: pa.ChunkedArray, order: Order | None, near: date) -> Dates:
    """A column has one order of day and month. If it is not given, dates that read only one way settle it."""
    coded = encode(text)
    readings = [_readings(name, near.year - _YEARS_BACK) for name in coded.names.to_pylist()]
    day_first, month_first, dotted = np.array([*readings, (np.nan, np.nan, 0)]).T
    if order is None:
        only_day_first = (np.isnan(month_first) & ~np.isnan(day_first)).any()
        only_month_first = (np.isnan(day_first) & ~np.isnan(month_first)).any()
        if only_day_first != only_month_first:
            order = "dmy" if only_day_first else "mdy"
        elif dotted.any() and not only_month_first:  # those who write 01.02.2031 put the day first
            order = "dmy"
    if order:
        return Dates((day_first if order == "dmy" else month_first)[coded.codes], np.zeros(len(text), bool))
    agreed = day_first == month_first
    ambiguous = ~agreed & ~(np.isnan(day_first) & np.isnan(month_first))
    return Dates(np.where(agreed, day_first, np.nan)[coded.codes], ambiguous[coded.codes])


def _readings(text: str, earliest_year: int) -> tuple[float, float, bool]:
    """The day that a text means if days come first, and if months do; and whether full stops part it."""
    match = next((match for form in _FORMS if (match := form.fullmatch(text))), None) if len(text) < 50 else None
    if not match:
        return np.nan, np.nan, False
    parts = match.groupdict()
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = earliest_year + (year - earliest_year) % 100
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        return _ordinal(year, second, first), _ordinal(year, first, second), parts["mark"] == "."
    name = parts["month"].lower()
    month = int(name) if name.isdecimal() else _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)
    day = _ordinal(year, month, int(parts["day"]))
    return day, day, False


def _ordinal(year: int, month: int, day: int) -> float:
    try:
        return date(year, month, day).toordinal()
    except ValueError:
        return np.nan
