"""Finds a square table in a grid: the row and the column that hold the same labels, and the numbers between."""

import re
from collections import Counter
from dataclasses import dataclass

from tailcap.errors import InputError
from tailcap.inputs.tables.grid import Grid, Number, Row, entry, is_blank, is_code, number_in, refusal_at
from tailcap.portfolio.cells.sheet import listing, quoted
from tailcap.schema.base import fold

_HEADER_ROWS, _LABEL_COLUMNS = 40, 3  # how far down and right the table may start
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Matrix:
    """Rows by their labels, and each column's place in them by its label. Labels are distinct whatever their case."""

    rows: dict[str, Row]
    columns: dict[str, int]

    def entry(self, row: str, column: str) -> Number | None:
        return entry(self.rows[row], self.columns[column], column)


def find_matrix(grid: Grid, labels_needed: bool) -> Matrix:
    """Unless `labels_needed`, one side's labels may serve for both."""
    rows = _pivoted(grid) or grid.rows
    overlap, header, place = max(_starts(rows), key=lambda start: start[0], default=(0, 0, 0))
    if not overlap:
        if labels_needed:
            raise InputError(
                "No matrix was found: it needs a header row and a first column that have the same labels. "
                f"The file starts with {quoted(' | '.join(rows[0].cells))}."
            )
        return _labelled_on_one_side(grid)
    body, notes = _body(rows[header + 1 :], place)
    grid.pass_over([*rows[:header], *notes])
    labels = rows[header].cells
    last = max(index for row in body for index, cell in enumerate(row.cells) if cell)
    if not any(labels[last:]) and fold(labels[place]) in {fold(row.cells[place]) for row in body}:
        labels = ["", *labels]  # R writes no cell for the corner
    for index in range(place + 1, len(rows[0].cells)):
        if not labels[index] and (row := next((row for row in body if row.cells[index]), None)):
            raise refusal_at(row.number, None, row.cells[index], "has a value in a column that has no label")
    columns = [(label, index) for index, label in enumerate(labels[: len(rows[0].cells)]) if index > place and label]
    own = {fold(row.cells[place]) for row in body}
    remarks = [
        label
        for label, index in columns
        if fold(label) not in own and {_kind(row.cells[index]) for row in body} - {"blank"} == {"text"}
    ]
    if remarks:
        grid.warn("label_not_read", f"Left out, as they hold no numbers: {listing(remarks)}.")
    columns = [(label, index) for label, index in columns if label not in remarks]
    return _matrix([(row.cells[place], row) for row in body], columns, rows[header].number)


def _kind(text: str) -> str:
    return "blank" if is_blank(text) else "number" if number_in(text) else "text"


def _can_be_label(text: str) -> bool:
    return not is_blank(text) and (number_in(text) is None or is_code(text))


def _starts(rows: list[Row]) -> list[tuple[int, int, int]]:
    """For each possible header row and label column, how many labels they share."""
    starts = []
    for place in range(min(_LABEL_COLUMNS, len(rows[0].cells))):
        lowest = {fold(row.cells[place]): index for index, row in enumerate(rows) if _can_be_label(row.cells[place])}
        for header, row in enumerate(rows[:_HEADER_ROWS]):
            labels = [cell for cell in row.cells[place:] if not is_blank(cell)]
            if number_in(row.cells[place]) or not all(map(_can_be_label, labels)):
                continue
            shared = {label for label in map(fold, labels) if lowest.get(label, -1) > header}
            starts.append((len(shared), header, place))
    return starts


def _body(rows: list[Row], place: int) -> tuple[list[Row], list[Row]]:
    """The rows of numbers, and the notes. Agencies print standard deviations in brackets below each row."""
    body, notes = list[Row](), list[Row]()
    for row in rows:
        cells = [cell for cell in row.cells[place + 1 :] if cell]
        numbers = [number for cell in cells if (number := number_in(cell))]
        if not row.cells[place] and numbers and not all(number.in_brackets for number in numbers):
            raise refusal_at(row.number, None, cells[0], "has numbers and no label. `skip_rows` leaves a row out")
        is_prose = len(numbers) < len(cells) / 2 and len(" ".join(row.cells).split()) > len(cells) + 2
        is_entry = row.cells[place] and (numbers or (cells and all(map(is_blank, cells)))) and not is_prose
        (body if is_entry else notes).append(row)
    if not body:
        raise InputError("The matrix has labels and no numbers.")
    return body, notes


