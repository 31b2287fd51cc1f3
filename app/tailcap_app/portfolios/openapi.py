"""An upload in the OpenAPI document. Its route reads the body itself, so FastAPI cannot describe it."""

from tailcap_app.http.bodies import JSON_OPTIONS
from tailcap_app.http.openapi import FILE, Schema
from tailcap_app.portfolios.ingest import UploadOptions

_EXAMPLE_POSITIONS = [
    {"id": "L1", "ead": 1_000_000, "pd": 0.01, "lgd": 0.45, "r2": 0.2, "sector": "Retail"},
    {"id": "L2", "ead": 2_500_000, "pd": 0.004, "lgd": 0.35, "r2": 0.25, "sector": "Energy"},
]


def upload_operation() -> Schema:
    """The query and the three kinds of body of an upload."""
    options = UploadOptions.model_json_schema()["properties"]
    as_text = options | {
        name: {"type": "string", "description": f"{options[name].get('description', '')} As JSON text.".strip()}
        for name in (*JSON_OPTIONS, "where")
    }
    positions = {"type": "array", "items": {"type": "object"}, "description": "An object for each position."}
    csv = "\n".join(",".join(map(str, row)) for row in [_EXAMPLE_POSITIONS[0], *map(dict.values, _EXAMPLE_POSITIONS)])
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": csv},
        "application/octet-stream": {"schema": FILE},
        "multipart/form-data": {"schema": _object("file", FILE, as_text)},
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
