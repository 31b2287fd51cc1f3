"""The report's main tables as text, for the command line."""

import re
import sys
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as Grid

from tailcap.schema.base import Notice
from tailcap_app.report import contributions, tables
from tailcap_app.report.cells import Table, money, percent, spoken
from tailcap_app.report.document import Document
from tailcap_app.report.source import ReportSource

_LARGEST_GROUPS = 10
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text from a user's file with the characters that a terminal would obey spelt out."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


class _Screen:
    def __init__(self) -> None:
        # Wide enough for any table: a terminal may wrap a long line, but no digit is ever cut off.
        self._console = Console(markup=False, emoji=False, highlight=False, width=10_000)

    def _text(self, line: str) -> str:
        return printable(line).encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding)

    def say(self, line: str, style: str | None = None) -> None:
        self._console.print(self._text(line), style=style)

    def tables(self, shown: Iterable[Table]) -> None:
        for table in (table for table in shown if table.rows):
            grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
            for place, column in enumerate(table.columns):
                grid.add_column(self._text(column), justify="right" if table.is_numeric(place) else "left")
            for row in filter(None, [*table.rows, table.total]):
                grid.add_row(*(self._text(table.text(cell)) for cell in row))
            self.say(f"\n{table.title}", "bold")
            self._console.print(grid)

    def warn(self, warnings: Iterable[Notice]) -> None:
        for warning in warnings:
            self.say(f"Warning ({warning.code}): {warning.detail}", "yellow")


def show(source: ReportSource, by: str) -> None:
    screen, result, run = _Screen(), source.result, source.result.run
    title, figure = source.headline
    screen.say(f"{title} at {percent(source.top.confidence)}: {money(figure.value, result.currency)}", "bold")
    screen.say(f"{source.name}: {source.size}, exposure {spoken(result.exposure)}, {source.model_name}")
    screen.tables([*tables.requested(source), tables.basel(result)])
    if source.contributions:
        screen.tables([contributions.largest(source, by, _LARGEST_GROUPS)])
    ending = "" if run.converged else ", not converged"
    screen.say(
        f"\nMethod {run.method}, {run.scenarios:,} scenarios, seed {run.seed}, {run.seconds.total:.2f} s{ending}."
    )
    screen.warn(source.warnings)


def show_document(document: Document) -> None:
    screen = _Screen()
    screen.say(document.headline, "bold")
    screen.say(document.name)
    screen.tables(document.main)
    screen.say("")
    screen.warn(document.warnings)
