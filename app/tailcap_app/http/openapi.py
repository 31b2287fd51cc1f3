"""The parts of the OpenAPI document that FastAPI cannot work out from the routes."""

from typing import Any

from tailcap_app.http.access import needs_key
from tailcap_app.problems import MEDIA_TYPE

Schema = dict[str, Any]

_MEANINGS = {
    400: "The request is not valid HTTP, or its URL or headers are too long.",
    401: "The API key is missing, unknown or revoked.",
    403: "A reader's key cannot write; without any key, a foreign address, Host or Origin.",
    404: "There is no such resource.",
    409: "The resource is not in a state that allows this.",
    413: "The body is past a limit.",
    422: "The input has faults, listed under `errors`.",
    429: "The caller has too many unfinished jobs.",
    503: "A part of the service is down. Try again after `Retry-After` seconds.",
}
FILE = {"type": "string", "format": "binary"}


def problems(*statuses: int) -> dict[int | str, Schema]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def downloads(*media_types: str) -> dict[int | str, Schema]:
    return {200: {"content": {media_type.partition(";")[0]: {"schema": FILE} for media_type in media_types}}}


def completed(document: Schema) -> Schema:
    """Add the key, and the problems that the access check and the store can cause on any route."""
    components = document["components"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer", "description": "An API key."}}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            statuses = [400, 401, 403, 503] if needs_key(path) else [400, 403]
            statuses += [404] * ("{" in path) + [413] * (method == "post") + [422] * ("parameters" in operation)
            operation["responses"] |= {str(status): answer for status, answer in problems(*statuses).items()}
            if needs_key(path):
                operation["security"] = [{"key": []}]
    return document
