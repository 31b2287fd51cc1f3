"""The `tailcap` command. Each command imports what it needs, so that the others start quickly."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NoReturn

import typer
from pydantic import ValidationError

from app import processes
from app.problems import SetupError
from app.run_command import run
from app.settings import Settings
from tailcap.version import VERSION

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from app.store.database import Database

Data = Annotated[Path | None, typer.Option(help="The folder of the SQLite store.", show_default="tailcap-data")]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads in each worker.", show_default="all cores")]

# Plain tracebacks: the pretty ones print local variables, and those may hold a key.
main = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
keys_commands = typer.Typer(no_args_is_help=True, help="Make, list and revoke API keys.")
main.add_typer(keys_commands, name="keys")
main.command()(run)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tailcap {VERSION}")
        raise typer.Exit


@main.callback()
def _tailcap(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Credit portfolio capital on demand."""


@main.command()
def serve(
    host: Annotated[
        str | None, typer.Option(help="Only loopback until a key exists.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="0 picks a free one.", show_default="8000")] = None,
    data: Data = None,
    workers: Annotated[int | None, typer.Option(min=0, help="Worker processes.", show_default="1")] = None,
    threads: Threads = None,
    demo: Annotated[bool, typer.Option("--demo", help="Submit an example book and print its capital.")] = False,
) -> None:
    """Run the API and its workers.

    It uses SQLite and an embedded queue server unless TAILCAP_DATABASE_URL and TAILCAP_REDIS_URL are set.
    """
    _settings(host=host, port=port, data=data, workers=workers, threads=threads)
    _become_supervisor("demo" if demo else "serve")


@main.command()
def worker(data: Data = None, threads: Threads = None) -> None:
    """Run one more worker: on any host with TAILCAP_DATABASE_URL and TAILCAP_REDIS_URL, or beside `serve`."""
    _settings(data=data, threads=threads)
    _become_supervisor("worker")


@main.command()
def migrate(data: Data = None) -> None:
    """Create the store's schema, or upgrade it to this version's."""
    from app.store import schema

    with _plain_errors():
        database = _database(data)
        typer.echo(f"The store {database} is at schema {schema.upgrade(database, asked=True)}.")


@keys_commands.command("create")
def create_key(
    name: str,
    role: Annotated[Literal["reader", "writer"], typer.Option(help="A reader can change nothing.")] = "writer",
    data: Data = None,
) -> None:
    """Make a key and print it. From then on the service asks every caller for one."""
    from app.store import keys

    with _transaction(data) as session:
        key = keys.create(session, name, keys.Role(role))
    typer.echo(f"Made the {role} key {name!r} in {_database(data)}. It is shown only this once:", err=True)
    typer.echo(key)


@keys_commands.command("list")
def list_keys(data: Data = None) -> None:
    """Show the name, role and state of every key."""
    from app.store import keys

    with _transaction(data) as session:
        rows = keys.all_keys(session)
    if not rows:
        typer.echo("The store has no keys.", err=True)
    width = max((len(row.name) for row in rows), default=0)
    for row in rows:
        state = f"revoked {row.revoked_at:%Y-%m-%d %H:%M} UTC" if row.revoked_at else "active"
        typer.echo(f"{row.name:<{width}}  {row.role}  created {row.created_at:%Y-%m-%d %H:%M} UTC  {state}")


@keys_commands.command("revoke")
def revoke_key(name: str, data: Data = None) -> None:
    """Refuse a key from its next request on."""
    from app.store import keys

    with _transaction(data) as session:
        keys.revoke(session, name)
    typer.echo(f"Revoked the key {name!r}.")


def _settings(**options: object) -> Settings:
    """Options go into the environment, where every process of the service finds them."""
    os.environ.update({f"TAILCAP_{name.upper()}": str(value) for name, value in options.items() if value is not None})
    try:
        return Settings()
    except ValidationError as error:
        _fail("; ".join(f"TAILCAP_{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors()))


def _become_supervisor(role: str) -> NoReturn:
    arguments = processes.command("worker.supervisor", role)
    os.execv(arguments[0], arguments)


def _database(data: Path | None) -> "Database":
    from app.store.database import Database

    return Database(_settings(data=data).store_url)


@contextmanager
def _transaction(data: Path | None) -> Iterator["Session"]:
    from app.store import schema

    with _plain_errors():
        database = _database(data)
        schema.upgrade(database)
        with database.write() as session:
            yield session


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        _fail(str(error))


def _fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)
