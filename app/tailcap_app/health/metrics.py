"""Prometheus metrics. Those of jobs come from the store, so every API process gives the same and none resets."""

from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from redis import RedisError
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from tailcap_app.http.timing import REGISTRY
from tailcap_app.jobs.queries import SECONDS_BUCKETS
from tailcap_app.jobs.schemas import UNFINISHED, Status
from tailcap_app.queue import JobQueue
from tailcap_app.store import workspaces
from tailcap_app.store.database import Database
from tailcap_app.store.tables import TASK_IS_FREE, JobRow, TotalRow, WebhookRow, now


def render(database: Database, queue: JobQueue) -> bytes:
    """Whoever runs the service is in `default`, and gets the counts of all workspaces. Any other gets its own."""
    if workspaces.current() != workspaces.DEFAULT:
        return generate_latest(_Snapshot(database, queue))
    with workspaces.everywhere():
        return generate_latest(_Snapshot(database, queue)) + generate_latest(REGISTRY)


class _Snapshot:
    def __init__(self, database: Database, queue: JobQueue) -> None:
        self._database, self._queue = database, queue

    def collect(self) -> Iterator[Metric]:
        with self._database.read() as session:
            yield from _backlog(session)
            yield from _ended_jobs(session)
        try:
            self._queue.check_writable()
            up, workers = 1, self._queue.workers()
        except RedisError:
            up, workers = 0, 0
        yield GaugeMetricFamily("tailcap_queue_up", "1 if the queue server takes writes.", up)
        yield GaugeMetricFamily("tailcap_workers", "Workers that are ready for jobs.", workers)


def _backlog(session: Session) -> Iterator[Metric]:
    by_status = dict(session.execute(select(JobRow.status, func.count()).group_by(JobRow.status)).all())
    stored = GaugeMetricFamily("tailcap_jobs", "Jobs in the store.", labels=["status"])
    for status in get_args(Status):
        stored.add_metric([status], by_status.get(status, 0))
    yield stored
    yield GaugeMetricFamily("tailcap_queue_depth", "Jobs that have not started.", by_status.get("queued", 0))
    oldest = session.scalar(select(func.min(JobRow.created_at)).where(JobRow.status == "queued"))
    waited = (now() - oldest).total_seconds() if oldest else 0
    yield GaugeMetricFamily("tailcap_queue_oldest_seconds", "How long the oldest of them has waited.", waited)
    free = session.execute(select(func.count()).where(TASK_IS_FREE)).scalar_one()
    yield GaugeMetricFamily("tailcap_tasks_waiting", "Steps and shards that wait for a worker.", free)
    undelivered = session.execute(select(func.count()).select_from(WebhookRow)).scalar_one()
    yield GaugeMetricFamily("tailcap_webhooks_waiting", "Webhooks that are yet to be delivered.", undelivered)


def _ended_jobs(session: Session) -> Iterator[Metric]:
    totals = session.scalars(select(TotalRow)).all()
    times = HistogramMetricFamily("tailcap_job_duration_seconds", "From acceptance to the end.", labels=["status"])
    for status in (status for status in get_args(Status) if status not in UNFINISHED):
        rows = [row for row in totals if row.status == status]
        counts = accumulate(sum(row.jobs for row in rows if row.bucket == bound) for bound in SECONDS_BUCKETS)
        times.add_metric([status], list(zip(SECONDS_BUCKETS, counts, strict=True)), sum(row.seconds for row in rows))
    yield times

    by_reason = Counter(dict.fromkeys(("invalid-input", "worker-lost", "calculation-failed"), 0))
    for row in totals:
        if row.status == "failed":
            by_reason[row.reason] += row.jobs
    failures = CounterMetricFamily("tailcap_job_failures", "Jobs that failed, by problem type.", labels=["reason"])
    for reason, count in by_reason.items():
        failures.add_metric([reason], count)
    yield failures