def _matrix(rows: list[tuple[str, Row]], columns: list[tuple[str, int]], header_row: int) -> Matrix:
    check_labels([(label, row.number) for label, row in rows])
    check_labels([(label, header_row) for label, _ in columns])
    return Matrix(dict(rows), dict(columns))


def check_labels(labels: list[tuple[str, int]]) -> None:
    """Each label comes with the row that it stands in."""
    seen = set()
    for label, row in labels:
        if fold(label) in seen:
            cure = "If the file holds several tables, leave the others out with the option `skip_rows`"
            raise refusal_at(row, None, label, f"the label {quoted(label)} stands twice. {cure}")
        if len(label) > _LONGEST_NAME:
            raise refusal_at(row, None, label, f"a label has at most {_LONGEST_NAME} characters")
        seen.add(fold(label))


def _labelled_on_one_side(grid: Grid) -> Matrix:
    """Names above bare numbers; or names before them, under no header or one that only counts the columns."""
    numeric = [row for row in grid.rows if any(map(number_in, row.cells))]
    above = [row for row in grid.rows if numeric and row.number < numeric[0].number]
    width = len(grid.rows[0].cells)
    named = [row for row in numeric if row.cells[0] and not number_in(row.cells[0])]
    counting = [re.sub(r"[().]", "", cell) for cell in numeric[0].cells[1:]] if numeric else []
    if width > 2 and counting == [str(count) for count in range(1, width)]:
        named = [row for row in named if row is not numeric[0]]
    if named and len(named) == width - 1:
        rows = [(row.cells[0], row) for row in named]
        columns = [(row.cells[0], index) for index, row in enumerate(named, 1)]
        if above and all(above[-1].cells[1:]):
            raise InputError(
                f"The columns ({quoted(above[-1].cells[1])}, …) and the rows ({quoted(rows[0][0])}, …) have no label "
                "in common. Label them alike."
            )
    elif not named and above and all(above[-1].cells) and len(numeric) == width:
        rows = list(zip(above[-1].cells, numeric, strict=True))
        columns = [(label, index) for index, label in enumerate(above.pop().cells)]
    else:
        raise InputError("No matrix was found: it needs the factors' names above its columns, or before its rows.")
    used = {row.number for _, row in rows}
    grid.pass_over([row for row in grid.rows if row.number not in used and (row in above or row.number > min(used))])
    grid.warn("labels_assumed", "The rows and the columns were taken to be in the same order: only one side has names.")
    return _matrix(rows, columns, min(used))


def _pivoted(grid: Grid) -> list[Row] | None:
    """A database's list of (from, to, number), as a matrix."""
    if len(grid.rows[0].cells) != 3:
        return None
    entries = [row for row in grid.rows if all(row.cells) and number_in(row.cells[2])]
    if len(entries) < max(2, len(grid.rows) - 2) or any(number_in(cell) for row in entries for cell in row.cells[:2]):
        return None
    cells = {(row.cells[0], row.cells[1]): row for row in entries}
    if len(cells) < len(entries):
        [(pair, _)] = Counter((row.cells[0], row.cells[1]) for row in entries).most_common(1)
        raise refusal_at(cells[pair].number, None, None, f"the pair {quoted(pair[0])}, {quoted(pair[1])} stands twice")
    columns = list(dict.fromkeys(column for _, column in cells))
    firsts = {label: row.number for (label, _), row in cells.items()}
    grid.warn("list_pivoted", "The file lists pairs, and was read as a matrix from the first of each to the second.")
    return [
        Row(1, ["", *columns]),
        *(
            Row(number, [label, *(cells[label, to].cells[2] if (label, to) in cells else "" for to in columns)])
            for label, number in firsts.items()
        ),
    ]
