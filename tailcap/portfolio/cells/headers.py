"""Finds the header row, and gives every column a name."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tailcap.errors import InputError
from tailcap.portfolio.cells.sheet import quoted, trim
from tailcap.portfolio.options import ReadOptions
from tailcap.portfolio.row_ranges import RowRanges
from tailcap.portfolio.vocabulary import (
    column_name,
    is_weight,
    synonym_of,
)
from tailcap.schema.base import Notice, fold

_SEARCHED_ROWS = 100


def rows_searched(options: ReadOptions) -> int:
    """How many rows to look at for the header, and for the first row below it."""
    return max(_SEARCHED_ROWS, (options.header_row or 0) + 1)


def _header_score(row: Sequence[str], options: ReadOptions) -> tuple[int, int]:
    """How much a row looks like the header: the columns that it names, then the cells that it fills."""
    wanted = {fold(header).strip(",;|") for header in options.columns.values()}
    filled = [name for cell in row[:2000] if (name := fold(trim(cell)).strip(",;|"))]
    known = {
        name for name in set(filled) if name in wanted or is_weight(name) or (name[0].isalpha() and synonym_of(name))
    }
    return len(known), len(filled)


def header_scores(rows: Sequence[Sequence[str]], options: ReadOptions) -> list[tuple[int, int]]:
    """A range of skipped rows may hold a second table, whose header is not the one."""
    ranges = RowRanges(entry for entry in options.skip_rows if isinstance(entry, str))
    skipped = ranges.has(np.arange(1, len(rows) + 1))
    return [(0, 0) if skip else _header_score(row, options) for row, skip in zip(rows, skipped, strict=True)]


def numbered_headers(count: int) -> list[str]:
    return [f"column {place}" for place in range(1, count + 1)]


def find_header(rows: Sequence[Sequence[str]], options: ReadOptions) -> int:
    """The index of the header among the first rows of a file, or -1 if the caller says that there is none."""
    if options.header_row is not None:
        if options.header_row > len(rows):
            raise InputError.at("/header_row", f"The file ends before row {options.header_row}.")
        return options.header_row - 1
    scores = header_scores(rows, options)
    if not any(filled for _, filled in scores):
        raise InputError("The file is empty: it needs a header row and at least one row below it.")
    best = max(scores)
    if best[0] >= 2:
        return next(index for index, score in enumerate(scores) if score[0] == best[0])
    # One known word may be a title's or a tag's. Then the header is the first row that is about as full as any.
    widest = max(filled for _, filled in scores)
    return next(index for index, (known, filled) in enumerate(scores) if filled + known > widest / 2)


def title_warnings(above: Sequence[Sequence[str]], options: ReadOptions) -> list[Notice]:
    """Says that text above the header was passed over, unless the caller named the header's row."""
    skipped = RowRanges(options.skip_rows)
    texts = [trim(cell) for number, row in enumerate(above, 1) if not skipped.has(number) for cell in row if trim(cell)]
    if not texts or options.header_row:
        return []
    detail = (
        f"Row {len(above) + 1} was taken as the header, and the text above it ({quoted(texts[0])}) as a title. "
        "The option `header_row` names another."
    )
    return [Notice(code="title_skipped", detail=detail)]


def distinct_headers(headers: Sequence[str]) -> list[str]:
    """A name for every column: `pd (1)` and `pd (2)` for a repeated header, and `column 7` for none."""
    names = [trim(header) or f"column {place}" for place, header in enumerate(headers, 1)]
    counts = Counter(map(column_name, names))
    seen: Counter[str] = Counter()
    for place, name in enumerate(names):
        if counts[key := column_name(name)] > 1:
            seen[key] += 1
            names[place] = f"{name} ({seen[key]})"
    return names
