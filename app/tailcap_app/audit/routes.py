"""/v1/audit"""

from typing import Annotated

from fastapi import APIRouter, Query

from tailcap_app.audit.schemas import AuditEntry
from tailcap_app.http.context import Service
from tailcap_app.http.paging import Filter, Paging
from tailcap_app.schemas import Page
from tailcap_app.store.tables import AuditRow

router = APIRouter(prefix="/v1/audit", tags=["service"])


class AuditQuery(Paging):
    actor: Filter | None = None
    action: Filter | None = None
    subject: Filter | None = None


@router.get("")
def list_audit_entries(query: Annotated[AuditQuery, Query()], service: Service) -> Page[AuditEntry]:
    """Every change to portfolios, models, jobs, fits and keys, newest first."""
    wanted = {AuditRow.actor: query.actor, AuditRow.action: query.action, AuditRow.subject: query.subject}
    filters = [column == value for column, value in wanted.items() if value]
    return query.of_rows(service.database, AuditRow, AuditEntry.model_validate, *filters)
