"""Idempotency-Key. The answer is stored in the transaction that makes the change, so neither exists alone."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Header, Request, Response
from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from tailcap_app.http.context import Caller, Service
from tailcap_app.http.prefix import route_path
from tailcap_app.problems import Refusal
from tailcap_app.store import workspaces
from tailcap_app.store.database import Database, take_turn
from tailcap_app.store.tables import AnswerRow


@dataclass(frozen=True)
class Answer:
    status: int
    body: BaseModel
    location: str | None = None


@dataclass
class Post:
    """A POST, which is carried out only once if it has a key."""

    database: Database
    caller: str
    key: str | None
    request: Request

    def replay(self) -> Response | None:
        """The first answer, if this is a repeat. Routes ask before they do any costly work."""
        if self.key is None:
            return None
        with self.database.read() as session:
            return self._earlier(session)

    def commit(self, change: Callable[[Session], Answer]) -> Response:
        with self.database.write() as session:
            if self.key is not None:
                take_turn(session, f"answer {workspaces.current()} {self.caller} {self.key}")
                if earlier := self._earlier(session):
                    return earlier
            answer = change(session)
            row = AnswerRow(status=answer.status, location=answer.location, body=answer.body.model_dump_json())
            if self.key is not None:
                row.caller, row.key, row.fingerprint = self.caller, self.key, self._fingerprint()
                session.add(row)
        return _response(row)

    def _earlier(self, session: Session) -> Response | None:
        row = session.scalar(select(AnswerRow).filter_by(caller=self.caller, key=self.key))
        if row is None:
            return None
        if row.fingerprint != self._fingerprint():
            detail = "This Idempotency-Key was used for another route, query or body. Use a new key."
            raise Refusal(422, detail, "idempotency-key-reused")
        response = _response(row)
        response.headers["Idempotent-Replayed"] = "true"
        return response

    def _fingerprint(self) -> str:
        request = self.request
        parts = [
            route_path(request.scope),
            sorted(request.query_params.multi_items()),
            getattr(request.state, "body_digest", ""),
        ]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _response(row: AnswerRow) -> Response:
    return Response(row.body, row.status, {"Location": row.location} if row.location else None, "application/json")


async def _post(
    request: Request,
    service: Service,
    caller: Caller,
    key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", min_length=1, max_length=255, description="A repeat gets the first answer."),
    ] = None,
) -> Post:
    return Post(service.database, caller, key, request)


Once = Annotated[Post, Depends(_post)]
