"""`tailcap run`: the service's calculation with no server.

Figures go to standard output, and progress and errors to standard error. The library is imported late, so that the
other commands start without it.
"""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailcap.errors import InputError
from tailcap.schema.base import Notice
from tailcap.schema.request import Request
from tailcap_app.cli.arguments import (
    BAD_INPUT,
    asking,
    check_output,
    overridden,
    pairs,
    parse,
    read_book,
    read_earlier_options,
    read_json,
    read_options,
    reading,
    table,
    write,
    writing,
)

if TYPE_CHECKING:
    from tailcap.engine import Outcome
    from tailcap.export import Format
    from tailcap.portfolio import Portfolio, ReadOptions
    from tailcap.schema.fit import Fit
    from tailcap_app.report import ReportSource

_LARGE_FILE_BYTES = 1 << 22
_TABLE_FORMATS: dict[str, "Format"] = {".csv": "csv", ".xlsx": "xlsx", ".parquet": "parquet"}
_REPORT_SUFFIXES = (".html", ".xlsx")


def run(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="The positions: CSV, xlsx, Parquet or JSON.")],
    model: Annotated[Path | None, asking("A model. The Gaussian copula if left out.", metavar="M.json")] = None,
    request: Annotated[Path | None, asking("A job request. Flags override its fields.", metavar="R.json")] = None,
    confidence: Annotated[list[float] | None, asking("A level, such as 0.999. Repeat it for more.")] = None,
    precision: Annotated[float | None, asking("Half-width of the 95% interval over the figure.")] = None,
    scenarios: Annotated[int | None, asking("Run this many, whatever the precision.")] = None,
    method: Annotated[str | None, asking("A sampling scheme, or auto.")] = None,
    seed: Annotated[int | None, asking("The same seed gives the same figures.")] = None,
    fit: Annotated[Path | None, asking("A stored fit, as /v1/fits/ID answers it.", metavar="F.json")] = None,
    correlation: Annotated[str | None, table("The factors' correlation matrix.")] = None,
    transitions: Annotated[str | None, table("A one-year transition matrix.")] = None,
    pd_by_rating: Annotated[str | None, table("A PD for each rating.")] = None,
    curves: Annotated[str | None, table("Forward zero rates by rating and year.")] = None,
    spreads: Annotated[str | None, table("A spread for each rating.")] = None,
    like: Annotated[Path | None, reading("Take the options of a saved /v1/portfolios/ID.", metavar="P.json")] = None,
    columns: Annotated[list[str] | None, reading("Map a column.", "--column", metavar="ead=balance")] = None,
    defaults: Annotated[list[str] | None, reading("Fill empty cells.", "--default", metavar="lgd=0.85")] = None,
    sheet: Annotated[str | None, reading("A workbook's sheet, by name or number.")] = None,
    header_row: Annotated[int | None, reading("The row of the headers, or 0 if there is none.")] = None,
    encoding: Annotated[str | None, reading("Such as cp1250.")] = None,
    separator: Annotated[str | None, reading("One of , ; | tab or space.")] = None,
    decimal: Annotated[str | None, reading("The decimal mark: . or ,")] = None,
    percent: Annotated[str | None, reading("Columns that hold percentages.", metavar="A,B")] = None,
    fractions: Annotated[str | None, reading("Columns that only look like percentages.", metavar="A,B")] = None,
    missing: Annotated[str | None, reading("Texts that mean an empty cell.", metavar="A,B")] = None,
    ignore: Annotated[str | None, reading("Columns to leave out.", metavar="A,B")] = None,
    skip_rows: Annotated[str | None, reading("Rows to leave out.", metavar="7,20-312,400-")] = None,
    totals: Annotated[str | None, reading("For rows that look like totals.", metavar="drop|keep")] = None,
    where: Annotated[list[str] | None, reading("Keep only these rows.", metavar="lender=Alder")] = None,
    as_of: Annotated[str | None, reading("The day from which maturity dates count.", metavar="YYYY-MM-DD")] = None,
    date_order: Annotated[str | None, reading("Of dates such as 01/02/2031.", metavar="dmy|mdy")] = None,
    as_json: Annotated[bool, writing("Print the result as JSON instead of tables.", "--json")] = False,
    contributions: Annotated[Path | None, writing("Write them as .csv, .xlsx or .parquet.", metavar="OUT")] = None,
    by: Annotated[str | None, writing("Group contributions by position (the default), obligor or a tag.")] = None,
    report: Annotated[Path | None, writing("Write the capital report as .html or .xlsx.", metavar="OUT")] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="All cores if left out. Figures stay the same.")] = None,
) -> None:
    """Calculate a portfolio's capital with no server.

    Exits with 2 for bad input, and with 1 if an output cannot be written.
    """
    from tailcap.portfolio import grouping
    from tailcap.schema.fit import Fit
    from tailcap_app.cli.tables import table_files, with_tables
    from tailcap_app.portfolios.like import options_like, with_inheritance_noted

    warnings: list[Notice] = []
    try:
        tables = table_files(context.params)
        inputs = [path for path in (file, model, request, fit, like, *(each.path for each in tables)) if path]
        check_output("--contributions", contributions, list(_TABLE_FORMATS), [*inputs, *filter(None, [report])])
        check_output("--report", report, _REPORT_SUFFIXES, inputs)
        overrides = {
            "model": model and read_json(model),
            "confidence": confidence or None,
            "precision": precision,
            "scenarios": scenarios,
            "method": method,
            "seed": seed,
            "contributions": True if contributions or by else None,
        }
        asked = overridden(read_json(request) if request else {}, overrides, has_fit=fit is not None)
        if tables:
            asked["model"], warnings = with_tables(asked.get("model", {}), tables)
        question = parse(Request, asked, "the request")
        own = read_options({**context.params, "columns": pairs(columns), "defaults": pairs(defaults)})
        options = options_like(own, read_earlier_options(like) if like else None)
        portfolio = with_inheritance_noted(_read_while_engine_loads(file, options), own, options)
        warnings += portfolio.warnings
        if by and not question.changes:  # added positions may bring a tag of their own
            grouping(portfolio, by)
        stored = parse(Fit, read_json(fit), "the fit") if fit else None

        outcome = _calculate(portfolio, question, stored, threads)
        outcome.result.warnings[:0] = [warning for warning in warnings if warning not in outcome.result.warnings]
        warnings = []
        source = partial(_report_source, file, options, portfolio, question, outcome)
        if as_json:
            typer.echo(outcome.result.model_dump_json(indent=2))
        else:
            _show(source(), by or "obligor")
        if contributions:
            _write_contributions(outcome, by or "position", contributions)
        if report:
            _write_report(source(), report)
    except InputError as error:
        from tailcap_app.report.terminal import printable

        for warning in warnings:  # how a file was read may be why the model refuses it
            typer.echo(printable(f"Warning ({warning.code}): {warning.detail}"), err=True)
        typer.echo(f"Error: {printable(str(error))}", err=True)
        raise typer.Exit(BAD_INPUT) from None


