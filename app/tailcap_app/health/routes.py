"""/healthz, /readyz and /metrics"""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from redis import RedisError
from sqlalchemy import select

from tailcap.version import VERSION
from tailcap_app.health import metrics
from tailcap_app.health.schemas import Health, Readiness
from tailcap_app.http.context import Service
from tailcap_app.http.openapi import problems
from tailcap_app.problems import Refusal
from tailcap_app.store import workspaces
from tailcap_app.store.tables import JobRow

router = APIRouter(tags=["service"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def alive() -> Health:
    """The API process answers. It asks nothing of the store or the queue."""
    return Health(version=VERSION)


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=problems(503))
def ready(service: Service) -> Readiness:
    """The store, the queue and at least one worker are up."""
    with workspaces.everywhere(), service.database.read() as session:
        session.execute(select(JobRow.id).limit(1))
    try:
        if workers := service.queue.workers():
            return Readiness(version=VERSION, workers=workers)
        starting = service.queue.workers("starting")
        reason = "A worker is loading or compiling its kernels." if starting else "No worker is running."
    except RedisError:
        reason = "The queue server cannot be reached."
    raise Refusal(503, f"{reason} Jobs are still accepted, and will wait.", "not-ready", {"Retry-After": "2"})


@router.get("/metrics", response_class=PlainTextResponse)
def prometheus_metrics(service: Service) -> PlainTextResponse:
    """Queue depth, job times, failures, workers and request times."""
    return PlainTextResponse(metrics.render(service.database, service.queue), media_type=CONTENT_TYPE_PLAIN_0_0_4)
