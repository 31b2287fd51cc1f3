"""`tailcap run`: the service's calculation with no server.

Figures go to standard output, and progress and errors to standard error. The library is imported late, so that the
other commands start without it.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as ProgressBar

from app.problems import Shape, validate
from tailcap.documents import parse_json
from tailcap.errors import InputError
from tailcap.schema.request import Request
from tailcap.schema.result import Fit, Progress

if TYPE_CHECKING:
    from app.report import ReportSource
    from tailcap.engine import Outcome
    from tailcap.export import Format
    from tailcap.portfolio import Portfolio, ReadOptions

_CANNOT_WRITE, _BAD_INPUT = 1, 2
_TABLE_FORMATS: dict[str, "Format"] = {".csv": "csv", ".xlsx": "xlsx", ".parquet": "parquet"}
_REPORT_SUFFIXES = (".html", ".xlsx")
_FLAGS_HINT = "Here the options are flags: --column ead=balance, --default lgd=0.85, --header-row 3. See --help."


def _asking(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="The question")


def _reading(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the file")


def _writing(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Output")


def run(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="The positions: CSV, xlsx, Parquet or JSON.")],
    model: Annotated[Path | None, _asking("A model. The Gaussian copula if left out.", metavar="M.json")] = None,
    request: Annotated[Path | None, _asking("A job request. Flags override its fields.", metavar="R.json")] = None,
    confidence: Annotated[list[float] | None, _asking("A level, such as 0.999. Repeat it for more.")] = None,
    precision: Annotated[float | None, _asking("Half-width of the 95% interval over the figure.")] = None,
    scenarios: Annotated[int | None, _asking("Run this many, whatever the precision.")] = None,
    method: Annotated[str | None, _asking("A sampling scheme, or auto.")] = None,
    seed: Annotated[int | None, _asking("The same seed gives the same figures.")] = None,
    fit: Annotated[Path | None, _asking("A stored fit, as /v1/fits/ID answers it.", metavar="F.json")] = None,
    columns: Annotated[list[str] | None, _reading("Map a column.", "--column", metavar="ead=balance")] = None,
    defaults: Annotated[list[str] | None, _reading("Fill empty cells.", "--default", metavar="lgd=0.85")] = None,
    sheet: Annotated[str | None, _reading("A workbook's sheet, by name or number.")] = None,
    header_row: Annotated[int | None, _reading("The number of the row with the headers.")] = None,
    encoding: Annotated[str | None, _reading("Such as cp1250.")] = None,
    separator: Annotated[str | None, _reading("One of , ; | or tab.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark: . or ,")] = None,
    percent: Annotated[str | None, _reading("Columns that hold percentages.", metavar="A,B")] = None,
    fractions: Annotated[str | None, _reading("Columns that only look like percentages.", metavar="A,B")] = None,
    missing: Annotated[str | None, _reading("Texts that mean an empty cell.", metavar="A,B")] = None,
    ignore: Annotated[str | None, _reading("Columns to leave out.", metavar="A,B")] = None,
    skip_rows: Annotated[str | None, _reading("Rows to leave out.", metavar="7,12")] = None,
    totals: Annotated[str | None, _reading("For rows that look like totals.", metavar="drop|keep")] = None,
    as_json: Annotated[bool, _writing("Print the result as JSON instead of tables.", "--json")] = False,
    contributions: Annotated[Path | None, _writing("Write them as .csv, .xlsx or .parquet.", metavar="OUT")] = None,
    by: Annotated[str | None, _writing("Group contributions by position (the default), obligor or a tag.")] = None,
    report: Annotated[Path | None, _writing("Write the capital report as .html or .xlsx.", metavar="OUT")] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="All cores if left out. Figures stay the same.")] = None,
) -> None:
    """Calculate a portfolio's capital with no server.

    Exits with 2 for bad input, and with 1 if an output cannot be written.
    """
    from app.report import terminal
    from tailcap.checks import check_fit, check_request
    from tailcap.portfolio import grouping

    try:
        inputs = [path for path in (file, model, request, fit) if path]
        _check_output("--contributions", contributions, list(_TABLE_FORMATS), [*inputs, *filter(None, [report])])
        _check_output("--report", report, _REPORT_SUFFIXES, inputs)
        overrides = {
            "model": model and _read_json(model),
            "confidence": confidence or None,
            "precision": precision,
            "scenarios": scenarios,
            "method": method,
            "seed": seed,
            "contributions": True if contributions or by else None,
        }
        question = _question(_read_json(request) if request else {}, overrides, has_fit=fit is not None)
        options = _read_options({**context.params, "columns": _pairs(columns), "defaults": _pairs(defaults)})
        portfolio = _read_portfolio(file, options)
        check_request(portfolio, question)
        if by and not question.changes:  # added positions may bring a tag of their own
            grouping(portfolio, by)
        stored = _parse(Fit, _read_json(fit), "the fit") if fit else None
        if stored:
            check_fit(stored, question)

        outcome = _calculate(portfolio, question, stored, threads)
        source = _report_source(file, options, portfolio, question, outcome)
        if as_json:
            typer.echo(outcome.result.model_dump_json(indent=2))
        else:
            terminal.show(source, by or "obligor")
        _write_outputs(source, contributions, by or "position", report)
    except InputError as error:
        typer.echo(f"Error: {terminal.printable(str(error))}", err=True)
        raise typer.Exit(_BAD_INPUT) from None


def _check_output(flag: str, path: Path | None, suffixes: Sequence[str], taken: Sequence[Path]) -> None:
    """Refuse now what would otherwise fail, or do harm, after the calculation."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} needs a file name that ends in {' or '.join(suffixes)}, not {path}.")
    if not path.parent.is_dir():
        raise InputError(f"{flag}: there is no folder {path.parent}.")
    if path.resolve() in (other.resolve() for other in taken):
        raise InputError(f"{flag} would overwrite {path}, which this run also uses.")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        document = parse_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold a JSON object.")
    return document


