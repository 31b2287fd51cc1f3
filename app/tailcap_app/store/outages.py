"""Tells a store that cannot serve just now, which is worth waiting for, from a mistake in our SQL, which is not.

The drivers' classes do not: SQLite raises OperationalError for a syntax error, and PostgreSQL InternalError when it is
read-only.
"""

import sqlite3
from enum import Enum

from sqlalchemy import exc
from sqlalchemy.engine import ExceptionContext


class Cause(Enum):
    """In words that any caller may see."""

    UNREACHABLE = "The database cannot be reached."
    BUSY = "The database is too busy to answer."
    READ_ONLY = "The database is read-only."
    FULL = "The database's disk is full."
    FAILING = "The database cannot read or write its disk, which may be full."


_BY_SQLITE_CODE = {
    sqlite3.SQLITE_BUSY: Cause.BUSY,
    sqlite3.SQLITE_LOCKED: Cause.BUSY,
    sqlite3.SQLITE_PROTOCOL: Cause.BUSY,
    sqlite3.SQLITE_READONLY: Cause.READ_ONLY,
    sqlite3.SQLITE_FULL: Cause.FULL,
    sqlite3.SQLITE_IOERR: Cause.FAILING,
    sqlite3.SQLITE_CANTOPEN: Cause.UNREACHABLE,
}
# By whole SQLSTATE, or else by its class.
_BY_SQLSTATE = {
    "08": Cause.UNREACHABLE,
    "25006": Cause.READ_ONLY,
    "25P03": Cause.UNREACHABLE,  # it ended a transaction that was idle for too long
    "28": Cause.UNREACHABLE,
    "40": Cause.BUSY,
    "53": Cause.BUSY,
    "53100": Cause.FULL,
    "55P03": Cause.BUSY,
    "57": Cause.UNREACHABLE,
    "57014": Cause.BUSY,  # a statement timeout
    "58": Cause.FAILING,
}


class StoreDown(exc.OperationalError):
    cause = Cause.UNREACHABLE

    @classmethod
    def because(cls, cause: Cause, original: BaseException) -> "StoreDown":
        error = cls(None, None, original)
        error.cause = cause
        return error


OUTAGE = (StoreDown, exc.TimeoutError)  # the second is the pool's


def cause_of(error: Exception) -> Cause:
    return error.cause if isinstance(error, StoreDown) else Cause.BUSY


def recognise(context: ExceptionContext) -> StoreDown | None:
    """An engine's `handle_error` listener."""
    original = context.original_exception
    if isinstance(original, sqlite3.Error):
        cause = _BY_SQLITE_CODE.get(getattr(original, "sqlite_errorcode", 0) & 0xFF)
    elif state := getattr(original, "sqlstate", None):
        cause = _BY_SQLSTATE.get(state) or _BY_SQLSTATE.get(state[:2])
    else:  # the server has not said anything
        wrapped = context.sqlalchemy_exception
        is_lost = isinstance(wrapped, exc.OperationalError) or (wrapped and context.is_disconnect)
        cause = Cause.UNREACHABLE if is_lost else None
    if cause is Cause.READ_ONLY:
        context.is_disconnect = True  # after a failover, only a new connection finds the new primary
    return cause and StoreDown.because(cause, original)
