"""/v1/fits"""

import json
from typing import Annotated

from fastapi import APIRouter, Query

from tailcap_app.fits.schemas import StoredFit
from tailcap_app.http.context import Service
from tailcap_app.http.paging import Filter, Paging
from tailcap_app.schemas import Page
from tailcap_app.store import resources
from tailcap_app.store.tables import FitRow

router = APIRouter(prefix="/v1/fits", tags=["fits"])


class FitQuery(Paging):
    portfolio_id: Filter | None = None


def _view(row: FitRow) -> StoredFit:
    origin = {
        name: getattr(row, name) for name in ("id", "created_at", "created_by", "portfolio_id", "job_id", "model")
    }
    return StoredFit.model_validate(json.loads(row.plan) | origin)


@router.get("")
def list_fits(query: Annotated[FitQuery, Query()], service: Service) -> Page[StoredFit]:
    """Newest first. A job stores its fit unless there is one for the same book, model and aims, which it reuses."""
    filters = [FitRow.portfolio_id == query.portfolio_id] if query.portfolio_id else []
    return query.of_rows(service.database, FitRow, _view, *filters)


@router.get("/{fit_id}")
def get_fit(fit_id: str, service: Service) -> StoredFit:
    with service.database.read() as session:
        return _view(resources.get(session, FitRow, fit_id))
