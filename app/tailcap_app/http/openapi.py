"""The parts of the OpenAPI document that FastAPI cannot work out from the routes."""

import json
from collections.abc import Iterator
from typing import Any

from tailcap_app.http.access import needs_key
from tailcap_app.problems import MEDIA_TYPE

Schema = dict[str, Any]

_MEANINGS = {
    400: "The request is not valid HTTP, or its URL or headers are too long.",
    401: "The key or token is missing, unknown, revoked or expired.",
    403: "A reader's key cannot write; without any key, a foreign address, Host or Origin.",
    404: "There is no such resource.",
    409: "The resource is not in a state that allows this.",
    413: "The body is past a limit.",
    422: "The input has faults, listed under `errors`.",
    429: "The caller's workspace has too many unfinished jobs.",
    503: "A part of the service is down. Try again after `Retry-After` seconds.",
}
_BYTES = "application/octet-stream"
FILE = {"type": "string", "format": "binary"}


def problems(*statuses: int) -> dict[int | str, Schema]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def downloads(*media_types: str) -> dict[int | str, Schema]:
    """Generated clients read every answer as the first type that they know, so plain bytes come first."""
    content = {media_type.partition(";")[0]: {"schema": FILE} for media_type in (_BYTES, *media_types)}
    return {200: {"content": content}}


def completed(document: Schema) -> Schema:
    """Add the key, and the problems that the access check and the store can cause on any route."""
    components = document["components"]
    components["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "An API key, or a token of the identity provider."}
    }
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            statuses = [400, 401, 403, 503] if needs_key(path) else [400, 403]
            statuses += [404] * ("{" in path) + [413] * (method == "post") + [422] * ("parameters" in operation)
            operation["responses"] |= {str(status): answer for status, answer in problems(*statuses).items()}
            if needs_key(path):
                operation["security"] = [{"key": []}]
    _move_defaults(document)
    return document


def _move_defaults(document: Schema) -> None:
    """Put a default in the description and in `x-default` where generators would trip on it.

    openapi-python-client drops a schema in which a default is an object, and openapi-typescript makes a caller give
    every field that has any. A constant keeps its default, by which a client says which of a union it means.
    """
    schemas = document["components"]["schemas"]
    bodies = [operation.get("requestBody") for item in document["paths"].values() for operation in item.values()]
    sent = _named_by(bodies, schemas)
    for name, schema in schemas.items():
        for field in schema.get("properties", {}).values():
            if "default" in field and "const" not in field and (name in sent or isinstance(field["default"], dict)):
                field["x-default"] = default = field.pop("default")
                field["description"] = f"{field.get('description', '')} Default: `{json.dumps(default)}`.".strip()


def _named_by(start: Any, schemas: Schema) -> set[str]:
    """The schemas that this refers to, directly or not."""
    found, pending = set(), list(_references(start))
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _references(schemas.get(name))
    return found


def _references(node: Any) -> Iterator[str]:
    if isinstance(node, dict) and isinstance(node.get("$ref"), str):
        yield node["$ref"].rpartition("/")[2]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _references(child)
