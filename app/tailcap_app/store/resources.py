"""What all stored resources share: finding one, paging through them, and the audit log of their changes."""

import logging
from collections.abc import Sequence
from typing import TypeVar

from sqlalchemy import ColumnElement, event, select
from sqlalchemy.orm import Session
from sqlalchemy.sql.base import ExecutableOption

from tailcap.errors import InputError
from tailcap_app import logs
from tailcap_app.problems import Refusal
from tailcap_app.store.tables import ID, AuditRow, Resource, new_id

Row = TypeVar("Row", bound=Resource)

# Actors that are not API keys.
LOCAL = "local"
SERVICE = "service"
COMMAND_LINE = "command line"

log = logging.getLogger("tailcap.audit")


def find(session: Session, table: type[Row], id: str, *, lock: bool = False) -> Row | None:
    return session.get(table, id, with_for_update=lock or None) if ID.fullmatch(id) else None


def get(session: Session, table: type[Row], id: str, *, lock: bool = False) -> Row:
    """The resource that a path names."""
    if row := find(session, table, id, lock=lock):
        return row
    raise missing(table, id)


def missing(table: type[Resource], id: str) -> Refusal:
    return Refusal(404, f"There is no {table.noun} {id!r}.")


def referred_to(session: Session, table: type[Row], id: str, *, lock: bool = False, pointer: str = "") -> Row:
    """The resource that a request names at `pointer`, by default in its `..._id` field."""
    if row := find(session, table, id, lock=lock):
        return row
    raise InputError.at(pointer or f"/{table.noun}_id", f"There is no {table.noun} {id!r}.")


def page(
    session: Session,
    table: type[Row],
    size: int,
    token: str | None,
    *filters: ColumnElement[bool],
    loading: Sequence[ExecutableOption] = (),
) -> tuple[Sequence[Row], str | None]:
    """Rows, newest first, and the token of the next page. Rows that come or go meanwhile move no other row."""
    if token and not ID.fullmatch(token):
        raise bad_page_token()
    after = [table.id < token] if token else []
    wanted = select(table).options(*loading).where(*filters, *after)
    rows = session.scalars(wanted.order_by(table.id.desc()).limit(size + 1)).all()
    return rows[:size], rows[size - 1].id if len(rows) > size else None


def bad_page_token() -> InputError:
    return InputError.at("/page_token", "page_token is not the next_page_token of an earlier page of this list.")


def create(session: Session, row: Row, actor: str) -> Row:
    session.add(row)
    session.flush()
    audit(session, actor, f"{row.noun}.created", row.id, row.workspace)
    return row


def remove(session: Session, row: Resource, actor: str) -> None:
    session.delete(row)
    audit(session, actor, f"{row.noun}.deleted", row.id, row.workspace)


def audit(session: Session, actor: str, action: str, subject: str, workspace: str) -> None:
    """Record a change in the transaction that makes it."""
    entry = {"actor": actor, "action": action, "subject": subject, "request_id": logs.request_id()}
    session.add(AuditRow(id=new_id("log"), workspace=workspace, **entry))
    noun = action.partition(".")[0].replace("webhook", "job")  # a webhook's entries are filed under its job
    extra = {"actor": actor, f"{noun}_id": subject}
    event.listen(session, "after_commit", lambda _: log.info(action, extra=extra), once=True)
