"""API keys. Only their hashes are stored; a key has 256 random bits, so a slow hash would add nothing."""

import hashlib
import secrets
from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from tailcap_app.problems import SetupError
from tailcap_app.store import resources, workspaces
from tailcap_app.store.database import take_turn
from tailcap_app.store.tables import KeyRow, now

ENVIRONMENT = "environment"  # the name of the key in TAILCAP_API_KEY


class Role(StrEnum):
    READER = "reader"
    WRITER = "writer"


class Identity(NamedTuple):
    """Who calls, by a key or a token."""

    name: str
    role: Role
    workspace: str


def digest(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def create(session: Session, name: str, role: Role, workspace: str = workspaces.DEFAULT) -> str:
    """Make a key and return it. It cannot be recovered later."""
    for what, given in (("key", name), ("workspace", workspace)):
        if not workspaces.NAME.fullmatch(given):
            raise SetupError(
                f"A {what}'s name has up to 64 letters, digits, spaces and . _ @ -, and starts with no sign."
            )
    if name in (ENVIRONMENT, resources.LOCAL, resources.SERVICE, resources.COMMAND_LINE):
        raise SetupError(f"The name {name!r} has a meaning of its own in the audit log. Choose another.")
    take_turn(session, "keys")
    if session.get(KeyRow, name):
        raise SetupError(f"There is a key named {name!r} already. A name is never reused, as the audit log cites it.")
    key = f"tc_{secrets.token_urlsafe(32)}"
    session.add(KeyRow(name=name, role=role.value, workspace=workspace, sha256=digest(key)))
    resources.audit(session, resources.COMMAND_LINE, "key.created", name, workspace)
    return key


def revoke(session: Session, name: str) -> None:
    row = session.get(KeyRow, name, with_for_update=True)
    if row is None:
        raise SetupError("There is no key of that name. `tailcap keys list` shows the names.")
    if row.revoked_at is None:
        row.revoked_at = now()
        resources.audit(session, resources.COMMAND_LINE, "key.revoked", name, row.workspace)


def all_keys(session: Session) -> Sequence[KeyRow]:
    return session.scalars(select(KeyRow).order_by(KeyRow.created_at)).all()


def any_exists(session: Session) -> bool:
    """Revoked keys count: revoking the last key must not open the service."""
    return session.scalar(select(KeyRow.name).limit(1)) is not None


def holders(session: Session, digests: Collection[str]) -> dict[str, Identity]:
    """By digest, the holder of each of these keys that is valid."""
    rows = session.scalars(select(KeyRow).where(KeyRow.sha256.in_(digests), KeyRow.revoked_at.is_(None)))
    return {row.sha256: Identity(row.name, Role(row.role), row.workspace) for row in rows}
