"""Workspaces: each business unit sees only its own rows.

No query names a workspace. Inside `with inside(name)` a `Database` writes its SQL with a compiler that puts that
workspace's rows in the place of each table, in joins, subqueries, updates and deletes too. So a route cannot forget.
"""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, NoReturn

from sqlalchemy import (
    ColumnElement,
    Delete,
    Engine,
    Table,
    Text,
    Update,
    bindparam,
    column,
    exists,
    literal_column,
    table,
)
from sqlalchemy.sql.compiler import SQLCompiler

DEFAULT = "default"
NAME = re.compile(r"\w[\w .@-]{0,63}")
SHARED = "shared by all workspaces"  # in the `info` of a table

_EVERYWHERE = "*"
_current: ContextVar[str | None] = ContextVar("workspace", default=None)


class Unconfined(RuntimeError):
    """A query could have reached beyond one workspace. It is a mistake in the code."""


@contextmanager
def inside(name: str) -> Iterator[None]:
    token = _current.set(name)
    try:
        yield
    finally:
        _current.reset(token)


def everywhere() -> AbstractContextManager[None]:
    """For what the API must know of the whole store, such as its health."""
    return inside(_EVERYWHERE)


def applies(unless_told: bool) -> bool:
    """Whether queries are confined here. `unless_told` is the answer outside both `inside` and `everywhere`."""
    name = _current.get()
    return unless_told if name is None else name != _EVERYWHERE


def current() -> str:
    name = _current.get()
    if name is None or name == _EVERYWHERE:
        raise Unconfined("This query runs for no workspace.")
    return name


def for_new_rows() -> str:
    return current() if applies(unless_told=False) else DEFAULT


def confine(engine: Engine) -> Engine:
    """Hold all of an engine's statements to the workspace that is current when they run."""
    compiler = engine.dialect.statement_compiler
    engine.dialect.statement_compiler = type(f"Confined{compiler.__name__}", (_Confining, compiler), {})
    return engine


# Read at each execution, so one compiled statement serves every workspace.
_WORKSPACE = bindparam("current_workspace", callable_=current, type_=Text)
_OWNER = table("jobs", column("id"), column("workspace")).alias("owning_job")


def _own_rows(source: Any) -> ColumnElement[bool] | None:
    if not isinstance(source, Table) or source.info.get(SHARED):
        return None
    if "workspace" in source.c:
        own: ColumnElement[bool] = source.c.workspace == _WORKSPACE
        return own
    if "job_id" in source.c:
        job_id = literal_column(f"{source.name}.job_id", Text)  # as a name, or the subquery would read the table anew
        return exists().where(_OWNER.c.id == job_id, _OWNER.c.workspace == _WORKSPACE)
    raise Unconfined(f"The table {source.name} belongs to neither a workspace nor a job.")


class _Confining(SQLCompiler):
    def visit_table(self, table: Any, *arguments: Any, **how: Any) -> str:
        name: str = super().visit_table(table, *arguments, **how)  # type: ignore[no-untyped-call]
        if not how.get("asfrom") or how.get("iscrud") or (own := _own_rows(table)) is None:
            return name
        rows = f"(SELECT * FROM {name} WHERE {self.process(own)})"
        alias = how.get("enclosing_alias")
        return rows if alias is not None and alias.element is table else f"{rows} AS {name}"

    def visit_update(self, update_stmt: Update, *arguments: Any, **how: Any) -> str:
        own = _own_rows(update_stmt.table)
        return super().visit_update(update_stmt if own is None else update_stmt.where(own), *arguments, **how)

    def visit_delete(self, delete_stmt: Delete, *arguments: Any, **how: Any) -> Any:
        own = _own_rows(delete_stmt.table)
        confined = delete_stmt if own is None else delete_stmt.where(own)
        return super().visit_delete(confined, *arguments, **how)  # type: ignore[no-untyped-call]

    def visit_textclause(self, *_: Any, **__: Any) -> NoReturn:
        raise Unconfined("SQL that is given as text cannot be held to a workspace.")
