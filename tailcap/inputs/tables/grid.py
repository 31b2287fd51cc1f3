"""A small table as rows of texts, and the numbers in them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from itertools import islice

from tailcap.errors import Fault, InputError, TooLargeError
from tailcap.inputs.tables.options import TableOptions, Unit
from tailcap.portfolio import Limits, ReadOptions
from tailcap.portfolio.cells.sheet import quoted, shown, trim
from tailcap.portfolio.formats.delimited import SEP_LINE, SEPARATORS, blanks_as_tabs
from tailcap.portfolio.formats.encoding import to_utf8
from tailcap.portfolio.formats.files import PARQUET, WORKBOOK, Source, content_of, read_sheet
from tailcap.portfolio.row_ranges import RowRanges, spelt_rows
from tailcap.schema.base import Notice

_MARGIN = 100  # rows and columns for titles, labels and notes, beyond those of the largest matrix
_SNIFFED_ROWS = 60
_EXPONENTS: dict[Unit, int] = {"fraction": 0, "percent": -2, "bp": -4}
# No entry of these tables reaches a thousand, so a comma is a decimal mark. Stars mark significance or a note.
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-−–+]?)\s?(?P<digits>(?:[0-9]{1,30}[.,]?[0-9]{0,60}|[.,][0-9]{1,60})(?:e[-+]?[0-9]{1,2})?)"
    r"(?P<trail>-?)\s?(?P<unit>%|bps?)?(?(open)\))\**",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"[1-9][0-9]?,[0-9]{3}(?![0-9])")
_NOTHING = re.compile(r"[-–—−.]{0,3}")


@dataclass(frozen=True)
class Number:
    """A cell's digits, and the unit that the cell itself names."""

    digits: Decimal
    unit: Unit | None
    in_brackets: bool

    def fraction(self, unit: Unit) -> float:
        """Moving the exponent, where dividing would round twice, makes 1.1% the very same number as 0.011."""
        return float(self.digits.scaleb(_EXPONENTS[self.unit or unit])) + 0.0


@lru_cache(maxsize=1 << 12)
def number_in(text: str) -> Number | None:
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    negative = match["open"] or match["trail"] or match["sign"] not in ("", "+")
    digits = Decimal(("-" if negative else "") + match["digits"].replace(",", "."))
    return Number(digits, ("percent" if match["unit"] == "%" else "bp") if match["unit"] else None, bool(match["open"]))


def is_blank(text: str) -> bool:
    """Empty, or the dash that a printed table has for nothing."""
    return len(text) <= 3 and _NOTHING.fullmatch(text) is not None


@dataclass(frozen=True)
class Row:
    number: int  # as a spreadsheet shows it
    cells: list[str]  # trimmed; every row of a grid has as many


@dataclass
class Grid:
    """The rows and columns of a file that hold anything, and the warnings from reading them."""

    rows: list[Row]
    options: TableOptions
    limits: Limits
    is_workbook: bool
    warnings: list[Notice] = field(default_factory=list)

    def warn(self, code: str, detail: str) -> None:
        self.warnings.append(Notice(code=code, detail=detail))

    def pass_over(self, rows: Sequence[Row]) -> None:
        if rows:
            text = quoted(next(filter(None, rows[0].cells), ""))
            places = spelt_rows((row.number for row in rows), len(rows))
            self.warn("title_skipped", f"Passed over as a title or notes: {places} ({text}).")

    def say_unit(self, unit: Unit, numbers: Iterable[Number], reason: str) -> None:
        """Warn of each conversion to fractions."""
        units = {number.unit or unit for number in numbers if number.digits}
        for each, words in (("percent", "percentages, and divided by 100"), ("bp", "basis points")):
            if each in units and each != self.options.unit:
                why = reason if each == unit else "the cells say so"
                self.warn("unit_converted", f"The numbers were read as {words}: {why}.")


def refusal_at(row: int | None, column: str | None, value: str | None, detail: str) -> InputError:
    fault = Fault(row=row, column=column, value=value and value[:200], detail=detail)
    return InputError(f"The table has a fault: {fault}", [fault])


def entry(row: Row, place: int, column: str) -> Number | None:
    """The number in a cell, or None for a blank one."""
    text = row.cells[place]
    if (number := number_in(text)) is None and not is_blank(text):
        raise refusal_at(row.number, column, text, f"{quoted(text)} is not a number")
    return number


