"""Who may do what. It is decided before routing, and before a byte of the body is read."""

import hmac
import re
from ipaddress import ip_address

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from tailcap_app.http.context import Context
from tailcap_app.http.errors import EXPECTED, answer_to
from tailcap_app.problems import Refusal
from tailcap_app.store import keys, resources

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9.-]+))(?::\d{1,5})?")


def needs_key(path: str) -> bool:
    """All data lies under these. The rest is health and pages that hold none."""
    return path.startswith(("/v1", "/metrics"))


class Access:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._database, self._settings = app, context.database, context.settings
        key = context.settings.api_key
        self._environment_digest = keys.digest(key.get_secret_value()) if key else None
        self._locked = key is not None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            request = Request(scope)
            try:
                if needs_key(scope["path"]):
                    request.state.caller = await run_in_threadpool(self._admit, request)
                elif not self._locked and self._foreign_part(request):
                    await run_in_threadpool(self._needs_keys, request)
            except EXPECTED as error:
                return await answer_to(error, request)(scope, receive, send)
        return await self._app(scope, receive, send)

    def _admit(self, request: Request) -> str:
        """The caller's name."""
        if not self._needs_keys(request):
            return resources.LOCAL
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        key = key.strip()
        if scheme.lower() != "bearer" or not key:
            raise _unauthorised("This service needs an API key. Send it as `Authorization: Bearer KEY`.")
        if self._environment_digest and hmac.compare_digest(keys.digest(key), self._environment_digest):
            return keys.ENVIRONMENT
        with self._database.read() as session:
            holder = keys.holder_of(session, key)
        if holder is None:
            raise _unauthorised("This API key is unknown or was revoked.")
        if holder.role != keys.Role.WRITER and request.method not in ("GET", "HEAD"):
            raise Refusal(403, f"The key {holder.name!r} is a reader's. This needs a writer's.")
        return holder.name

    def _needs_keys(self, request: Request) -> bool:
        """Whether any key exists. While none does, a request from elsewhere is refused."""
        if not self._locked:
            with self._database.read() as session:
                if keys.any_exists(session):
                    self._locked = True  # for good: keys are revoked, never deleted
                elif part := self._foreign_part(request):
                    raise Refusal(403, f"Without an API key this service answers only its own machine, and {part}.")
        return self._locked

    def _foreign_part(self, request: Request) -> str | None:
        """A foreign Host is how DNS rebinding shows, and a foreign Origin is another site's page in the browser."""
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        if not (request.client and _is_loopback(request.client.host)):
            return "this request came from another"
        if not ((match := _HOST.fullmatch(host)) and _is_loopback(match["v6"] or match["name"])):
            return "the Host header names another"
        if origin is not None and origin.lower() != f"http://{host}" and origin not in self._settings.cors_origins:
            return "the Origin header names another site"
        return None


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False


def _unauthorised(detail: str) -> Refusal:
    return Refusal(401, detail, headers={"WWW-Authenticate": "Bearer"})
