"""The dashboard's routes."""

import importlib.util
import re
from functools import cache
from pathlib import Path
from typing import Annotated, get_args

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader, StrictUndefined

from tailcap.version import VERSION
from tailcap_app.dashboard.form_choices import FORM_CHOICES
from tailcap_app.http.context import Service
from tailcap_app.jobs.schemas import Status
from tailcap_app.report.page import STYLE_HASH, STYLESHEET
from tailcap_app.report.source import MODEL_NAMES
from tailcap_app.store.database import OUTAGE

# Plotly adds its rules to an empty style element, and the result page parses the report, which has a style of its own.
_EMPTY_STYLE_HASH = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE_HASH} {STYLE_HASH}; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_PARTS_OF_A_JOB = ("contributions", "drivers", "move", "stress", "quote")

router = APIRouter(include_in_schema=False)
_templates = Environment(
    loader=PackageLoader("tailcap_app.dashboard"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


async def _frame(service: Service) -> dict[str, object]:
    """What every page shows."""
    try:
        is_open = not await service.lock.is_closed()
    except OUTAGE:
        is_open = False  # the page's own calls will report the outage
    settings = service.settings
    return {"root": settings.root_path, "is_open": is_open, "takes_tokens": bool(settings.oidc_issuer)}


Frame = Annotated[dict[str, object], Depends(_frame)]


def _page(name: str, frame: Frame, **context: object) -> HTMLResponse:
    content = _templates.get_template(f"{name}.html").render(
        frame, page=name, version=VERSION, models=MODEL_NAMES, map_style_ids=_map_style_ids, **context
    )
    return HTMLResponse(content, headers=_HEADERS)


@router.get("/")
def new_calculation(frame: Frame) -> HTMLResponse:
    return _page("new", frame, **FORM_CHOICES)


@router.get("/jobs")
def past_jobs(frame: Frame) -> HTMLResponse:
    return _page("jobs", frame, statuses=get_args(Status))


@router.get("/jobs/{job_id}")
def one_job(frame: Frame) -> HTMLResponse:
    return _page("job", frame)


@router.get("/jobs/{job_id}/{part}")
def part_of_a_job(part: str, frame: Frame) -> HTMLResponse:
    if part not in _PARTS_OF_A_JOB:
        raise HTTPException(404, "There is no such page.")
    return _page(part, frame)


@router.get("/books")
def books_and_series(frame: Frame) -> HTMLResponse:
    return _page("books", frame)


@router.get("/books/{portfolio_id}")
@router.get("/series")  # with its name in the query, where a slash is safe from proxies
def book_or_series(frame: Frame) -> HTMLResponse:
    return _page("book", frame)


@cache
def _map_style_ids() -> list[str]:
    """Plotly adds a style for maps, which the policy would refuse with an error, unless the page has its id."""
    script = _assets()["plotly.min.js"].read_text(encoding="utf-8")
    return re.findall(r'getElementById\("([0-9a-f]{64})"\)', script)


@cache
def _assets() -> dict[str, Path]:
    # Found without importing plotly, of which only this file is used.
    plotly = importlib.util.find_spec("plotly")
    assert plotly is not None and plotly.origin is not None
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return {path.name: path for path in (*(Path(__file__).parent / "static").iterdir(), STYLESHEET, library)}


@router.get("/static/{name}")
def asset(name: str, request: Request) -> Response:
    if not (path := _assets().get(name)):
        raise HTTPException(404, "There is no such file.")
    response = StaticFiles().file_response(path, path.stat(), request.scope)
    response.headers.update(_HEADERS)
    return response
