"""/v1/portfolios"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import date
from threading import Event
from typing import IO, Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from sqlalchemy.orm import Session
from starlette.requests import ClientDisconnect

from tailcap.inputs.selection import matching
from tailcap.portfolio import position_records
from tailcap_app.http.bodies import ReceivedUpload, Upload
from tailcap_app.http.context import Caller, Context, Service
from tailcap_app.http.idempotency import Answer, Once, Post
from tailcap_app.http.openapi import problems
from tailcap_app.http.paging import Filter, Paging
from tailcap_app.portfolios import ingest
from tailcap_app.portfolios import queries as portfolios
from tailcap_app.portfolios.openapi import upload_operation
from tailcap_app.portfolios.schemas import Columns, Portfolio, PortfolioSummary
from tailcap_app.problems import validate
from tailcap_app.schemas import Page
from tailcap_app.store import blobs, resources
from tailcap_app.store.tables import PortfolioRow, new_id

router = APIRouter(prefix="/v1/portfolios", tags=["portfolios"])


@router.post("", status_code=201, response_model=Portfolio, openapi_extra=upload_operation())
async def upload_portfolio(upload: ReceivedUpload, post: Once, service: Service) -> Response:
    """Store a book: CSV, xlsx or Parquet as the body or as the multipart `file`, or JSON `{"positions": [...]}`.

    A bad file gets 422 with its first 100 faults by row and column, and nothing is stored.
    """

    def store(summary: dict[str, Any], blob: IO[bytes]) -> Response:
        fields = PortfolioSummary.model_validate(summary).model_dump()
        row = PortfolioRow(id=new_id("pf"), created_by=post.caller, blob_id=blobs.put(service.database, blob), **fields)

        def create(session: Session) -> Answer:
            resources.create(session, row, post.caller)
            return Answer(201, Portfolio.model_validate(row), f"{router.prefix}/{row.id}")

        return post.commit(create)

    return await _read(upload, post, service, store, headers_only=False)


@router.post("/columns", response_model=Columns, openapi_extra=upload_operation())
async def peek_at_columns(upload: ReceivedUpload, post: Once, service: Service) -> Response:
    """The headers of a file, to help in writing `columns`. It takes what an upload takes, and stores no book."""

    def answer(columns: dict[str, Any], _: IO[bytes]) -> Response:
        return post.commit(lambda _: Answer(200, Columns(**columns)))

    return await _read(upload, post, service, answer, headers_only=True)


async def _read(
    upload: Upload,
    post: Post,
    service: Context,
    finish: Callable[[dict[str, Any], IO[bytes]], Response],
    *,
    headers_only: bool,
) -> Response:
    like = validate(ingest.UploadOptions, upload.options).like
    order = ingest.Order(
        is_json=upload.is_json, options=upload.options, file_name=upload.file_name, headers_only=headers_only
    )

    def answer(reading: ingest.Reading) -> Response:
        head, blob = reading
        with blob:
            return finish(head, blob)

    def quickly() -> Response | None:
        if post.key:
            post.request.state.body_digest = upload.digest()
        if earlier := post.replay():
            return earlier
        reading = ingest.read_if_small(upload.body, order, service.settings)
        return answer(reading) if reading else None

    def apart(abandoned: Event) -> Response:
        if reading := ingest.read_apart(upload.body, order, service.settings, abandoned):
            return answer(reading)
        raise ClientDisconnect

    def look_up(portfolio_id: str) -> None:
        with service.database.read() as session:
            order.earlier = resources.referred_to(session, PortfolioRow, portfolio_id, pointer="/like").options

    async def attempt() -> Response:
        if response := await to_thread.run_sync(quickly):
            return response
        async with _watching(post.request) as abandoned:
            return await to_thread.run_sync(apart, abandoned, limiter=service.large_uploads)

    if like:
        await to_thread.run_sync(look_up, like)
    try:
        return await attempt()
    except ingest.EarlierNeededError as needed:
        await to_thread.run_sync(look_up, needed.portfolio_id)
    return await attempt()


@asynccontextmanager
async def _watching(request: Request) -> AsyncIterator[Event]:
    """An event that is set when the client goes. The body has been received, so nothing else can come."""
    abandoned = Event()

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        abandoned.set()

    watcher = asyncio.create_task(watch())
    try:
        yield abandoned
    finally:
        watcher.cancel()


class PortfolioQuery(Paging):
    as_of: date | None = Field(None, description="Only the portfolios of this day.")


@router.get("")
def list_portfolios(query: Annotated[PortfolioQuery, Query()], service: Service) -> Page[Portfolio]:
    """Newest first."""
    filters = [PortfolioRow.as_of == query.as_of] if query.as_of else []
    return query.of_rows(service.database, PortfolioRow, Portfolio.model_validate, *filters)


@router.get("/{portfolio_id}")
def get_portfolio(portfolio_id: str, service: Service) -> Portfolio:
    with service.database.read() as session:
        return Portfolio.model_validate(resources.get(session, PortfolioRow, portfolio_id))


class PositionQuery(Paging):
    obligor: Filter | None = Field(None, description="Only the positions of the obligor of exactly this name.")


@router.get("/{portfolio_id}/positions")
def list_positions(
    portfolio_id: str, query: Annotated[PositionQuery, Query()], service: Service
) -> Page[dict[str, Any]]:
    """The positions as they were understood, in the file's order. They can be uploaded again as JSON."""
    with service.database.read() as session:
        row = resources.get(session, PortfolioRow, portfolio_id)
    book = service.books.load(row)
    if query.obligor is None:
        start, stop, token = query.span(row.positions)
        return Page(items=position_records(book, start, stop), next_page_token=token)
    places = matching(book, {"obligor": query.obligor}).nonzero()[0].tolist()
    start, stop, token = query.span(len(places))
    return Page(items=[position_records(book, at, at + 1)[0] for at in places[start:stop]], next_page_token=token)


@router.delete("/{portfolio_id}", status_code=204, responses=problems(409))
def delete_portfolio(portfolio_id: str, caller: Caller, service: Service) -> None:
    """Refused while any job refers to it. Its fits are kept."""
    portfolios.delete(service.database, portfolio_id, caller)
