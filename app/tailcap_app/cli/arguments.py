"""What the commands that calculate share: their flags, and the files that those name."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from tailcap.documents import parse_json
from tailcap.errors import InputError
from tailcap_app.problems import Shape, validate

if TYPE_CHECKING:
    from tailcap.portfolio import Portfolio, ReadOptions


CANNOT_WRITE, BAD_INPUT = 1, 2
_FLAGS_HINT = "Here the options are flags: --column ead=balance, --default lgd=0.85, --header-row 3. See --help."


def asking(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="The question")


def reading(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the file")


def table(text: str) -> Any:
    return typer.Option(help=text, metavar="FILE", rich_help_panel="Tables laid over the model, as CSV or xlsx")


def writing(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Output")


def check_output(flag: str, path: Path | None, suffixes: Sequence[str], taken: Sequence[Path]) -> None:
    """Refuse now what would otherwise fail, or do harm, after the calculation."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} needs a file name that ends in {' or '.join(suffixes)}, not {path}.")
    if not path.parent.is_dir():
        raise InputError(f"{flag}: there is no folder {path.parent}.")
    if path.resolve() in (other.resolve() for other in taken):
        raise InputError(f"{flag} would overwrite {path}, which this run also uses.")


def read_json(path: Path) -> dict[str, Any]:
    try:
        document = parse_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold a JSON object.")
    return document


def parse(schema: type[Shape], document: Mapping[str, Any], what: str) -> Shape:
    try:
        return validate(schema, document)
    except InputError as error:
        raise InputError(f"Cannot use {what}.", error.faults) from error


def overridden(asked: dict[str, Any], overrides: Mapping[str, Any], has_fit: bool) -> dict[str, Any]:
    """A request from a file and flags. The file may be a job's own request, which names things in a service's store."""
    asked = asked | {name: value for name, value in overrides.items() if value is not None}
    for name in ("portfolio_id", "callback_url", "name", "series"):
        asked.pop(name, None)
    if asked.pop("model_id", None) and "model" not in asked:
        raise InputError("The request names a stored model. Save that model as a file, and give it with --model.")
    if (fit_id := asked.pop("fit_id", None)) and not has_fit:
        raise InputError(f"The request names a stored fit. Save /v1/fits/{fit_id} as a file, and give it with --fit.")
    return asked


def pairs(words: Sequence[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words or ():
        name, equals, value = word.partition("=")
        if not (name and equals and value):
            raise InputError(f"{word!r} is not NAME=VALUE, as in --column ead=balance or --default lgd=0.85.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{name} is given twice, as {found[name]} and as {value}.")
    return found


def read_options(flags: Mapping[str, Any]) -> "ReadOptions":
    from tailcap.portfolio import ReadOptions

    given = {name: flags[name] for name in ReadOptions.model_fields if flags.get(name) not in (None, (), [], {})}
    return parse(ReadOptions, given, "the options for reading the file")


def read_earlier_options(path: Path) -> dict[str, Any]:
    """From a portfolio as the service answers it, or from a file of options alone."""
    document = read_json(path)
    options = document.get("options", document)
    if not isinstance(options, dict):
        raise InputError(f"{path} must hold a portfolio as /v1/portfolios/ID answers it, or its options.")
    return options


def read_book(file: Path, options: "ReadOptions") -> "Portfolio":
    from tailcap.portfolio import read_portfolio

    try:
        return read_portfolio(file, options)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    except InputError as error:
        # The reader's messages put the names of its options in backquotes.
        raise InputError(f"{file}: {error}" + (f"\n{_FLAGS_HINT}" if "`" in str(error) else "")) from error


def write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        typer.echo(f"Error: cannot write {path}: {error.strerror}.", err=True)
        raise typer.Exit(CANNOT_WRITE) from None
    typer.echo(f"Wrote {path}", err=True)