def _parse(schema: type[Shape], document: Mapping[str, Any], what: str) -> Shape:
    try:
        return validate(schema, document)
    except InputError as error:
        raise InputError(f"Cannot use {what}.", error.faults) from error


def _question(asked: dict[str, Any], overrides: Mapping[str, Any], has_fit: bool) -> Request:
    """A request from a file and flags. The file may be a job's own request, which names things in a service's store."""
    asked = asked | {name: value for name, value in overrides.items() if value is not None}
    asked.pop("portfolio_id", None)
    if asked.pop("model_id", None) and "model" not in asked:
        raise InputError("The request names a stored model. Save that model as a file, and give it with --model.")
    if (fit_id := asked.pop("fit_id", None)) and not has_fit:
        raise InputError(f"The request names a stored fit. Save /v1/fits/{fit_id} as a file, and give it with --fit.")
    return _parse(Request, asked, "the request")


def _pairs(words: Sequence[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words or ():
        name, equals, value = word.partition("=")
        if not (name and equals and value):
            raise InputError(f"{word!r} is not NAME=VALUE, as in --column ead=balance or --default lgd=0.85.")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{name} is given twice, as {pairs[name]} and as {value}.")
    return pairs


def _read_options(flags: Mapping[str, Any]) -> "ReadOptions":
    from tailcap.portfolio import ReadOptions

    given = {name: flags[name] for name in ReadOptions.model_fields if flags.get(name) is not None}
    return _parse(ReadOptions, given, "the options for reading the file")


def _read_portfolio(file: Path, options: "ReadOptions") -> "Portfolio":
    from tailcap.portfolio import read_portfolio

    try:
        return read_portfolio(file, options)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    except InputError as error:
        # The reader's messages put the names of its options in backquotes.
        raise InputError(f"{file}: {error}" + (f"\n{_FLAGS_HINT}" if "`" in str(error) else "")) from error


def _calculate(portfolio: "Portfolio", request: Request, fit: Fit | None, threads: int | None) -> "Outcome":
    from app.report.cells import percent, spoken
    from tailcap.engine import calculate, kernels_are_cached, warm_up

    console = Console(stderr=True)
    if not kernels_are_cached():
        console.print("Compiling the kernels. This happens once and takes about a minute.", highlight=False)
        warm_up()
    stage, so_far = TextColumn("{task.description}"), TextColumn("{task.fields[so_far]}")
    columns = (stage, BarColumn(16), TaskProgressColumn(), TimeElapsedColumn(), so_far)
    with ProgressBar(*columns, console=console, transient=console.is_terminal) as bar:
        task = bar.add_task("Preparing", total=1, so_far="")

        def advance(progress: Progress) -> None:
            bar.update(task, description=progress.stage.capitalize(), completed=progress.fraction)
            if point := progress.estimate:
                bar.update(task, so_far=f"VaR {percent(point.confidence)}: {spoken(point.var.value)}")

        return calculate(portfolio, request, fit=fit, threads=threads, on_progress=advance)


def _report_source(
    file: Path, options: "ReadOptions", portfolio: "Portfolio", request: Request, outcome: "Outcome"
) -> "ReportSource":
    from app.report import ReportSource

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


def _write_outputs(source: "ReportSource", contributions: Path | None, by: str, report: Path | None) -> None:
    from app.report import render_html, render_xlsx
    from tailcap.export import write_table

    if contributions and source.contributions:
        _write(contributions, write_table(source.contributions.table(by), _TABLE_FORMATS[contributions.suffix.lower()]))
    if report:
        _write(report, render_xlsx(source) if report.suffix.lower() == ".xlsx" else render_html(source).encode())


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        typer.echo(f"Error: cannot write {path}: {error.strerror}.", err=True)
        raise typer.Exit(_CANNOT_WRITE) from None
    typer.echo(f"Wrote {path}", err=True)
