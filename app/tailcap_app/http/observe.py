"""The outermost middleware: it gives each request an id, a log line and a count, and answers for any crash."""

import logging
import re
import secrets
import time

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tailcap_app import logs
from tailcap_app.http.access import needs_key
from tailcap_app.http.errors import answer_to
from tailcap_app.http.prefix import route_path
from tailcap_app.http.timing import observe_request

_PLAIN_ID = re.compile(r"[\w.:-]{1,100}", re.ASCII)
_PROBES = ("/healthz", "/readyz", "/metrics")

log = logging.getLogger("tailcap.requests")


class Observe:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, began, status = Request(scope), time.perf_counter(), 0
        given = request.headers.get("x-request-id", "")
        request_id = given if _PLAIN_ID.fullmatch(given) else f"req_{secrets.token_hex(8)}"

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers["X-Request-ID"] = request_id
                headers.setdefault("X-Content-Type-Options", "nosniff")
                if needs_key(route_path(scope)):
                    headers.setdefault("Cache-Control", "no-store")
            await send(message)

        with logs.about(request_id=request_id):
            try:
                await self._app(scope, receive, stamped)
            except Exception as error:
                answer = answer_to(error, request)
                if not status:
                    await answer(scope, receive, stamped)
            finally:
                _record(request, status, time.perf_counter() - began)
        return None


def _record(request: Request, status: int, seconds: float) -> None:
    """Neither the query nor any header is logged, since either may hold a secret."""
    path = route_path(request.scope)
    observe_request(request.method, getattr(request.scope.get("route"), "path", None), status, seconds)
    fields = {"method": request.method, "path": path, "status": status, "ms": round(1000 * seconds, 1)}
    state = request.scope.get("state", {})
    known = {
        "caller": state.get("caller"),
        "workspace": state.get("workspace"),
        "job_id": request.path_params.get("job_id"),
    }
    level = logging.DEBUG if path in _PROBES else logging.INFO
    log.log(level, "request", extra=fields | {name: value for name, value in known.items() if value})
