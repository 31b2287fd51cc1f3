"""/v1/jobs/{id}/pack"""

from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Query, Response
from pydantic import Field

from tailcap.export import MEDIA_TYPES
from tailcap.schema.base import Input
from tailcap_app.http.context import Caller, Context, Service
from tailcap_app.http.downloads import page_or_workbook
from tailcap_app.http.openapi import downloads, problems
from tailcap_app.jobs.kind import ReportFormat
from tailcap_app.packs.gather import gather
from tailcap_app.report.page import render_pack_html
from tailcap_app.report.workbook import render_pack_xlsx
from tailcap_app.schemas import Id

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], responses=problems(409))


class PackQuery(Input):
    format: ReportFormat = "html"
    attribution: Id | None = Field(None, description="An attribution into this job; by default the latest.")
    stress: Id | None = Field(None, description="A stress of the same portfolio and model; by default the latest.")


@router.get("/pack", response_class=Response, responses=downloads("text/html", MEDIA_TYPES["xlsx"]))
async def get_pack(job_id: str, query: Annotated[PackQuery, Query()], actor: Caller, service: Service) -> Response:
    """A capital job with its history, move, stresses, concentration, limits, assumptions and trail, in one file."""
    return await to_thread.run_sync(_pack, job_id, query, actor, service, limiter=service.exports)


def _pack(job_id: str, query: PackQuery, actor: str, service: Context) -> Response:
    pack = gather(job_id, query.attribution, query.stress, actor, service)
    content = render_pack_xlsx(pack) if query.format == "xlsx" else render_pack_html(pack).encode()
    return page_or_workbook(content, f"capital-pack-{job_id}", query.format)
