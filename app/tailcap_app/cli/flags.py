"""The flags that `run`, `stress` and `attribute` share, and what they ask for."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tailcap.errors import InputError
from tailcap.schema.base import Notice
from tailcap.schema.request import Request
from tailcap_app.cli import arguments
from tailcap_app.cli.arguments import BAD_INPUT, asking, reading, table

if TYPE_CHECKING:
    from tailcap.portfolio import Portfolio, ReadOptions
    from tailcap.schema.fit import Fit
    from tailcap.schema.result import Progress

REPORT_SUFFIXES = (".html", ".xlsx")


def _shared(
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
    threads: Annotated[int | None, typer.Option(min=1, help="All cores if left out. Figures stay the same.")] = None,
) -> None:
    """Only its signature is used."""


def with_shared_flags(*, but: Sequence[str] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """For a command that takes them as `**given`. Typer reads a command's flags from its signature."""

    def add(command: Callable[..., None]) -> Callable[..., None]:
        *own, _ = inspect.signature(command).parameters.values()
        shared = [flag for name, flag in inspect.signature(_shared).parameters.items() if name not in but]
        every = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in (*shared, *own)]
        command.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        command.__annotations__ = {flag.name: flag.annotation for flag in every}
        return command

    return add


class Flags:
    """The shared flags as given. `warnings` gathers those from reading the files."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._given, self.threads, self.warnings = given, given["threads"], list[Notice]()

    def files(self) -> list[Path]:
        from tailcap_app.cli.tables import table_files

        named = [self._given.get(name) for name in ("model", "request", "fit", "like")]
        return [*filter(None, named), *(each.path for each in table_files(self._given))]

    def request(self, **overrides: Any) -> dict[str, Any]:
        from tailcap_app.cli.tables import table_files, with_tables

        given = self._given
        overrides |= {name: given.get(name) for name in ("precision", "scenarios", "method", "seed")}
        overrides["model"] = given["model"] and arguments.read_json(given["model"])
        overrides["confidence"] = given["confidence"] or None
        asked = arguments.read_json(given["request"]) if given["request"] else {}
        asked = arguments.overridden(asked, overrides, has_fit=given.get("fit") is not None)
        if tables := table_files(given):
            asked["model"], warnings = with_tables(asked.get("model", {}), tables)
            self.warnings += warnings
        return asked

    def fit(self) -> "Fit | None":
        from tailcap.schema.fit import Fit

        return arguments.parse(Fit, arguments.read_json(self._given["fit"]), "the fit") if self._given["fit"] else None

    def book(
        self, file: Path, read: Callable[[Path, "ReadOptions"], "Portfolio"] = arguments.read_book, **overrides: Any
    ) -> tuple["Portfolio", dict[str, Any]]:
        """The book, and what a service would say of it."""
        from tailcap_app.portfolios.like import options_like, with_inheritance_noted

        given = self._given
        paired = {name: arguments.pairs(given[name]) for name in ("columns", "defaults")}
        own = arguments.read_options({**given, **paired, **overrides})
        options = options_like(own, arguments.read_earlier_options(given["like"]) if given["like"] else None)
        portfolio = with_inheritance_noted(read(file, options), own, options)
        self.warnings += portfolio.warnings
        return portfolio, {
            "name": file.name,
            "file_name": file.name,
            "currency": portfolio.currency,
            "positions": len(portfolio),
            "obligors": len(portfolio.obligor.names),
            "exposure": portfolio.exposure,
            "sha256": portfolio.sha256,
            "warnings": portfolio.warnings,
            "options": options.model_dump(mode="json", exclude_defaults=True),
        }

    def hand_over_warnings(self, to: list[Notice]) -> None:
        """Put first those that a result lacks."""
        to[:0] = [one for one in self.warnings if not any(known.detail.endswith(one.detail) for known in to)]
        self.warnings = []

    @contextmanager
    def exiting_on_bad_input(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            from tailcap_app.report.terminal import printable

            for warning in self.warnings:  # how a file was read may be why the model refuses it
                typer.echo(printable(f"Warning ({warning.code}): {warning.detail}"), err=True)
            typer.echo(f"Error: {printable(str(error))}", err=True)
            raise typer.Exit(BAD_INPUT) from None


@contextmanager
def calculating(request: Request) -> Iterator[Callable[["Progress"], None]]:
    """Shows the progress that it is told of."""
    from tailcap.engine import kernels_are_cached, warm_up
    from tailcap_app.cli.progress import showing_progress

    with showing_progress() as advance:
        if request.max_seconds and not kernels_are_cached():  # or compiling would use up the job's time
            warm_up()
        yield advance


def finished_job(request: Mapping[str, Any]) -> dict[str, Any]:
    """As much of a job as a report needs."""
    return {"request": request, "finished_at": datetime.now(UTC).isoformat()}
