"""`tailcap stress` and `tailcap attribute`: the service's analyses with no server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import BaseModel

from tailcap.errors import InputError
from tailcap.schema.request import Request
from tailcap_app.cli.arguments import asking, check_output, parse, read_json, reading, write, writing
from tailcap_app.cli.flags import REPORT_SUFFIXES, Flags, calculating, finished_job, with_shared_flags

if TYPE_CHECKING:
    from tailcap_app.report.document import Document

AsJson = Annotated[bool, writing("Print the result as JSON instead of tables.", "--json")]
Report = Annotated[Path | None, writing("Write the report as .html or .xlsx.", metavar="OUT")]


@with_shared_flags()
def stress(
    file: Annotated[Path, typer.Argument(help="The positions: CSV, xlsx, Parquet or JSON.")],
    cases: Annotated[
        Path | None, asking('As in {"cases": [...]}, unless --request has them.', metavar="C.json")
    ] = None,
    as_json: AsJson = False,
    report: Report = None,
    **given: Any,
) -> None:
    """Set named cases beside a portfolio's capital.

    Exits with 2 for bad input, and with 1 if an output cannot be written.
    """
    from tailcap.schema.stress import StressRequest
    from tailcap_app.report.stress import stress_document

    flags = Flags(given)
    with flags.exiting_on_bad_input():
        check_output("--report", report, REPORT_SUFFIXES, [file, *filter(None, [cases]), *flags.files()])
        listed = read_json(cases) if cases else {}
        if cases and listed.keys() != {"cases"}:
            raise InputError(f'{cases} must hold {{"cases": [...]}} alone. Give a whole request with --request.')
        request = parse(StressRequest, flags.request(**listed), "the request")
        (portfolio, book), fit = flags.book(file), flags.fit()

        from tailcap.engine import stress as engine

        with calculating(request) as advance:
            result = engine.stress(portfolio, request, fit=fit, threads=flags.threads, on_progress=advance)
        flags.hand_over_warnings(result.base.warnings)
        _put_out(
            result,
            stress_document(result, request, finished_job(request.model_dump(mode="json")), book),
            as_json,
            report,
        )


@with_shared_flags(but=("fit",))
def attribute(
    earlier: Annotated[Path, typer.Argument(help="The earlier positions, with an id column.")],
    later: Annotated[Path, typer.Argument(help="The later positions, which are read in the same way.")],
    to_model: Annotated[Path | None, asking("The later book's model, if it is another.", metavar="M.json")] = None,
    to_as_of: Annotated[str | None, reading("The later book's --as-of.", metavar="YYYY-MM-DD")] = None,
    by: Annotated[str | None, writing("Also split the move by position, obligor or a tag.")] = None,
    as_json: AsJson = False,
    report: Report = None,
    **given: Any,
) -> None:
    """Explain why capital moved from one portfolio to another.

    Exits with 2 for bad input, and with 1 if an output cannot be written.
    """
    from tailcap_app.report.attribution import attribution_document

    flags = Flags(given)
    with flags.exiting_on_bad_input():
        check_output("--report", report, REPORT_SUFFIXES, [earlier, later, *filter(None, [to_model]), *flags.files()])
        request = parse(Request, flags.request(), "the request")
        model = parse(Request, {"model": read_json(to_model)}, "the later model").model if to_model else None
        before, first = flags.book(earlier)
        after, second = flags.book(later, as_of=to_as_of or given["as_of"])

        from tailcap.engine import attribution as engine

        with calculating(request) as advance:
            result = engine.attribute(
                before, after, request, to_model=model, by=by, threads=flags.threads, on_progress=advance
            )
        flags.hand_over_warnings(result.warnings)
        asked = request.model_dump(mode="json") | {"by": by, "to_model": model and model.model_dump(mode="json")}
        _put_out(result, attribution_document(result, finished_job(asked), first, second), as_json, report)


def _put_out(result: BaseModel, document: "Document", as_json: bool, report: Path | None) -> None:
    if as_json:
        typer.echo(result.model_dump_json(indent=2))
    else:
        from tailcap_app.report.terminal import show_document

        show_document(document)
    if report:
        from tailcap_app.report.rendering import render

        write(report, render(document, report.suffix.lower()[1:]))
