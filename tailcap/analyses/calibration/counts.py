"""A history of default counts, read and checked."""

import hashlib
import json
import re
import unicodedata
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from tailcap.analyses.calibration.sources import period_start
from tailcap.arrays import Flags, Floats
from tailcap.errors import InputError, TooLargeError
from tailcap.portfolio import Columns, ReadOptions
from tailcap.portfolio.cells.dates import read_dates
from tailcap.schema.base import fold

COLUMNS = ("period", "rating", "obligors", "defaults")
# The work grows with periods × ratings², and the API does it while the caller waits.
MAX_RATINGS, MAX_CELLS = 30, 2500
_MAX_OBLIGORS = 1e8
_MAX_NAME = 200
_YEAR_AS_AMOUNT = re.compile(r"([12])[ ,.']?(\d{3})(?:[.,]0+)?")
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?\b.*|.* total|sum|all(?: ratings| rated| years)?|average|summe|gesamt")


@dataclass(frozen=True)
class Counts:
    """A row for each period and a column for each rating. A pair that the history lacks has no obligors."""

    periods: list[str]
    starts: list[date] | None  # if the labels tell them; the periods are then in order of time
    ratings: list[str]
    obligors: Floats
    defaults: Floats

    @property
    def mixed(self) -> Flags:
        """The ratings with both defaults and survivors. The others say nothing of the factor."""
        defaults = self.defaults.sum(axis=0)
        return np.asarray((defaults > 0) & (defaults < self.obligors.sum(axis=0)))

    @property
    def sha256(self) -> str:
        cells = [
            (self.periods[t], self.ratings[r], int(self.obligors[t, r]), int(self.defaults[t, r]))
            for t, r in np.argwhere(self.obligors)
        ]
        return hashlib.sha256(json.dumps(sorted(cells)).encode()).hexdigest()


def read_counts(table: Columns, options: ReadOptions) -> Counts:
    periods, ratings = (
        [_plain_year(text or "") for text in table.text("period")],
        [text or "" for text in table.text("rating")],
    )
    obligors, defaults = (table.numbers(name, 0, _MAX_OBLIGORS, whole=True) for name in ("obligors", "defaults"))
    table.refuse(defaults > obligors, "defaults", lambda row: f"is more than the {obligors[row]:.0f} obligors")
    table.refuse(np.array([len(rating) > _MAX_NAME for rating in ratings]), "rating", f"is over {_MAX_NAME} characters")
    kept = obligors > 0
    for name, labels in (("period", periods), ("rating", ratings)):
        is_total = np.array([options.totals != "keep" and bool(_TOTAL.fullmatch(fold(label))) for label in labels])
        kept &= ~is_total
        if options.totals is None:
            detail = "looks like a total, which would count its obligors twice. Set the option `totals` to drop or keep"
            table.refuse(is_total, name, detail)
    dated = np.array([period_start(period) is not None for period in periods])
    if 2 * dated[kept].sum() > kept.sum():
        table.refuse(kept & ~dated, "period", "is not a year, quarter or month, as the other periods are")
    first: dict[tuple[str, str], int] = {}
    repeated = [
        bool(kept[row] and period and rating) and first.setdefault((_key(period), _key(rating)), row) != row
        for row, (period, rating) in enumerate(zip(periods, ratings, strict=True))
    ]
    detail = "comes twice in this period. Add the rows up, or choose among them with the option `where`"
    table.refuse(np.array(repeated), "rating", detail)
    table.raise_faults()

    rows = np.flatnonzero(kept)
    period_names, period_codes = _coded([periods[row] for row in rows])
    rating_names, rating_codes = _coded([ratings[row] for row in rows])
    _check_size(len(period_names), len(rating_names))
    grid = np.zeros((2, len(period_names), len(rating_names)))
    grid[:, period_codes, rating_codes] = obligors[rows], defaults[rows]
    starts = _starts(period_names, options)
    order = sorted(range(len(period_names)), key=starts.__getitem__) if starts else list(range(len(period_names)))
    in_order = [period_names[t] for t in order]
    counts = Counts(in_order, starts and sorted(starts), rating_names, grid[0, order], grid[1, order])
    if not counts.mixed.any():
        raise InputError("No rating has both defaults and survivors, so these counts say nothing of a correlation.")
    return counts


def _plain_year(label: str) -> str:
    """A spreadsheet that takes 2024 for an amount writes 2024.0 or 2,024."""
    match = _YEAR_AS_AMOUNT.fullmatch(label := unicodedata.normalize("NFKC", label))
    return match[1] + match[2] if match else label


def _key(label: str) -> str:
    return fold(unicodedata.normalize("NFKC", label))


def _coded(labels: list[str]) -> tuple[list[str], list[int]]:
    """The distinct labels as first spelt, and the place of each label among them."""
    seen: dict[str, tuple[int, str]] = {}
    codes = [seen.setdefault(_key(label), (len(seen), label))[0] for label in labels]
    return [label for _, label in seen.values()], codes


def _check_size(periods: int, ratings: int) -> None:
    if periods < 2:
        raise InputError(f"A correlation needs at least two periods with obligors, and there are {periods}.")
    if ratings > MAX_RATINGS or periods * ratings > MAX_CELLS:
        raise TooLargeError(
            f"There are {periods:,} periods and {ratings:,} ratings. The limits are {MAX_RATINGS} ratings, and "
            f"{MAX_CELLS:,} for periods times ratings. Merge ratings, or use longer periods."
        )


def _starts(labels: list[str], options: ReadOptions) -> list[date] | None:
    starts = [start for label in labels if (start := period_start(label))]
    if len(starts) == len(labels):
        return starts
    days = read_dates(pa.chunked_array([labels]), options.date_order, date.today()).days
    return None if np.isnan(days).any() else [date.fromordinal(int(day)) for day in days]
