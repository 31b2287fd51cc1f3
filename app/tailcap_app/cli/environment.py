"""What the commands that run or manage the service share: its settings, its store and plain errors."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from tailcap_app import processes
from tailcap_app.problems import SetupError

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from tailcap_app.settings import Settings
    from tailcap_app.store.database import Database


Data = Annotated[Path | None, typer.Option(help="The folder of the SQLite store.", show_default="tailcap-data")]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads in each worker.", show_default="all cores")]


def settings_with(**options: object) -> "Settings":
    """Options go into the environment, where every process of the service finds them."""
    from tailcap_app.settings import Settings  # slow to load, and `tailcap run` has no use for it

    os.environ.update({f"TAILCAP_{name.upper()}": str(value) for name, value in options.items() if value is not None})
    try:
        return Settings()
    except ValidationError as error:
        _fail("; ".join(map(_describe, error.errors())))


def _describe(fault: ErrorDetails) -> str:
    message = fault["msg"].removeprefix("Value error, ")
    return f"TAILCAP_{str(fault['loc'][0]).upper()}: {message}" if fault["loc"] else message


def become_supervisor(role: str) -> NoReturn:
    arguments = processes.command("tailcap_worker.supervisor", role)
    os.execv(arguments[0], arguments)


def open_database(data: Path | None) -> "Database":
    from tailcap_app.store.database import Database

    return Database(settings_with(data=data).store_url)


@contextmanager
def transaction(data: Path | None) -> Iterator["Session"]:
    from tailcap_app.store import schema

    with plain_errors():
        database = open_database(data)
        schema.upgrade(database)
        with database.write() as session:
            yield session


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        _fail(str(error))


def _fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)
