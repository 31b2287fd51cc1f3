"""Turns every exception into a problem document."""

import errno
import logging
import tempfile
from collections.abc import Mapping
from typing import Any

from fastapi.exceptions import RequestValidationError
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from tailcap.errors import InputError
from tailcap_app import logs
from tailcap_app.http.prefix import route_path
from tailcap_app.problems import MEDIA_TYPE, Problem, Refusal, input_problem, invalid, problem
from tailcap_app.store.database import OUTAGE, explain
from tailcap_app.store.outages import cause_of

# Answered inside the router. Anything else travels out to the middleware that observes each request.
EXPECTED = (Refusal, InputError, RequestValidationError, HTTPException, ClientDisconnect, *OUTAGE)

log = logging.getLogger("tailcap.api")


async def handle(request: Request, error: Exception) -> Response:
    return answer_to(error, request)


def answer_to(error: Exception, request: Request) -> Response:
    document, headers = describe(error, request)
    return Response(document.model_dump_json(), document.status, headers, MEDIA_TYPE)


def describe(error: Exception, request: Request) -> tuple[Problem, Mapping[str, str]]:
    if isinstance(error, Refusal):
        return error.problem, error.headers
    if isinstance(error, InputError):
        return input_problem(error), {}
    if isinstance(error, RequestValidationError):
        return input_problem(_invalid_request(error)), {}
    if isinstance(error, HTTPException) and error.status_code == 405:
        return problem(405, f"This path does not take {request.method}."), {"Allow": _allowed_methods(request)}
    if isinstance(error, HTTPException):
        detail = f"There is nothing at {request.url.path}." if error.status_code == 404 else error.detail
        return problem(error.status_code, detail), error.headers or {}
    if isinstance(error, ClientDisconnect):
        return problem(400, "The connection closed before the whole body had come."), {}
    if isinstance(error, OUTAGE):
        log.warning("The store is down: %s", explain(error))
        return problem(503, f"{cause_of(error).value} Try again shortly.", "store-down"), {"Retry-After": "2"}
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        # The store's own errors came before, and the API writes no other files.
        log.error("The temporary folder %s is full: %s", tempfile.gettempdir(), error.strerror)
        detail = "The service's temporary folder (TMPDIR) has no room for this request. Nothing was stored."
        return problem(503, detail, "temporary-folder-full"), {"Retry-After": "30"}
    log.error("A request failed", exc_info=error)
    return problem(500, f"Something went wrong in the service. Its log has more under {logs.request_id()}."), {}


def _allowed_methods(request: Request) -> str:
    """Starlette names only those of the first route that has this path."""
    routes = iter_route_contexts(request.app.routes)
    same = [route for route in routes if route.methods and route.path_regex.match(route_path(request.scope))]
    return ", ".join(sorted({method for route in same for method in route.methods or ()})) or "GET, HEAD"


def _invalid_request(error: RequestValidationError) -> InputError:
    """A fault in the query or a header is pointed to by its name."""
    faults = [{**fault, "loc": fault["loc"][1:]} for fault in error.errors()]
    in_body = error.errors()[0]["loc"][0] == "body"
    document: Any = error.body if in_body else {fault["loc"][0]: None for fault in faults if fault["loc"]}
    return invalid(faults, document)
