"""The parts of the OpenAPI document that FastAPI cannot work out from the routes."""

from typing import Any

from app.http.access import needs_key
from app.http.bodies import JSON_OPTIONS
from app.ingest import UploadOptions
from app.problems import MEDIA_TYPE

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
_FILE = {"type": "string", "format": "binary"}
_EXAMPLE_POSITIONS = [
    {"id": "L1", "ead": 1_000_000, "pd": 0.01, "lgd": 0.45, "r2": 0.2, "sector": "Retail"},
    {"id": "L2", "ead": 2_500_000, "pd": 0.004, "lgd": 0.35, "r2": 0.25, "sector": "Energy"},
]


def problems(*statuses: int) -> dict[int | str, Schema]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def downloads(*media_types: str) -> dict[int | str, Schema]:
    return {200: {"content": {media_type.partition(";")[0]: {"schema": _FILE} for media_type in media_types}}}


def upload_operation() -> Schema:
    """The query and the three kinds of body of an upload."""
    options = UploadOptions.model_json_schema()["properties"]
    as_text = options | {
        name: {"type": "string", "description": f"{options[name].get('description', '')} As JSON text.".strip()}
        for name in JSON_OPTIONS
    }
    positions = {"type": "array", "items": {"type": "object"}, "description": "An object for each position."}
    csv = "\n".join(",".join(map(str, row)) for row in [_EXAMPLE_POSITIONS[0], *map(dict.values, _EXAMPLE_POSITIONS)])
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": csv},
        "application/octet-stream": {"schema": _FILE},
        "multipart/form-data": {"schema": _object("file", _FILE, as_text)},
        "application/json": {
            "schema": _object("positions", positions, options),
            "example": {"positions": _EXAMPLE_POSITIONS},
        },
    }
    return {
        "parameters": [{"name": name, "in": "query", "schema": schema} for name, schema in as_text.items()],
        "requestBody": {"required": True, "content": content},
    }


def _object(required: str, schema: Schema, others: Schema) -> Schema:
    properties = {required: schema, **others}
    return {"type": "object", "properties": properties, "required": [required], "additionalProperties": False}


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
