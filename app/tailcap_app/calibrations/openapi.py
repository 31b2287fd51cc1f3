"""A history in the OpenAPI document. Its route reads the body itself, so FastAPI cannot describe it."""

from typing import Any

from tailcap_app.calibrations.schemas import HistoryOptions
from tailcap_app.http.bodies import JSON_OPTIONS
from tailcap_app.http.openapi import FILE, Schema

EXAMPLE_COUNTS = [
    {"period": 2021 + year, "rating": "B", "obligors": 800, "defaults": defaults}
    for year, defaults in enumerate((21, 48, 30, 17, 66))
]
EXAMPLE_RETURNS = [
    {"date": f"2025-0{month}-28", "Energy": energy, "Retail": retail}
    for month, (energy, retail) in enumerate(((0.02, 0.01), (-0.04, -0.01), (0.01, -0.02), (0.05, 0.03), (0, 0.01)), 1)
]


def history_operation(shape: type[HistoryOptions], example: list[dict[str, Any]]) -> Schema:
    options = shape.model_json_schema()["properties"]
    in_query = options | {name: {"type": "string", "description": "As JSON text."} for name in (*JSON_OPTIONS, "where")}
    rows = {"type": "array", "items": {"type": "object"}, "description": "An object for each row."}
    lines = [list(example[0]), *(list(row.values()) for row in example)]
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": "\n".join(",".join(map(str, line)) for line in lines)},
        "application/octet-stream": {"schema": FILE},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": FILE}, "required": ["file"]}},
        "application/json": {
            "schema": {"type": "object", "properties": {"rows": rows, **options}, "required": ["rows"]},
            "example": {"rows": example},
        },
    }
    parameters = [{"name": name, "in": "query", "schema": schema} for name, schema in in_query.items()]
    return {"parameters": parameters, "requestBody": {"required": True, "content": content}}
