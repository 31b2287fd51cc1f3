"""The report as one HTML file with no script and nothing to fetch."""

import base64
import hashlib
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from tailcap_app.report import audit, chart, tables
from tailcap_app.report.cells import Number, Table, percent, spoken, spoken_range
from tailcap_app.report.source import ReportSource

STYLESHEET = Path(__file__).parent / "report.css"
_STYLE = STYLESHEET.read_text(encoding="utf-8")
STYLE_HASH = f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"

_LARGEST_NAMES, _LARGEST_GROUPS = 15, 8
_PRINTED_COLUMNS = 7  # of a table of contributions; the workbook has them all

_templates = Environment(
    loader=PackageLoader("tailcap_app.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(percent=percent, spoken=spoken, spoken_range=spoken_range, moment=audit.moment)


def rendered(template: str, **content: object) -> str:
    return _templates.get_template(template).render(content, style=_STYLE, style_hash=STYLE_HASH)


def render_html(source: ReportSource) -> str:
    return rendered(
        "report.html",
        source=source,
        result=source.result,
        top=source.top,
        model=audit.model_name(source),
        frame=chart,
        curve=chart.loss_curve(source),
        requested=tables.requested(source),
        benchmarks=tables.benchmarks(source.result),
        contributions=[(table, _bars(table)) for table in _contributions(source)],
        record=audit.record(source),
        documents=audit.documents(source),
        how_to_repeat=audit.how_to_repeat(source.result),
    )


def _contributions(source: ReportSource) -> list[Table]:
    if source.contributions is None:
        return []
    found = [
        tables.contributions(source, by, _LARGEST_NAMES if by == "obligor" else _LARGEST_GROUPS, _PRINTED_COLUMNS)
        for by in source.contributions.groupings
        if by != "position"
    ]
    return [table for table in found if len(table.rows) > 1]


def _bars(table: Table) -> list[list[float]]:
    """Each row's exposure share and capital share, as lengths of at most 100."""
    shares = [
        [max(cell.value, 0) for cell in row if isinstance(cell, Number) and cell.style == "share"] for row in table.rows
    ]
    # The row for all the others would dwarf the named ones.
    named = [pair for pair, row in zip(shares, table.rows, strict=True) if len(pair) == 2 and row[-1] is not None]
    longest = max((share for pair in named for share in pair), default=0)
    return [[round(100 * share / longest, 1) for share in pair] if longest and pair in named else [] for pair in shares]
