"""`tailcap keys`"""

from typing import Annotated, Literal

import typer

from tailcap_app.cli.environment import (
    Data,
    open_database,
    transaction,
)

commands = typer.Typer(no_args_is_help=True, help="Make, list and revoke API keys.")


@commands.command("create")
def create_key(
    name: str,
    role: Annotated[Literal["reader", "writer"], typer.Option(help="A reader can change nothing.")] = "writer",
    data: Data = None,
) -> None:
    """Make a key and print it. From then on the service asks every caller for one."""
    from tailcap_app.store import keys

    with transaction(data) as session:
        key = keys.create(session, name, keys.Role(role))
    typer.echo(f"Made the {role} key {name!r} in {open_database(data)}. It is shown only this once:", err=True)
    typer.echo(key)


@commands.command("list")
def list_keys(data: Data = None) -> None:
    """Show the name, role and state of every key."""
    from tailcap_app.store import keys

    with transaction(data) as session:
        rows = keys.all_keys(session)
    if not rows:
        typer.echo("The store has no keys.", err=True)
    width = max((len(row.name) for row in rows), default=0)
    for row in rows:
        state = f"revoked {row.revoked_at:%Y-%m-%d %H:%M} UTC" if row.revoked_at else "active"
        typer.echo(f"{row.name:<{width}}  {row.role}  created {row.created_at:%Y-%m-%d %H:%M} UTC  {state}")


@commands.command("revoke")
def revoke_key(name: str, data: Data = None) -> None:
    """Refuse a key from its next request on."""
    from tailcap_app.store import keys

    with transaction(data) as session:
        keys.revoke(session, name)
    typer.echo(f"Revoked the key {name!r}.")
