"""`tailcap quote`: calculate a book, and price a deal against it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tailcap.schema.request import Request
from tailcap_app.cli.arguments import parse, read_json, writing
from tailcap_app.cli.flags import Flags, calculating, with_shared_flags

if TYPE_CHECKING:
    from tailcap.schema.quotes import Quote


@with_shared_flags()
def quote(
    file: Annotated[Path, typer.Argument(help="The book's positions: CSV, xlsx, Parquet or JSON.")],
    deal: Annotated[Path, typer.Argument(help='JSON, as in {"positions": [...], "pricing": {...}}.')],
    as_json: Annotated[bool, writing("Print the quote as JSON instead of tables.", "--json")] = False,
    **given: Any,
) -> None:
    """Price a deal: the capital that it adds to a portfolio, its RAROC and the limits that it touches.

    Exits with 2 for bad input, and for a deal that only a what-if can price.
    """
    from tailcap.schema.quotes import QuoteRequest

    flags = Flags(given)
    with flags.exiting_on_bad_input():
        asked, question = parse(QuoteRequest, read_json(deal), "the deal"), flags.request(quotes=True)
        request = parse(
            Request, ({"confidence": [asked.confidence]} if asked.confidence else {}) | question, "the request"
        )
        (portfolio, _), fit = flags.book(file), flags.fit()

        from tailcap.engine import calculate

        with calculating(request) as advance:
            outcome = calculate(portfolio, request, fit=fit, threads=flags.threads, on_progress=advance)
        answer = outcome.quote(**asked.model_dump())
        flags.hand_over_warnings(answer.warnings)
        if as_json:
            typer.echo(answer.model_dump_json(indent=2))
        else:
            _show(answer, file.name, portfolio.currency)


def _show(answer: "Quote", name: str, currency: str | None) -> None:
    from tailcap_app.report.quote import quote_document
    from tailcap_app.report.terminal import show_document

    show_document(quote_document(answer, name, currency))
