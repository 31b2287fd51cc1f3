"""/v1/models"""

from fastapi import APIRouter, Response
from sqlalchemy.orm import Session

from app.context import Service
from app.http.bodies import JsonRoute
from app.http.idempotency import Answer, Once
from app.routes.paging import PageQuery
from app.schemas import Model, NewModel, Page
from app.settings import Settings
from app.store import resources
from app.store.tables import ModelRow, new_id
from tailcap.checks import check_model
from tailcap.errors import InputError
from tailcap.schema.models import FactorModel

router = APIRouter(prefix="/v1/models", tags=["models"], route_class=JsonRoute)


def check_factor_count(count: int, settings: Settings) -> None:
    if count > settings.max_factors:
        raise InputError.at("/model", f"There are {count:,} factors, and the limit is {settings.max_factors:,}.")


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
