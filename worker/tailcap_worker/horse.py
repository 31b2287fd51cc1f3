"""The work horse: the forked process that takes messages from rq and calculates.

One horse serves job after job. rq's own worker forks for each, which cost several times as much as a small job: every
page that Python touches is copied, and every SQL statement is compiled anew.
"""

import logging
import mmap
import os
import signal
import time
from collections.abc import Callable
from types import FrameType

from redis import RedisError
from rq import SimpleWorker
from rq.job import Job
from rq.serializers import JSONSerializer

from tailcap.engine.threads import available_cores
from tailcap_app.processes import Pulse, die_with, keep_beating
from tailcap_app.queue import STALL_LEASES, JobQueue, connect
from tailcap_app.settings import Settings
from tailcap_app.store.books import Books
from tailcap_app.store.database import Database
from tailcap_worker.leases import holder_name
from tailcap_worker.tasks import work_on
from tailcap_worker.workplace import Workplace

_ID_BYTES = 64

log = logging.getLogger("tailcap.horse")


class _Message(Job):
    @property
    def func(self) -> Callable[[str], None]:
        """Whatever function it names. Messages of 0.1.0 name `worker.tasks`, which may now be someone else's module."""
        return work_on


class _QueueWorker(SimpleWorker):
    max_connection_wait_time = 1.0

    def subscribe(self) -> None:
        """rq's commands go unused: a cancel must work while Redis is down, so the parent reads it from the store."""

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        """Finish the task in hand and take no other. Unlike rq's own, this needs no Redis."""
        Workplace.current.draining = self._stop_requested = True


class Horse:
    """A horse as its parent sees it. With `idle_seconds` it leaves after that long without work."""

    def __init__(self, settings: Settings, database: Database, is_warm: bool, idle_seconds: int | None = None) -> None:
        self._job_id = mmap.mmap(-1, _ID_BYTES)  # shared with the child, which writes it
        self.stopped, self.is_warm = False, is_warm
        parent = os.getpid()
        database.before_fork()
        self.pid = os.fork()
        if self.pid == 0:
            code = 1
            try:
                die_with(parent)
                database.after_fork()
                keep_beating()
                self._work(settings, idle_seconds)
                code = 0
            except BaseException:
                log.exception("A work horse failed")
            finally:
                os._exit(code)
        self.pulse = Pulse(self.pid, settings.lease_seconds)

    @property
    def job_id(self) -> str:
        """The job that it is on, or was on when it died. Empty between jobs."""
        return self._job_id[:].rstrip(b"\0").decode()

    def ask_to_stop(self) -> None:
        os.kill(self.pid, signal.SIGTERM)

    def stop(self) -> None:
        """Stops it even inside a kernel. Whatever it held is given back at no cost in attempts."""
        self.stopped = True
        os.kill(self.pid, signal.SIGKILL)

    def exit_code(self) -> int | None:
        pid, status = os.waitpid(self.pid, os.WNOHANG)
        return os.waitstatus_to_exitcode(status) if pid else None

    def _show(self, job_id: str) -> None:
        self._job_id[:] = job_id.encode().ljust(_ID_BYTES, b"\0")

    def _work(self, settings: Settings, idle_seconds: int | None) -> None:
        # If its host freezes, its locks must go about when its lease does, or nobody could take its task back.
        database = Database(settings.store_url, idle_seconds=STALL_LEASES * settings.lease_seconds)
        place = Workplace.current = Workplace(
            database=database,
            queue=JobQueue(settings.queue_url),
            books=Books(database, settings.cache_bytes),
            threads=settings.threads or available_cores(),
            holder=holder_name(os.getpid()),
            lease_seconds=settings.lease_seconds,
            max_job_seconds=settings.max_job_seconds,
            show_job=self._show,
            is_warm=self.is_warm,
        )
        # An rq worker quits when Redis is down at the wrong moment. The next one takes over its warm caches.
        while True:
            try:
                connection = connect(settings.queue_url)
                worker = _QueueWorker(
                    place.queue.names,
                    connection=connection,
                    serializer=JSONSerializer,
                    job_class=_Message,
                    worker_ttl=20,
                )
                worker.work(logging_level="WARNING", max_idle_time=idle_seconds)
            except RedisError as error:
                place.queue.note_failure(error)
            if idle_seconds or place.draining:
                return
            time.sleep(0.5)
