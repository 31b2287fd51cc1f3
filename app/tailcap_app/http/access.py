"""Who may do what, and in which workspace. It is decided before routing, and before a byte of the body is read."""

import hmac
import re

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from tailcap_app.http.batches import Batches
from tailcap_app.http.context import Context
from tailcap_app.http.errors import EXPECTED, answer_to
from tailcap_app.http.prefix import route_path
from tailcap_app.problems import Refusal, unauthorised
from tailcap_app.settings import is_loopback
from tailcap_app.store import keys, resources, workspaces
from tailcap_app.store.keys import Identity, Role

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9.-]+))(?::\d{1,5})?")
_QUOTES = re.compile(r"/v1/jobs/[^/]+/quotes")


def needs_key(path: str) -> bool:
    """All data lies under these. The rest is health and pages that hold none."""
    return path.startswith(("/v1", "/metrics"))


def _only_reads(request: Request) -> bool:
    is_quote = request.method == "POST" and _QUOTES.fullmatch(route_path(request.scope))
    return request.method in ("GET", "HEAD") or bool(is_quote)


class Access:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._database, self._settings, self._lock = app, context.database, context.settings, context.lock
        key = context.settings.api_key
        self._environment_digest = keys.digest(key.get_secret_value()) if key else None
        self._holders = Batches(self._read_holders)
        self._tokens = None
        if issuer := context.settings.oidc_issuer:
            from tailcap_app.http.tokens import Tokens  # its libraries are slow to load

            self._tokens = Tokens(issuer, context.settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request = Request(scope)
        try:
            await self._refuse_strangers_while_open(request)
            caller = await self._admit(request) if needs_key(route_path(scope)) else None
        except EXPECTED as error:
            return await answer_to(error, request)(scope, receive, send)
        if caller is None:
            return await self._app(scope, receive, send)
        request.state.caller, request.state.workspace = caller.name, caller.workspace
        with workspaces.inside(caller.workspace):
            return await self._app(scope, receive, send)

    async def _refuse_strangers_while_open(self, request: Request) -> None:
        if not self._lock.known_closed and (part := self._foreign_part(request)) and not await self._lock.is_closed():
            raise Refusal(403, f"Without an API key this service is only for its own machine, and {part}.")

    async def _admit(self, request: Request) -> Identity:
        if not await self._lock.is_closed():
            return Identity(resources.LOCAL, Role.WRITER, workspaces.DEFAULT)
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not key.strip():
            raise unauthorised("This service needs an API key. Send it as `Authorization: Bearer KEY`.")
        caller = await self._holder(key.strip())
        if caller.role != Role.WRITER and not _only_reads(request):
            raise Refusal(403, f"The key {caller.name!r} is a reader's. This needs a writer's.")
        return caller

    async def _holder(self, key: str) -> Identity:
        digest = keys.digest(key)
        if self._environment_digest and hmac.compare_digest(digest, self._environment_digest):
            return Identity(keys.ENVIRONMENT, Role.WRITER, workspaces.DEFAULT)
        if self._tokens and "." in key:  # no stored key has a dot
            return await self._tokens.holder(key)
        if holder := await self._holders.get(digest):
            return holder
        raise unauthorised("This API key is unknown or was revoked.")

    def _read_holders(self, digests: list[str]) -> dict[str, Identity]:
        with self._database.read() as session:
            return keys.holders(session, digests)

    def _foreign_part(self, request: Request) -> str | None:
        """A foreign Host is how DNS rebinding shows, and a foreign Origin is another site's page in the browser."""
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        if not (request.client and is_loopback(request.client.host)):
            return "this request came from another"
        if not ((match := _HOST.fullmatch(host)) and is_loopback(match["v6"] or match["name"])):
            return "the Host header names another"
        if origin is not None and origin.lower() != f"http://{host}" and origin not in self._settings.cors_origins:
            return "the Origin header names another site"
        return None
