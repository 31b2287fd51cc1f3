"""The time that this API process takes to answer, for Prometheus."""

from prometheus_client import CollectorRegistry, Histogram

REGISTRY = CollectorRegistry()
_REQUESTS = Histogram(
    "tailcap_http_request_seconds",
    "Time to answer a request, in this API process.",
    ["method", "route", "status"],
    buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10, 60),
    registry=REGISTRY,
)


def observe_request(method: str, route: str | None, status: int, seconds: float) -> None:
    # Paths and methods that callers make up must not each become a time series.
    _REQUESTS.labels(method if method in ("GET", "POST", "DELETE") else "other", route or "none", status).observe(
        seconds
    )