def read_grid(source: Source, options: TableOptions, limits: Limits) -> Grid:
    """Sizes are checked as rows come, so a table that is too large costs little."""
    data, warnings = content_of(source, limits), list[Notice]()
    lines: Iterable[Sequence[str]]
    most = limits.max_factors + _MARGIN
    small = Limits(most, limits.max_factors, limits.max_bytes, max_tags=0, max_cells=20 * most * most)
    if data.startswith(WORKBOOK):
        from tailcap.portfolio.formats.workbook import read_cells

        lines = ([shown(value) for value in row] for row in read_cells(data, options.sheet, small)[0])
    elif data.startswith(PARQUET):
        sheet = read_sheet(data, ReadOptions(), small)
        columns = (cells.text().fill_null("").to_pylist() for cells in sheet.cells)
        lines = [sheet.headers, *zip(*columns, strict=True)]
    else:
        text, warnings = to_utf8(data, options.encoding)
        lines = _split(text, options)
    skipped, rows = RowRanges(options.skip_rows), list[Row]()
    for number, line in enumerate(lines, 1):
        if len(line) > 2 * most or len(rows) > 2 * most or number > 100 * most:
            raise TooLargeError(f"The table is too large: a model has at most {limits.max_factors:,} factors.")
        cells = [unicodedata.normalize("NFC", " ".join(trim(cell).split())) for cell in line]
        if any(cells) and not skipped.has(number):
            rows.append(Row(number, cells))
    if not rows:
        raise InputError("The file is empty: it needs a table with labels and numbers.")
    width = max(len(row.cells) for row in rows)
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    used = [place for place, column in enumerate(zip(*padded, strict=True)) if any(column)]
    rows = [Row(row.number, [cells[place] for place in used]) for row, cells in zip(rows, padded, strict=True)]
    _without_thousands(rows)
    _labels_first(rows)
    return Grid(rows, options, limits, data.startswith(WORKBOOK), warnings)


def is_code(text: str) -> bool:
    """Ratings and sectors may be numbered."""
    return text.isascii() and text.isdigit()


def _labels_first(rows: list[Row]) -> None:
    """Move a column of labels that stands after numbers to the front."""
    entries = [row for row in rows if number_in(row.cells[0])]
    if not entries:
        return
    are_codes = all(is_code(row.cells[0]) for row in entries)
    headings = {row.cells[0] for row in rows if row.number < entries[0].number}
    for place in range(1, len(rows[0].cells)):
        if all(not is_blank(row.cells[place]) and not number_in(row.cells[place]) for row in entries):
            if not are_codes or headings & {row.cells[place] for row in entries}:
                for row in rows:
                    row.cells.insert(0, row.cells.pop(place))
            return


def _without_thousands(rows: list[Row]) -> None:
    """A distressed spread of 1,250 basis points stands among numbers that have no decimal comma."""
    commas = [(row, place) for row in rows for place, cell in enumerate(row.cells) if "," in cell and number_in(cell)]
    if commas and all(_GROUPED.match(row.cells[place]) for row, place in commas):
        others = [number for row in rows for cell in row.cells if "," not in cell and (number := number_in(cell))]
        if sum(number.digits > 20 for number in others) > len(commas):
            for row, place in commas:
                row.cells[place] = row.cells[place].replace(",", "")


def _split(data: bytes, options: TableOptions) -> Iterator[list[str]]:
    """By the separator that gives the most numbers. A comma loses a tie, since it may be a decimal mark."""
    declared = SEP_LINE.match(data)
    data = data[declared.end() :] if declared else data
    separator: str | None = options.separator or (declared[1].decode() if declared else None)

    def rows(text: bytes, separator: str) -> Iterator[list[str]]:
        if separator == "space":
            text, separator = blanks_as_tabs(text), "\t"
        lines = io.TextIOWrapper(io.BytesIO(text), "utf-8", "replace", newline="")
        try:
            yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)
        except csv.Error:
            raise InputError("The file cannot be split into cells: a quotation mark is never closed.") from None

    def merit(separator: str) -> tuple[int, bool]:
        try:
            top = [row for row in islice(rows(data[: 1 << 16], separator), _SNIFFED_ROWS) if len(row) > 1]
        except InputError:
            return 0, False
        # A comma that halves each decimal leaves the true separator inside the cells.
        whole = [row for row in top if separator != "," or not any(re.search(r"[;\t|] ?-?\d", cell) for cell in row)]
        return sum(number_in(trim(cell)) is not None for row in whole for cell in row), separator in ";\t|"

    if separator is None:
        separator = max(SEPARATORS, key=merit)
        if merit("space")[0] > merit(separator)[0] and re.search(rb"[^\s,;|] +[-.\d]", data[: 1 << 16]):
            separator = "space"
    return rows(data, separator)