def _read_while_engine_loads(file: Path, options: "ReadOptions") -> "Portfolio":
    """Reading is mostly Arrow's work, which needs no GIL. A small file goes first, so that its faults show at once."""
    if not file.is_file() or file.stat().st_size < _LARGE_FILE_BYTES:
        return read_book(file, options)
    with ThreadPoolExecutor(1) as pool:
        book = pool.submit(read_book, file, options)
        import_module("tailcap.engine")
        return book.result()


def _calculate(portfolio: "Portfolio", request: Request, fit: "Fit | None", threads: int | None) -> "Outcome":
    from tailcap.engine import calculate, kernels_are_cached, warm_up
    from tailcap_app.cli.progress import showing_progress

    with showing_progress() as advance:
        if request.max_seconds and not kernels_are_cached():  # or compiling would use up the job's time
            warm_up()
        return calculate(portfolio, request, fit=fit, threads=threads, on_progress=advance)


def _report_source(
    file: Path, options: "ReadOptions", portfolio: "Portfolio", request: Request, outcome: "Outcome"
) -> "ReportSource":
    from tailcap_app.report import ReportSource

    job = {"request": request.model_dump(mode="json"), "finished_at": datetime.now(UTC).isoformat()}
    book = {
        "name": file.name,
        "positions": len(portfolio),
        "obligors": len(portfolio.obligor.names),
        "exposure": portfolio.exposure,
        "warnings": portfolio.warnings,
        "options": options.model_dump(mode="json", exclude_defaults=True),
    }
    return ReportSource(job, book, outcome.result, outcome.distribution, outcome.contributions, outcome.fit)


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
