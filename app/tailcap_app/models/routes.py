"""/v1/models"""

import io

from anyio import to_thread
from fastapi import APIRouter, Response
from sqlalchemy.orm import Session

from tailcap.checks import check_model
from tailcap.inputs.tables import read_model_table
from tailcap.portfolio import Limits
from tailcap_app.http.bodies import JsonRoute, ReceivedUpload
from tailcap_app.http.context import Service
from tailcap_app.http.idempotency import Answer, Once
from tailcap_app.http.openapi import FILE, Schema
from tailcap_app.http.paging import PageQuery
from tailcap_app.models.checks import check_model_size
from tailcap_app.models.schemas import Model, NewModel, TableFields, TableQuery
from tailcap_app.problems import validate
from tailcap_app.schemas import Page
from tailcap_app.settings import MIB
from tailcap_app.store import resources
from tailcap_app.store.tables import ModelRow, new_id

_MOST_TABLE_BYTES = 32 * MIB  # unzipped, a workbook with a matrix of 500 factors takes about 12

router = APIRouter(prefix="/v1/models", tags=["models"], route_class=JsonRoute)


@router.post("", status_code=201, response_model=Model)
def create_model(new: NewModel, post: Once, service: Service) -> Response:
    """Keep a model, for jobs to name by `model_id`."""
    check_model_size(new.model, service.settings)
    check_model(new.model)

    def create(session: Session) -> Answer:
        spec = new.model.model_dump(mode="json")
        row = ModelRow(id=new_id("model"), created_by=post.caller, name=new.name or new.model.type, model=spec)
        resources.create(session, row, post.caller)
        return Answer(201, Model.model_validate(row), f"{router.prefix}/{row.id}")

    return post.commit(create)


def _table_operation() -> Schema:
    """The route reads the body itself, so FastAPI cannot describe it."""
    options = TableQuery.model_json_schema()["properties"]
    form = {"type": "object", "properties": {"file": FILE}, "required": ["file"]}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": "rating,PD\nA,0.06%\nB,5.2%"},
        "application/octet-stream": {"schema": FILE},
        "multipart/form-data": {"schema": form},
    }
    parameters = [
        {"name": name, "in": "query", "schema": schema, "required": name == "kind"} for name, schema in options.items()
    ]
    return {"parameters": parameters, "requestBody": {"required": True, "content": content}}


@router.post("/tables", response_model=TableFields, openapi_extra=_table_operation())
async def read_table(upload: ReceivedUpload, post: Once, service: Service) -> Response:
    """Turn a matrix or a table, in CSV or xlsx as it is published, into fields of a model. Nothing is stored."""
    query = validate(TableQuery, upload.options)
    limits = Limits(
        max_factors=service.settings.max_factors, max_bytes=min(_MOST_TABLE_BYTES, service.settings.max_upload_bytes)
    )

    def read() -> Response:
        limits.check_bytes(upload.body.seek(0, io.SEEK_END))
        if post.key:
            post.request.state.body_digest = upload.digest()
        upload.body.seek(0)
        table = read_model_table(upload.body.read(), query.kind, query, limits)
        return post.commit(lambda _: Answer(200, TableFields(model=table.model, warnings=table.warnings)))

    return await to_thread.run_sync(read, limiter=service.exports)


@router.get("")
def list_models(paging: PageQuery, service: Service) -> Page[Model]:
    """Newest first."""
    return paging.of_rows(service.database, ModelRow, Model.model_validate)


@router.get("/{model_id}")
def get_model(model_id: str, service: Service) -> Model:
    with service.database.read() as session:
        return Model.model_validate(resources.get(session, ModelRow, model_id))
