"""The report's main tables as text, for `tailcap run`."""

import re
import sys

from rich import box
from rich.console import Console
from rich.table import Table as Grid

from tailcap_app.report import audit, tables
from tailcap_app.report.cells import Table, percent, spoken
from tailcap_app.report.source import ReportSource

_LARGEST_GROUPS, _GROUP_COLUMNS = 10, 6
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text from a user's file with the characters that a terminal would obey spelt out."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def show(source: ReportSource, by: str) -> None:
    # Wide enough for any table: a terminal may wrap a long line, but no digit is ever cut off.
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    encoding = sys.stdout.encoding

    def text(line: str) -> str:
        return printable(line).encode(encoding, "replace").decode(encoding)

    def grid(table: Table) -> Grid:
        laid_out = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for place, column in enumerate(table.columns):
            laid_out.add_column(text(column), justify="right" if table.is_numeric(place) else "left")
        for row in table.rows:
            laid_out.add_row(*(text(table.text(cell)) for cell in row))
        return laid_out

    result, run = source.result, source.result.run
    currency = f"{result.currency} " if result.currency else ""
    title, figure = source.headline
    capital = f"{title} at {percent(source.top.confidence)}: {currency}{spoken(figure.value)}"
    console.print(text(capital), style="bold")
    console.print(text(f"{source.name}: {source.size}, exposure {spoken(result.exposure)}, {audit.model_name(source)}"))

    shown = [*tables.requested(source), tables.basel(result)]
    if source.contributions:
        shown.append(tables.contributions(source, by, _LARGEST_GROUPS, _GROUP_COLUMNS))
    for table in shown:
        if table.rows:
            console.print(f"\n{text(table.title)}", style="bold")
            console.print(grid(table))

    ending = "" if run.converged else ", not converged"
    console.print(
        f"\nMethod {run.method}, {run.scenarios:,} scenarios, seed {run.seed}, {run.seconds.total:.2f} s{ending}."
    )
    for warning in source.warnings:
        console.print(text(f"Warning ({warning.code}): {warning.detail}"), style="yellow")
