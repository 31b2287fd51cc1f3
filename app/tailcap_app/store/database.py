"""Connections and transactions, and all that differs between SQLite and PostgreSQL."""

import os
import shutil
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
from tailcap_app.store import outages, workspaces
from tailcap_app.store.outages import OUTAGE as OUTAGE
from tailcap_app.store.outages import Cause, StoreDown
from tailcap_app.store.tables import Base

# SQLite needs room even to delete: for a chunk in its log, and again in its file. Blobs may not take the last of it.
_RESERVE_BYTES = 16 * 2**20
_SQLITE_LOCK_SECONDS = 30
_SQLITE_SETUP = ("PRAGMA synchronous = FULL", "PRAGMA foreign_keys = ON", "PRAGMA journal_size_limit = 67108864")
# Without prepared statements, so that a pooler such as PgBouncer may stand in between.
_POSTGRES_OPTIONS = {"connect_timeout": 3, "keepalives_idle": 10, "tcp_user_timeout": 15_000, "prepare_threshold": None}
# A frozen process must not keep a job's row locked for ever.
_IDLE_TRANSACTION_SECONDS = 60


class Database:
    """With `confined`, a query that runs for no workspace fails. Otherwise it sees them all.

    `lock_seconds` is the longest wait for another's lock, for a caller that has other things to look after.
    """

    def __init__(
        self,
        url: str,
        *,
        confined: bool = False,
        lock_seconds: float | None = None,
        idle_seconds: float = _IDLE_TRANSACTION_SECONDS,
    ) -> None:
        self.url = _parse(url)
        self.is_sqlite = self.url.drivername == "sqlite"
        self._always_confined = confined
        self._options: dict[str, Any]
        if self.is_sqlite:
            self._options = {"timeout": lock_seconds or _SQLITE_LOCK_SECONDS, "check_same_thread": False}
            self._begin = "BEGIN IMMEDIATE"
        else:
            self._options = {name: value for name, value in _POSTGRES_OPTIONS.items() if name not in self.url.query}
            # In each transaction, since behind a pooler the next may run in another session. It is one round trip.
            limits = {"idle_in_transaction_session_timeout": idle_seconds, "lock_timeout": lock_seconds}
            self._begin = "BEGIN" + "".join(
                f"; SET LOCAL {name} = {round(1000 * seconds)}" for name, seconds in limits.items() if seconds
            )
        # Two engines, as each keeps the SQL that it has compiled.
        self._whole, self._confined = self._new_engine(), workspaces.confine(self._new_engine())

    def _new_engine(self) -> Engine:
        engine = create_engine(
            self.url,
            connect_args=self._options,
            isolation_level="AUTOCOMMIT",
            pool_size=10,
            max_overflow=30 if self.is_sqlite else 10,
            pool_timeout=10,
            hide_parameters=True,
        )
        event.listen(engine, "handle_error", outages.recognise, retval=True)
        if self.is_sqlite:
            event.listen(engine, "connect", _set_up_sqlite)
        else:
            event.listen(engine, "connect", _check_encoding, insert=True)  # before SQLAlchemy reads any text
            event.listen(engine, "checkout", _replace_if_closed)
        return engine

    def __str__(self) -> str:
        return str(self.file or self.url.set(query={}).render_as_string(hide_password=True))

    @property
    def file(self) -> Path | None:
        return Path(self.url.database or "") if self.is_sqlite else None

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
            session.connection().exec_driver_sql(self._begin)
            yield session

    def check_writable(self, size: int = 0) -> None:
        """Raise `StoreDown` if it is known that `size` bytes cannot be written. It waits for no writer."""
        with self.read() as session:
            ask = session.connection().exec_driver_sql
            if self.file is None:
                ask("UPDATE jobs SET status = status WHERE false")
                return
            reusable = ask("PRAGMA freelist_count").scalar_one() * ask("PRAGMA page_size").scalar_one()
        if not os.access(self.file, os.W_OK):
            cause = Cause.READ_ONLY if self.file.exists() else Cause.UNREACHABLE
            raise StoreDown.because(cause, OSError(f"{self.file} cannot be written"))
        if (free := shutil.disk_usage(self.file).free) < _RESERVE_BYTES + max(size - reusable, 0):
            raise StoreDown.because(Cause.FULL, OSError(f"The disk of {self.file} has {free:,} bytes free"))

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


def _set_up_sqlite(connection: Any, _record: Any) -> None:
    for statement in _SQLITE_SETUP:
        connection.execute(statement)


def _check_encoding(connection: Any, _record: Any) -> None:
    """From SQL_ASCII the driver gives bytes in place of text."""
    if connection.info.parameter_status("client_encoding") == "SQL_ASCII":
        connection.close()
        raise SetupError(
            "The database's encoding is SQL_ASCII, and tailcap needs UTF8. "
            "Make one with `CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0`."
        )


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
