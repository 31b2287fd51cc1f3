"""`tailcap keys`"""

import fcntl
from pathlib import Path
from typing import Annotated, Literal

import typer

from tailcap_app.cli.environment import (
    Data,
    open_database,
    plain_errors,
    settings_with,
    transaction,
)
from tailcap_app.problems import SetupError

commands = typer.Typer(no_args_is_help=True, help="Make, list and revoke API keys.")

_ELSEWHERE = (
    "A service that runs on another store is NOT affected, and if that has no key it STAYS OPEN.\n"
    "`tailcap serve` prints its store when it starts: name that with --data, or with TAILCAP_DATABASE_URL."
)


def _store_exists(data: Path | None) -> bool:
    from tailcap_app.store import schema

    with plain_errors():
        return schema.exists(open_database(data))


def _warn(message: str) -> None:
    typer.secho(f"WARNING: {message}\n{_ELSEWHERE}", err=True, fg="red", bold=True)


def _warn_unless_served(data: Path | None) -> None:
    """The second command in a wrong folder finds the store that the first one made."""
    settings = settings_with(data=data)
    if settings.database_url or settings.redis_url:
        return  # its service may be on another host
    try:
        with settings.serve_lock.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return
    except OSError:
        pass
    _warn(f"No `tailcap serve` is seen to be running on {open_database(data)}.")


@commands.command("create")
def create_key(
    name: str,
    role: Annotated[Literal["reader", "writer"], typer.Option(help="A reader can change nothing.")] = "writer",
    workspace: Annotated[str, typer.Option(help="The key sees nothing of any other.")] = "default",
    data: Data = None,
) -> None:
    """Make a key and print it. From then on the service asks every caller for one."""
    from tailcap_app.store import keys

    existed = _store_exists(data)
    with transaction(data) as session:
        key = keys.create(session, name, keys.Role(role), workspace)
    made = f"Made the {role} key {name!r} for the workspace {workspace!r} in {open_database(data)}."
    typer.echo(f"{made} It is shown only this once:", err=True)
    typer.echo(key)
    if existed:
        _warn_unless_served(data)
    else:
        _warn(f"There was no store at {open_database(data)}, so this key is in a NEW, EMPTY store.")


@commands.command("list")
def list_keys(data: Data = None) -> None:
    """Show the name, role and state of every key, and its workspace unless that is `default`."""
    from tailcap_app.store import keys, workspaces

    if not _store_exists(data):
        return _warn(f"There is NO STORE at {open_database(data)}, so there are no keys to list.")
    with transaction(data) as session:
        rows = keys.all_keys(session)
    if not rows:
        typer.echo(f"The store {open_database(data)} has no keys.", err=True)
    width = max((len(row.name) for row in rows), default=0)
    for row in rows:
        state = f"revoked {row.revoked_at:%Y-%m-%d %H:%M} UTC" if row.revoked_at else "active"
        place = "" if row.workspace == workspaces.DEFAULT else f"  workspace {row.workspace}"
        typer.echo(f"{row.name:<{width}}  {row.role}  created {row.created_at:%Y-%m-%d %H:%M} UTC  {state}{place}")
    return _warn_unless_served(data)


@commands.command("revoke")
def revoke_key(name: str, data: Data = None) -> None:
    """Refuse a key from its next request on."""
    from tailcap_app.store import keys

    with plain_errors():
        if not _store_exists(data):
            raise SetupError(f"There is NO STORE at {open_database(data)}, so no key of that name. Pass --data.")
    with transaction(data) as session:
        keys.revoke(session, name)
    typer.echo(f"Revoked the key {name!r}.")
    _warn_unless_served(data)
