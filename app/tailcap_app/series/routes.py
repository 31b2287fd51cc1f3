"""/v1/series"""

import json

from fastapi import APIRouter

from tailcap_app.http.context import Service
from tailcap_app.http.paging import PageQuery
from tailcap_app.problems import Refusal
from tailcap_app.schemas import Page
from tailcap_app.series.queries import latest_by_day
from tailcap_app.series.schemas import Series, SeriesPoint, SeriesSummary
from tailcap_app.store.tables import JobRow, ResultRow

router = APIRouter(prefix="/v1/series", tags=["series"])


@router.get("")
def list_series(paging: PageQuery, service: Service) -> Page[SeriesSummary]:
    """In order of name."""
    with service.database.read() as session:
        found = sorted(latest_by_day(session, JobRow.series.is_not(None)).items())
    start, stop, token = paging.span(len(found))
    items = [
        SeriesSummary(name=name, days=len(days), first_as_of=min(days), last_as_of=max(days))
        for name, days in found[start:stop]
    ]
    return Page(items=items, next_page_token=token)


@router.get("/{name:path}")
def get_series(name: str, service: Service) -> Series:
    """The figures of the latest succeeded job for each `as_of`."""
    points = []
    with service.database.read() as session:
        days = {} if "\0" in name else latest_by_day(session, JobRow.series == name).get(name, {})
        for day, member in sorted(days.items()):
            if row := session.get(ResultRow, member.job_id):  # unless it was deleted just now
                points.append(SeriesPoint.model_validate(json.loads(row.result) | member._asdict() | {"as_of": day}))
    if not points:
        raise Refusal(404, f"There is no series {name[:200]!r} with a job that has succeeded.")
    return Series(name=name, points=points)
