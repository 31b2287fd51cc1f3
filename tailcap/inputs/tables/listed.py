"""Finds a table with a row for each rating, or a column for each, and tells the unit of its numbers."""

import re
from dataclasses import dataclass

from tailcap.errors import InputError
from tailcap.inputs.tables.grid import Grid, Number, Row, entry, is_blank, is_code, number_in, refusal_at
from tailcap.inputs.tables.matrix import check_labels
from tailcap.inputs.tables.options import Unit
from tailcap.inputs.tables.scales import agency_rank, is_summary
from tailcap.portfolio.cells.sheet import listing, quoted

_TIME_WORD = r"years?|yrs?|tenor|term|maturity|horizon|jahre?"
_HEADING = re.compile(rf"(?i)\b(?:ratings?|grades?|category|class|from|{_TIME_WORD})\b(?! ?\d)")
_RATING_HEADING = re.compile(r"(?i)(?:\w+[ _])?(?:rating|grade)(?:[ _](?:class|category))?")
_UNIT_CELL = re.compile(r"(?i)[-–]?|[(\[]?(?:in )?(?:%|bps?|percent)[)\]]?")
_TENOR = re.compile(
    r"(?i)(?:(?:year|yr|y|t|jahr)[-_ ]?(?P<after>\d{1,3})|(?P<before>\d{1,3}(?:[.,]\d+)?)[-_ ]?"
    r"(?:(?P<months>m|mo|months?)|y|yrs?|years?|j|jahre?)?)(?: ?\(?(?:%|bps?)\)?)?"
)
_SAYS: dict[Unit, re.Pattern[str]] = {
    "bp": re.compile(r"(?i)(?<![a-z])(?:bps?|basis points?)(?![a-z])"),
    "percent": re.compile(r"(?i)(?<![\d.])%|(?<![a-z])(?:pct|per ?cent(?:ages?)?|prozent)(?![a-z])"),
}


@dataclass(frozen=True)
class Listed:
    """By rating, a number or None under each heading."""

    headings: list[str]
    numbers: dict[str, list[Number | None]]
    lines: dict[str, int]  # the row of each rating
    title: str  # all the text above the numbers that is no heading

    def unit_said(self, *headings: str) -> Unit | None:
        for text in (" ".join(headings), self.title):
            if unit := next((unit for unit, words in _SAYS.items() if words.search(text)), None):
                return unit
        return None


def tenor_of(heading: str) -> float | None:
    """The years that a heading such as `y3`, `Year 3`, `3Y` or `36M` stands for."""
    match = _TENOR.fullmatch(heading)
    if not match:
        return None
    return float((match["after"] or match["before"]).replace(",", ".")) / (12 if match["months"] else 1)


def find_listed(grid: Grid) -> Listed:
    first = next((index for index, row in enumerate(grid.rows) if _is_data(row)), None)
    if first is None:
        raise InputError("The file has no numbers: it needs a row for each rating, with its label first.")
    while first and _is_a_rating_without_numbers(grid.rows[first - 1]):
        first -= 1
    above = grid.rows[:first]
    units = above.pop().cells if len(above) > 1 and all(map(_UNIT_CELL.fullmatch, above[-1].cells)) else []
    header = above.pop() if above and sum(map(bool, above[-1].cells)) >= min(2, len(above[-1].cells) - 1) else None
    body = [row for row in grid.rows[first:] if any(map(number_in, row.cells)) or _is_a_rating_without_numbers(row)]
    grid.pass_over([*above, *(row for row in grid.rows[first:] if row not in body)])
    title = " ".join([*units, *(cell for row in above for cell in row.cells)])
    places = range(len(body[0].cells))
    names = header.cells if header else [f"column {place + 1}" for place in places]
    texts = [place for place in places if not any(number_in(row.cells[place]) for row in body)]
    named = [place for place in places if _RATING_HEADING.fullmatch(names[place])]
    labels = next((place for place in [*named, *texts] if all(row.cells[place] for row in body)), 0)
    if header and _ratings_are_columns(header, body, labels):
        return _by_column(grid, header, body, title)
    values = [place for place in places if place != labels and place not in texts and (place > labels or names[place])]
    if not values:
        raise InputError("No column of numbers follows the ratings.")
    for row in body:
        if not row.cells[labels] or (number_in(row.cells[labels]) and not named and not is_code(row.cells[labels])):
            raise refusal_at(row.number, None, None, "has no rating. The option `skip_rows` leaves a row out")
    check_labels([(row.cells[labels], row.number) for row in body])
    ratings = set(_ratings(grid, [row.cells[labels] for row in body]))
    body = [row for row in body if row.cells[labels] in ratings]
    numbers = {row.cells[labels]: [entry(row, place, names[place]) for place in values] for row in body}
    lines = {row.cells[labels]: row.number for row in body}
    return Listed([names[place] for place in values], numbers, lines, f"{title} {names[labels]}")


def _is_a_rating_without_numbers(row: Row) -> bool:
    """Such a row is a gap in the table, and no title or note."""
    return agency_rank(row.cells[0]) is not None and not any(map(agency_rank, row.cells[1:]))


def _is_data(row: Row) -> bool:
    """Tenors or numbered grades are a header if they have no label, or one such as Rating."""
    label, *cells = row.cells
    numbers = [number.digits for cell in cells if (number := number_in(cell))]
    if not numbers:
        return False
    are_tenors = len(set(numbers)) == len(numbers) and all(
        tenor_of(cell) for cell in cells if number_in(cell) and "%" not in cell
    )
    is_heading = bool(_HEADING.search(label)) and not re.search(r"\d$|\s[A-C]+[-+]?$", label)
    return not (are_tenors and (is_heading or (not label and 1 in numbers and len(numbers) > 1)))


def _ratings(grid: Grid, labels: list[str]) -> list[str]:
    summaries = [label for label in labels if is_summary(label) and len(label) > 1]
    if summaries:
        grid.warn("label_not_read", f"Left out, as they sum up other ratings: {listing(summaries)}.")
    if len(summaries) == len(labels):
        raise InputError(f"The table has no ratings, only {listing(labels)}.")
    return [label for label in labels if label not in summaries]


def _ratings_are_columns(header: Row, body: list[Row], labels: int) -> bool:
    across, down = [cell for cell in header.cells[1:] if cell], [row.cells[labels] for row in body]
    if any(map(agency_rank, down)) or not across:
        return False
    if sum(agency_rank(cell) is not None for cell in across) > len(across) / 2:
        return True
    if all(map(tenor_of, down)) and not any(map(tenor_of, across)):
        return bool(re.search(rf"(?i)\b(?:{_TIME_WORD})\b", header.cells[labels])) or not any(map(number_in, down))
    return len(body) == 1 and len(across) > 1 and bool(re.search(r"(?i)\bpd\b|default|spread", down[0]))


def _by_column(grid: Grid, header: Row, body: list[Row], title: str) -> Listed:
    is_labelled = not (agency_rank(header.cells[0]) and number_in(body[0].cells[0]))
    columns = {place: cell for place, cell in enumerate(header.cells) if place >= is_labelled and not is_blank(cell)}
    check_labels([(label, header.number) for label in columns.values()])
    ratings = _ratings(grid, list(columns.values()))
    numbers = {
        label: [entry(row, place, label) for row in body] for place, label in columns.items() if label in ratings
    }
    headings = [row.cells[0] if is_labelled else f"row {row.number}" for row in body]
    grid.warn("matrix_transposed", f"The ratings were read from the header, starting with {quoted(ratings[0])}.")
    return Listed(headings, numbers, dict.fromkeys(numbers, header.number), f"{title} {header.cells[0]}")
