"""Pricing a deal at once, in the API's own process."""

from anyio import to_thread
from fastapi import APIRouter, Response

from tailcap.analyses.quotes.kept import Kept
from tailcap.analyses.quotes.quoter import Quoter
from tailcap.schema.quotes import Quote, QuoteRequest
from tailcap_app.http.bodies import JsonRoute
from tailcap_app.http.context import Context, Service
from tailcap_app.http.openapi import problems
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs import views
from tailcap_app.problems import Refusal
from tailcap_app.store import blobs, resources
from tailcap_app.store.tables import ID, JobRow, PortfolioRow

router = APIRouter(tags=["quotes"], route_class=JsonRoute, responses=problems(409))
_BOOK_BYTES = 150  # for each position: a quoter holds on to its book, and indexes it


@router.post("/v1/jobs/{job_id}/quotes", response_model=Quote)
async def quote_deal(job_id: str, asked: QuoteRequest, service: Service) -> Response:
    """What these positions add to the book of a job that kept quotes. Nothing is stored, and a reader may ask."""
    quote = await to_thread.run_sync(lambda: _quoter(job_id, service).quote(asked), limiter=service.quoting)
    return Response(quote.model_dump_json(), media_type="application/json")


def _quoter(job_id: str, service: Context) -> Quoter:
    """The attachment is looked up each time, so that a deleted job, or another workspace's, is not found."""
    blob_id = jobs.attachment_of(service.database, job_id, "quotes") if ID.fullmatch(job_id) else None
    if blob_id is None:
        views.result_of(job_id, "capital", service)  # refuses a job that has none
        blob_id = jobs.attachment_of(service.database, job_id, "quotes")  # it may have ended just now
    if blob_id is None:
        raise Refusal(409, 'This job did not keep quotes. Post its request again with "quotes": true.', "no-quotes")

    def load() -> tuple[Quoter, int]:
        with service.database.read() as session:
            row = resources.get(session, PortfolioRow, resources.get(session, JobRow, job_id).portfolio_id)
        blob = blobs.get(service.database, blob_id)
        try:
            kept = Kept.from_bytes(blob)
        except ValueError as error:
            raise Refusal(409, f"What this job kept cannot be used: {error}. Run it again.", "no-quotes") from None
        return Quoter(kept, service.books.load(row)), 2 * len(blob) + _BOOK_BYTES * row.positions

    return service.quoters.get(blob_id, load)
