"""A worker process: an rq worker that holds a lease in SQL on whatever its horse is doing."""

import gc
import logging
import os
import secrets
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

from redis import RedisError
from rq import Queue, Worker
from rq.exceptions import StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer

from app import logs
from app.processes import describe_exit, die_with
from app.queue import JobQueue, WorkerState, connect
from app.settings import Settings
from app.store.database import OUTAGE, Database
from app.store.portfolios import Books
from tailcap.engine import kernels_are_cached, warm_up
from tailcap.engine.threads import available_cores
from worker.leases import Lease, LeaseLost, worker_name
from worker.reconciler import dispatch
from worker.tasks import Visit, Workplace

_WATCH_SECONDS = 0.2  # how soon a cancelled job's horse is killed
_RELIEF_IDLE_SECONDS = 30

log = logging.getLogger("tailcap.worker")


class LeasedWorker(Worker):
    max_connection_wait_time = 1.0

    def __init__(self, settings: Settings, place: Workplace) -> None:
        connection = connect(settings.queue_url)
        super().__init__(place.queue.names, connection=connection, serializer=JSONSerializer, worker_ttl=20)
        self.settings, self.place = settings, place
        self.visiting = False
        self.drain_until: float | None = None
        self.loss: str | None = None

    def execute_job(self, job: Job, queue: Queue) -> None:
        self.visiting = True
        lease = Lease(job.args[0], f"{worker_name(os.getpid())}/{secrets.token_hex(8)}", self.settings.lease_seconds)
        try:
            with suppress(LeaseLost):
                self._visit(lease, job, queue)
        finally:
            self.visiting = False

    def _visit(self, lease: Lease, message: Job, queue: Queue) -> None:
        claimed = self.place.write(lease.claim)
        if claimed is None:
            message.delete()
            return
        job, task = claimed
        with logs.about(job_id=job.id, request_id=job.request_id or ""):
            self.place.queue.announce(job.id)
            Visit.current = Visit(self.place, lease, job, task)
            self.loss = None
            self.place.calculating.set(False)
            try:
                with self._keeping(lease):
                    prepared = Visit.current.prepare()
                if prepared:
                    super().execute_job(message, queue)
                else:
                    message.delete()
            finally:
                del Visit.current
                # A horse that died outside the calculation, say for want of Redis, is not the job's fault.
                self.place.write(lambda session: lease.release(session, self.loss if self.place.calculating else None))
                if self.loss:
                    self.place.queue.announce(job.id)
                    self.place.patiently(lambda: dispatch(self.place.database, self.place.queue, job.id))

    def fork_work_horse(self, job: Job, queue: Queue) -> None:
        self.place.database.before_fork()
        super().fork_work_horse(job, queue)

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        die_with(self.pid or 0)
        self.place.database.after_fork()
        super().main_work_horse(job, queue)

    def setup_work_horse_signals(self) -> None:
        # An init system may signal every process at once. The horse still finishes its task.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)

    def monitor_work_horse(self, *arguments: Any, **options: Any) -> None:
        try:
            with self._keeping(Visit.current.lease):
                super().monitor_work_horse(*arguments, **options)
        finally:
            if self.horse_pid:  # rq gave up waiting, as it does when Redis is down
                self._stop_horse()
                self.wait_for_horse()

    def wait_for_horse(self) -> Any:
        pid, status, usage = super().wait_for_horse()
        self._horse_pid = 0
        if status:
            self.loss = f"its process {describe_exit(os.waitstatus_to_exitcode(status))}"
        return pid, status, usage

    def maintain_heartbeats(self, *arguments: Any, **options: Any) -> None:
        with suppress(RedisError):
            super().maintain_heartbeats(*arguments, **options)

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        """Finish the task in hand and take no other. Unlike rq's own, this needs no Redis."""
        if self.place.draining:
            return
        self.place.draining.set(True)
        self._stop_requested = True
        self.drain_until = time.monotonic() + self.settings.drain_seconds
        if not self.visiting:
            raise StopRequested

    @contextmanager
    def _keeping(self, lease: Lease) -> Iterator[None]:
        """Renew the lease from a thread, which is over before any fork. Kill a horse whose work is not wanted."""
        renew_at = time.monotonic() + lease.seconds / 5

        def tend() -> None:
            nonlocal renew_at
            if self.drain_until and time.monotonic() > self.drain_until:
                self._stop_horse()
            with suppress(*OUTAGE):
                with self.place.database.read() as session:
                    if self.place.calculating and not lease.is_wanted(session):
                        self._stop_horse()
                if time.monotonic() >= renew_at:
                    with self.place.database.write() as session:
                        lease.renew(session)
                    renew_at = time.monotonic() + lease.seconds / 5

        with _every(min(_WATCH_SECONDS, lease.seconds / 5), tend):
            yield

    def _stop_horse(self) -> None:
        if pid := self.horse_pid:
            self.place.calculating.set(False)
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


@contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def _counted_as(state: WorkerState, queue: JobQueue, seconds: float) -> Iterator[None]:
    name = worker_name(os.getpid())

    def check_in() -> None:
        with suppress(RedisError):
            queue.check_in(name, state, seconds)

    check_in()
    try:
        with _every(min(1.0, seconds / 5), check_in):
            yield
    finally:
        queue.check_out(name, state)


def main(kind: str) -> None:
    """A worker of the kind `relief` leaves once it is idle."""
    settings = Settings()
    logs.configure(settings.log_level)
    database, queue = Database(settings.store_url), JobQueue(settings.queue_url)
    place = Workplace(database, queue, Books(database, settings.cache_bytes), settings.threads or available_cores())

    with _counted_as("starting", queue, settings.lease_seconds):
        if compiling := not kernels_are_cached():
            print("Compiling the kernels. This happens once and takes a minute or so; jobs will wait.", flush=True)
        warm_up()
        if compiling:
            print("The kernels are compiled.", flush=True)
    gc.freeze()  # so that a collection in a horse does not copy every page that it shares with this process

    with _counted_as("ready", queue, settings.lease_seconds), suppress(StopRequested):
        log.info("A worker is ready", extra={"threads": place.threads})
        # An rq worker quits when Redis is down at the wrong moment. The next one takes over its warm caches.
        while not place.draining:
            try:
                idle = _RELIEF_IDLE_SECONDS if kind == "relief" else None
                LeasedWorker(settings, place).work(logging_level="WARNING", max_idle_time=idle)
            except RedisError as error:
                log.warning("The queue is down: %s", error)
                time.sleep(0.5)
            if kind == "relief":
                return
