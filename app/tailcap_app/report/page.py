"""A report or a pack as one HTML file with no script and nothing to fetch."""

import base64
import hashlib
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from tailcap_app.report import assumptions, audit, chart, contributions, tables
from tailcap_app.report.cells import Alarm, Cell, Number, Table, counted, filled, percent, spoken, spoken_range
from tailcap_app.report.pack import Pack
from tailcap_app.report.paper import for_paper
from tailcap_app.report.source import ReportSource

STYLESHEET = Path(__file__).parent / "report.css"
_STYLE = STYLESHEET.read_text(encoding="utf-8")
STYLE_HASH = f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"

_SHADES = 5  # as report.css has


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
_templates.filters.update(moment=audit.moment, for_paper=for_paper, shade=_shade, bars=_bars)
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
