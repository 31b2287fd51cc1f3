"""`tailcap calibrate`: a model's parameters from a history, with no server."""

import json
import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailcap.errors import InputError
from tailcap_app.cli.arguments import BAD_INPUT, check_output, pairs, read_options, reading, write, writing

if TYPE_CHECKING:
    from tailcap.schema.calibration import DefaultsFit, ReturnsFit
    from tailcap.schema.estimate import Estimate

_FLAGS_HINT = "Here the options are flags: --column period=year, --missing NA, --prices. See --help."


class History(StrEnum):
    DEFAULTS = "defaults"
    RETURNS = "returns"


def calibrate(
    context: typer.Context,
    kind: Annotated[History, typer.Argument(help="Default counts by period and rating, or series by date.")],
    file: Annotated[Path, typer.Argument(help="The history: CSV, xlsx, Parquet or JSON.")],
    prices: Annotated[bool, reading("The series are prices, not returns.", "--prices")] = False,
    columns: Annotated[list[str] | None, reading("Map a column.", "--column", metavar="period=year")] = None,
    defaults: Annotated[list[str] | None, reading("Fill empty cells.", "--default", metavar="rating=Cards")] = None,
    where: Annotated[list[str] | None, reading("Keep only these rows.", metavar="region=North")] = None,
    ignore: Annotated[str | None, reading("Columns to leave out.", metavar="A,B")] = None,
    missing: Annotated[str | None, reading("Texts that mean a gap.", metavar="NA,-99")] = None,
    date_order: Annotated[str | None, reading("Of dates such as 01/02/2024.", metavar="dmy|mdy")] = None,
    totals: Annotated[str | None, reading("For counts that look like totals.", metavar="drop|keep")] = None,
    skip_rows: Annotated[str | None, reading("Rows to leave out.", metavar="7,20-312,400-")] = None,
    percent: Annotated[str | None, reading("Series in percent.", metavar="A,B")] = None,
    fractions: Annotated[str | None, reading("Series that only look like percentages.", metavar="A,B")] = None,
    sheet: Annotated[str | None, reading("A workbook's sheet, by name or number.")] = None,
    header_row: Annotated[int | None, reading("The row of the headers, or 0 if there is none.")] = None,
    encoding: Annotated[str | None, reading("Such as cp1250.")] = None,
    separator: Annotated[str | None, reading("One of , ; | tab or space.")] = None,
    decimal: Annotated[str | None, reading("The decimal mark: . or ,")] = None,
    as_json: Annotated[bool, writing("Print the calibration as JSON instead of a table.", "--json")] = False,
    model: Annotated[Path | None, writing("Write the model's fields, for run.", "--output", metavar="M.json")] = None,
) -> None:
    """Fit PDs and asset correlation to default counts, or factor correlations to returns.

    Exits with 2 for bad input, and with 1 if an output cannot be written.
    """
    from tailcap.analyses.calibration import calibrate_defaults, calibrate_returns

    fit: DefaultsFit | ReturnsFit
    try:
        check_output("--output", model, [".json"], [file])
        options = read_options({**context.params, "columns": pairs(columns), "defaults": pairs(defaults)})
        if kind == History.RETURNS:
            fit = calibrate_returns(file, options, prices=prices)
        elif prices:
            raise InputError("--prices is for returns, not for defaults.")
        else:
            fit = calibrate_defaults(file, options)
    except OSError as error:
        _say(f"Error: cannot read {file}: {error.strerror}.", err=True)
        raise typer.Exit(BAD_INPUT) from None
    except InputError as error:
        _say(f"Error: {error}" + (f"\n{_FLAGS_HINT}" if "`" in str(error) else ""), err=True)
        raise typer.Exit(BAD_INPUT) from None
    if as_json:
        typer.echo(fit.model_dump_json(indent=2))
    else:
        _say("\n".join(_defaults_lines(fit) if fit.kind == "defaults" else _returns_lines(fit)))
        for warning in fit.warnings:
            _say(f"Warning ({warning.code}): {warning.detail}")
    if model:
        write(model, json.dumps(fit.model, indent=2).encode() + b"\n")


def _say(text: str, err: bool = False) -> None:
    from tailcap_app.report.terminal import printable

    encoding = sys.stdout.encoding
    typer.echo(printable(text).encode(encoding, "replace").decode(encoding), err=err)


def _figure(estimate: "Estimate", form: str) -> str:
    return f"{estimate.value:{form}} ({estimate.low:{form}} to {estimate.high:{form}})"


def _defaults_lines(fit: "DefaultsFit") -> Iterator[str]:
    yield f"r2 {_figure(fit.r2, '.4f')}, from {fit.periods} periods. Intervals are 95%."
    yield f"CreditRisk+ variance {_figure(fit.creditrisk_plus.variance, '.4f')}\n"
    width = max(map(len, ["Rating", *fit.pd_by_rating]))
    yield f"{'Rating':{width}}  {'PD':34}  r2 of this rating alone"
    for rating, pd in fit.pd_by_rating.items():
        yield f"{rating:{width}}  {_figure(pd, '.4%'):34}  {_figure(fit.r2_by_rating[rating], '.4f')}"
    yield f"\nLog-likelihood {fit.log_likelihood:.3f}, data {fit.sha256[:12]}."


def _returns_lines(fit: "ReturnsFit") -> Iterator[str]:
    names, matrix = fit.model["factors"]["names"], fit.model["factors"]["correlation"]
    yield f"Correlations from {fit.observations:,} dates, shrunk {fit.shrinkage:.0%} of the way to their mean.\n"
    width = max(map(len, names))
    for place, (name, row) in enumerate(zip(names, matrix, strict=True), 1):
        yield f"{name:{width}} " + " ".join(f"{entry:6.3f}" for entry in row[:place])
    yield f"\nLargest standard error {fit.largest_std_error:.3f}, data {fit.sha256[:12]}."
