"""`tailcap migrate`"""

import typer

from tailcap_app.cli.environment import (
    Data,
    open_database,
    plain_errors,
)


def migrate(data: Data = None) -> None:
    """Create the store's schema, or upgrade it to this version's."""
    from tailcap_app.store import schema

    with plain_errors():
        database = open_database(data)
        typer.echo(f"The store {database} is at schema {schema.upgrade(database, asked=True)}.")
