"""Connections and transactions, and all that differs between SQLite and PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from selectors import EVENT_READ, PollSelector
from typing import Any

from sqlalchemy import (
    URL,
    ColumnElement,
    Double,
    Engine,
    create_engine,
    event,
    exc,
    func,
    literal_column,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from tailcap_app.problems import SetupError
from tailcap_app.store import workspaces
from tailcap_app.store.tables import Base

# What SQLAlchemy raises when the database cannot be reached, or is too busy to answer.
OUTAGE = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)

_SQLITE_OPTIONS = {"timeout": 30, "check_same_thread": False}
_SQLITE_SETUP = ("PRAGMA synchronous = FULL", "PRAGMA foreign_keys = ON", "PRAGMA journal_size_limit = 67108864")
# Without prepared statements, so that a pooler such as PgBouncer may stand in between.
_POSTGRES_OPTIONS = {"connect_timeout": 3, "keepalives_idle": 10, "tcp_user_timeout": 15_000, "prepare_threshold": None}
# A frozen process must not keep a job's row locked for ever.
_POSTGRES_SETUP = ("SET idle_in_transaction_session_timeout = '60s'",)


class Database:
    """With `confined`, a query that runs for no workspace fails. Otherwise it sees them all."""

    def __init__(self, url: str, *, confined: bool = False) -> None:
        self.url = _parse(url)
        self.is_sqlite = self.url.drivername == "sqlite"
        self._always_confined = confined
        # Two engines, as each keeps the SQL that it has compiled.
        self._whole, self._confined = self._new_engine(), workspaces.confine(self._new_engine())

    def _new_engine(self) -> Engine:
        engine = create_engine(
            self.url,
            connect_args=_SQLITE_OPTIONS if self.is_sqlite else _POSTGRES_OPTIONS,
            isolation_level="AUTOCOMMIT",
            pool_size=10,
            max_overflow=30 if self.is_sqlite else 10,
            pool_timeout=10,
            hide_parameters=True,
        )
        event.listen(engine, "connect", self._set_up)
        if not self.is_sqlite:
            event.listen(engine, "checkout", _replace_if_closed)
        return engine

    def __str__(self) -> str:
        return str(self.file or self.url.set(query={}).render_as_string(hide_password=True))

    @property
    def file(self) -> Path | None:
        return Path(self.url.database or "") if self.is_sqlite else None

    def _set_up(self, connection: Any, _record: Any) -> None:
        for statement in _SQLITE_SETUP if self.is_sqlite else _POSTGRES_SETUP:
            connection.execute(statement)
        connection.commit()

    def read(self) -> Session:
        """A session in which each statement stands alone."""
        engine = self._confined if workspaces.applies(unless_told=self._always_confined) else self._whole
        return Session(engine, expire_on_commit=False)

    @contextmanager
    def write(self) -> Iterator[Session]:
        """A transaction, committed at the end of the block.

        On SQLite it takes the write lock at once: one that read first could fail to get it, however long it waited.
        """
        with self.read() as session, session.begin():
            session.connection().exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
            yield session

    def close(self) -> None:
        """Close the idle connections. New ones are made on demand."""
        for engine in (self._whole, self._confined):
            engine.dispose()

    def before_fork(self) -> None:
        # A child that inherits an open SQLite file believes that it holds the parent's locks, and can corrupt it.
        if self.is_sqlite:
            self.close()

    def after_fork(self) -> None:
        for engine in (self._whole, self._confined):
            engine.dispose(close=False)


def _replace_if_closed(connection: Any, _record: Any, _proxy: Any) -> None:
    """An idle connection has nothing to read unless it was closed. A ping would tell the same, for a round trip."""
    with PollSelector() as selector:
        selector.register(connection.fileno(), EVENT_READ)
        if selector.select(0):
            raise exc.DisconnectionError


def _parse(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise SetupError("TAILCAP_DATABASE_URL is not a URL such as postgresql://user:password@host/name.") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise SetupError("TAILCAP_DATABASE_URL must name a PostgreSQL database or a SQLite file.")


def _on_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


def take_turn(session: Session, name: str) -> None:
    """Wait for every other transaction that took this name. SQLite's writers take turns as it is."""
    if not _on_sqlite(session):
        session.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(name, 0))))


def clock(session: Session) -> ColumnElement[float]:
    """The database's time, in seconds."""
    if _on_sqlite(session):
        return literal_column("((julianday('now') - 2440587.5) * 86400)", Double)
    return literal_column("date_part('epoch', clock_timestamp())", Double)


def upsert(session: Session, table: type[Base]) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that takes an ON CONFLICT clause."""
    return sqlite.insert(table) if _on_sqlite(session) else postgresql.insert(table)


def explain(error: Exception) -> str:
    """The first line of the driver's own message, which holds neither SQL nor a password."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]
