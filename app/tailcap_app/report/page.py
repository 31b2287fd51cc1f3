"""A report or a pack as one HTML file with no script and nothing to fetch."""

import base64
import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from tailcap_app.report import assumptions, audit, chart, contributions, tables
from tailcap_app.report.cells import Alarm, Cell, Number, Table, counted, filled, percent, spoken, spoken_range
from tailcap_app.report.pack import Pack
from tailcap_app.report.source import ReportSource

STYLESHEET = Path(__file__).parent / "report.css"
_STYLE = STYLESHEET.read_text(encoding="utf-8")
STYLE_HASH = f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"

_PAGE_CHARACTERS, _GAP = 100, 2  # that fit on A4 beside the names of the rows, and between two columns
_OWN_COLUMNS = 9  # the most that a table has whose columns are ours; all of those fit
_PRINTED_COLUMNS, _PRINTED_ROWS = 60, 1200  # some thirty pages; a workbook has the rest
_PRINTED_DECIMALS = 4  # of a matrix: a fitted correlation has sixteen
_SHADES = 5  # as report.css has


def _for_paper(table: Table) -> list[Table]:
    """A table that is wider than a page is printed in slices, each with the names of its rows."""
    width = len(table.columns) - 1
    if width > _PRINTED_COLUMNS or len(table.rows) > _PRINTED_ROWS:
        size = f"{counted(len(table.rows), 'row')} by {counted(width + 1, 'column')}"
        return [Table(table.title, [], [["Too large to print", f"{size}. The workbook has it whole."]])]
    if table.is_matrix:
        rows = [[_rounded(cell) for cell in row] for row in table.rows]
        is_rounded = list(map(table.text, _cells(rows))) != list(map(table.text, _cells(table.rows)))
        table = replace(table, rows=rows, note="Rounded. The workbook has every digit." if is_rounded else table.note)
    slices = _slices(table) if table.is_matrix or len(table.columns) > _OWN_COLUMNS else []
    if len(slices) < 2:
        return [table]
    return [
        replace(
            table,
            title=f"{table.title} ({number} of {len(slices)})",
            columns=[table.columns[0], *table.columns[part]],
            rows=[[row[0], *row[part]] for row in table.rows],
        )
        for number, part in enumerate(slices, start=1)
    ]


def _slices(table: Table) -> list[slice]:
    starts, used = [], math.inf
    for place in range(1, len(table.columns)):
        texts = [table.columns[place], *(table.text(row[place]) for row in table.rows)]
        needed = _GAP + max((len(word) for text in texts for word in text.split()), default=0)
        if (used := used + needed) > _PAGE_CHARACTERS:
            starts.append(place)
            used = needed
    return [slice(start, stop) for start, stop in pairwise([*starts, len(table.columns)])]


def _cells(rows: Sequence[Sequence[Cell]]) -> Iterator[Cell]:
    return (cell for row in rows for cell in row)


def _rounded(cell: Cell) -> Cell:
    if not isinstance(cell, Number):
        return cell
    return cell._replace(value=round(cell.value, _PRINTED_DECIMALS + 2 * (cell.style == "level")))


def _shade(cell: Cell) -> str:
    if not isinstance(cell, Number) or not (step := min(int(abs(cell.value) * _SHADES + 0.5), _SHADES)):
        return ""
    return f" heat-{step}{' negative' * (cell.value < 0)}"


def _bars(table: Table) -> list[list[tuple[str, float]]]:
    """Each row's bars, as shades and lengths of at most 100."""
    amounts = [
        [(shade, max(cell.value, 0)) for column, shade in table.bars.items() if isinstance(cell := row[column], Number)]
        for row in table.rows[: table.drawn_rows]
    ]
    longest = max((amount for row in amounts for _, amount in row), default=0) or 1
    bars = [[(shade, round(100 * amount / longest, 1)) for shade, amount in row] for row in amounts]
    return bars + [[]] * (len(table.rows) - len(bars))


_templates = Environment(
    loader=PackageLoader("tailcap_app.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(percent=percent, spoken=spoken, spoken_range=spoken_range, counted=counted)
_templates.filters.update(moment=audit.moment, for_paper=_for_paper, shade=_shade, bars=_bars)
_templates.tests.update(alarm=lambda cell: isinstance(cell, Alarm))
_templates.globals.update(frame=chart, style=_STYLE, style_hash=STYLE_HASH)


def rendered(template: str, **content: object) -> str:
    return _templates.get_template(template).render(content)


def render_html(source: ReportSource) -> str:
    return rendered(
        "report.html",
        source=source,
        curve=chart.loss_curve(source),
        requested=tables.requested(source),
        benchmarks=tables.benchmarks(source),
        contributions=contributions.printed(source),
        explanation=contributions.explanation(source),
        assumptions=assumptions.of_job(source),
        record=filled(*audit.record(source), audit.convergence(source.result)),
        request=list(audit.json_lines(source.job["request"])),
        how_to_repeat=audit.how_to_repeat(source.result),
    )


def render_pack_html(pack: Pack) -> str:
    source = pack.source
    return rendered(
        "pack.html",
        source=source,
        curve=chart.loss_curve(source),
        warnings=pack.warnings,
        parts=pack.parts(whole=False),
    )
