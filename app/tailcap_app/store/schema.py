"""Creating and upgrading the schema, which Alembic owns."""

import sqlite3
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection
from sqlalchemy.exc import DatabaseError

from tailcap_app.problems import SetupError
from tailcap_app.store.database import Database, explain, take_turn

_OLDEST_SQLITE = (3, 26)  # that of RHEL 8, on which tests run


def configuration(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("tailcap_migrations")).replace("%", "%%"))
    return config


def exists(database: Database) -> bool:
    """Whether tailcap has ever written here. Asking creates nothing."""
    if database.file:
        return database.file.exists()
    try:
        with database.read() as session:
            return MigrationContext.configure(session.connection()).get_current_revision() is not None
    except DatabaseError as error:
        raise SetupError(f"Cannot open the store {database}: {explain(error)}") from error


def upgrade(database: Database, *, asked: bool = False) -> str:
    """Bring the schema up to date and return its revision.

    Unless `asked`, an older PostgreSQL schema is refused instead: hosts that run the older version may share it.
    """
    if database.is_sqlite and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise SetupError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and tailcap needs {'.'.join(map(str, _OLDEST_SQLITE))} "
            "or later. Upgrade it, or set TAILCAP_DATABASE_URL to use PostgreSQL."
        )
    known = [script.revision for script in ScriptDirectory.from_config(configuration()).walk_revisions()]
    try:
        if database.file:
            database.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with database.read() as session:
                session.connection().exec_driver_sql("PRAGMA journal_mode = WAL")
        with database.write() as session:
            take_turn(session, "schema")
            current = MigrationContext.configure(session.connection()).get_current_revision()
            if current and current not in known:
                raise SetupError(f"The store {database} was written by a later tailcap (schema {current}).")
            if current != known[0]:
                if current and not (asked or database.is_sqlite):
                    raise SetupError(f"The store {database} has an older schema: back it up and run `tailcap migrate`.")
                command.upgrade(configuration(session.connection()), "head")
    except (DatabaseError, OSError) as error:
        raise SetupError(f"Cannot open the store {database}: {explain(error)}") from error
    return known[0]
