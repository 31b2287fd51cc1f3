"""/v1/models"""

from fastapi import APIRouter, Response
from sqlalchemy.orm import Session

from tailcap.checks import check_model
from tailcap.schema.models import FactorModel
from tailcap_app.http.bodies import JsonRoute
from tailcap_app.http.context import Service
from tailcap_app.http.idempotency import Answer, Once
from tailcap_app.http.paging import PageQuery
from tailcap_app.models.checks import check_factor_count
from tailcap_app.models.schemas import Model, NewModel
from tailcap_app.schemas import Page
from tailcap_app.store import resources
from tailcap_app.store.tables import ModelRow, new_id

router = APIRouter(prefix="/v1/models", tags=["models"], route_class=JsonRoute)


@router.post("", status_code=201, response_model=Model)
def create_model(new: NewModel, post: Once, service: Service) -> Response:
    """Keep a model, for jobs to name by `model_id`."""
    if isinstance(new.model, FactorModel) and new.model.factors:
        check_factor_count(len(new.model.factors.names), service.settings)
    check_model(new.model)

    def create(session: Session) -> Answer:
        spec = new.model.model_dump(mode="json")
        row = ModelRow(id=new_id("model"), created_by=post.caller, name=new.name or new.model.type, model=spec)
        resources.create(session, row, post.caller)
        return Answer(201, Model.model_validate(row), f"{router.prefix}/{row.id}")

    return post.commit(create)


@router.get("")
def list_models(paging: PageQuery, service: Service) -> Page[Model]:
    """Newest first."""
    return paging.of_rows(service.database, ModelRow, Model.model_validate)


@router.get("/{model_id}")
def get_model(model_id: str, service: Service) -> Model:
    with service.database.read() as session:
        return Model.model_validate(resources.get(session, ModelRow, model_id))
