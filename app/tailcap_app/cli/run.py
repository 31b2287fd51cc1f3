"""`tailcap run`: the service's calculation with no server.

Figures go to standard output, and progress and errors to standard error. The library is imported late, so that the
other commands start without it.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tailcap.parallel import meanwhile
from tailcap.schema.request import Request
from tailcap_app.cli.arguments import asking, check_output, parse, read_book, write, writing
from tailcap_app.cli.flags import REPORT_SUFFIXES, Flags, calculating, finished_job, with_shared_flags

if TYPE_CHECKING:
    from tailcap.engine import Outcome
    from tailcap.export import Format
    from tailcap.portfolio import Portfolio, ReadOptions
    from tailcap.schema.fit import Fit
    from tailcap_app.report import ReportSource

_LARGE_FILE_BYTES = 1 << 22
_TABLE_FORMATS: dict[str, "Format"] = {".csv": "csv", ".xlsx": "xlsx", ".parquet": "parquet"}


@with_shared_flags()
def run(
    file: Annotated[Path, typer.Argument(help="The positions: CSV, xlsx, Parquet or JSON.")],
    drivers: Annotated[bool, asking("Say what lies behind each VaR and each threshold.", "--drivers")] = False,
    thresholds: Annotated[list[float] | None, asking("A loss whose chance to give. Repeat it.", "--threshold")] = None,
    as_json: Annotated[bool, writing("Print the result as JSON instead of tables.", "--json")] = False,
    contributions: Annotated[Path | None, writing("Write them as .csv, .xlsx or .parquet.", metavar="OUT")] = None,
    by: Annotated[str | None, writing("Group contributions by position (the default), obligor or a tag.")] = None,
    report: Annotated[Path | None, writing("Write the capital report as .html or .xlsx.", metavar="OUT")] = None,
    **given: Any,
) -> None:
    """Calculate a portfolio's capital with no server.

    Exits with 2 for bad input, and with 1 if an output cannot be written.
    """
    from tailcap.portfolio import grouping
    from tailcap_app.report import ReportSource

    flags = Flags(given)
    with flags.exiting_on_bad_input():
        inputs = [file, *flags.files()]
        check_output("--contributions", contributions, list(_TABLE_FORMATS), [*inputs, *filter(None, [report])])
        check_output("--report", report, REPORT_SUFFIXES, inputs)
        wanted = {"contributions": bool(contributions or by), "drivers": drivers, "thresholds": thresholds}
        question = parse(Request, flags.request(**{name: wish or None for name, wish in wanted.items()}), "the request")
        portfolio, book = flags.book(file, _read_while_engine_loads)
        if by and not question.changes:  # added positions may bring a tag of their own
            grouping(portfolio, by)

        outcome = _calculate(portfolio, question, flags.fit(), flags.threads)
        flags.hand_over_warnings(outcome.result.warnings)
        job = finished_job(question.model_dump(mode="json"))
        source = ReportSource(job, book, portfolio, outcome.result, outcome.distribution, outcome.contributions)
        if as_json:
            typer.echo(outcome.result.model_dump_json(indent=2))
        else:
            _show(source, by or "obligor")
        if contributions:
            _write_contributions(outcome, by or "position", contributions)
        if report:
            _write_report(source, report)


def _read_while_engine_loads(file: Path, options: "ReadOptions") -> "Portfolio":
    """Reading is mostly Arrow's work, which needs no GIL. A small file goes first, so that its faults show at once."""
    if not file.is_file() or file.stat().st_size < _LARGE_FILE_BYTES:
        return read_book(file, options)
    with meanwhile(lambda: read_book(file, options), threads=2) as book:
        import_module("tailcap.engine")
        return book()


def _calculate(portfolio: "Portfolio", request: Request, fit: "Fit | None", threads: int | None) -> "Outcome":
    from tailcap.engine import calculate

    with calculating(request) as advance:
        return calculate(portfolio, request, fit=fit, threads=threads, on_progress=advance)


def _show(source: "ReportSource", by: str) -> None:
    from tailcap_app.report import terminal

    terminal.show(source, by)


def _write_contributions(outcome: "Outcome", by: str, path: Path) -> None:
    from tailcap.export import write_table

    if outcome.contributions:
        write(path, write_table(outcome.contributions.table(by), _TABLE_FORMATS[path.suffix.lower()]))


def _write_report(source: "ReportSource", path: Path) -> None:
    from tailcap_app.report.page import render_html
    from tailcap_app.report.workbook import render_xlsx

    write(path, render_xlsx(source) if path.suffix.lower() == ".xlsx" else render_html(source).encode())
