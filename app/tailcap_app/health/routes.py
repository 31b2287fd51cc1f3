"""/healthz, /readyz and /metrics"""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from tailcap.version import VERSION
from tailcap_app.health import metrics, readiness
from tailcap_app.health.schemas import Health, Readiness
from tailcap_app.http.context import Service
from tailcap_app.http.openapi import problems

router = APIRouter(tags=["service"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def alive() -> Health:
    """The API process answers. It asks nothing of the store or the queue."""
    return Health(version=VERSION)


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=problems(503))
def ready(service: Service) -> Readiness:
    """Work moves: the store and the queue take writes, a worker is up, and nothing holds jobs up."""
    return Readiness(version=VERSION, workers=readiness.ready_workers(service))


@router.get("/metrics", response_class=PlainTextResponse)
def prometheus_metrics(service: Service) -> PlainTextResponse:
    """Queue depth, job times, failures, workers and request times."""
    return PlainTextResponse(metrics.render(service.database, service.queue), media_type=CONTENT_TYPE_PLAIN_0_0_4)
