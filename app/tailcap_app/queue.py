"""The queue client. Redis may lose everything at any time, so nothing here is needed for a job to be right.

A message says only "this job has a task free". The worker that gets it claims the task in SQL, so a message too many
does no harm, and the reconciler sends those that are missing.
"""

import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Iterator, Set
from contextlib import contextmanager
from typing import Any, Literal

from redis import AuthenticationError, ReadOnlyError, Redis, RedisError, ResponseError
from redis.backoff import NoBackoff
from redis.retry import Retry
from rq import Queue
from rq.serializers import JSONSerializer

from tailcap_app.problems import SetupError

TASK = "tailcap_worker.tasks.work_on"
CHANGES = "tailcap:changes"  # the channel on which the id of a job is published when it changes
PROBE = "tailcap:probe"  # a key that is written only to see whether that works
STALL_LEASES = 3  # after this many leases' time, whatever mends itself has done so
_TROUBLES = "tailcap:troubles"
_LOG_AGAIN_SECONDS = 60
WorkerState = Literal["starting", "ready"]

log = logging.getLogger("tailcap.queue")


def connect(url: str, **options: Any) -> Redis:
    """A client that gives up quickly: its one retry is for a connection left over from before a restart."""
    try:
        return Redis.from_url(url, socket_connect_timeout=1, retry=Retry(NoBackoff(), 1), **options)
    except ValueError:
        raise SetupError("TAILCAP_REDIS_URL is not a URL such as redis://host:6379/0.") from None


class JobQueue:
    def __init__(self, url: str) -> None:
        self._redis = connect(url, socket_timeout=1)
        # Workers empty the first before they look at the second, so a new job never waits for a running one to end.
        self._new, self._running = (
            Queue(name, connection=self._redis, serializer=JSONSerializer)
            for name in ("tailcap-new", "tailcap-running")
        )
        self.names = [self._new.name, self._running.name]
        self._logged = ("", -math.inf)  # the latest failure, and when

    def send(self, job_id: str, *, new: bool, copies: int = 1) -> None:
        with self._unless_down():
            for _ in range(copies):
                (self._new if new else self._running).enqueue_call(
                    TASK,
                    args=(job_id,),
                    job_id=f"{job_id}-{secrets.token_hex(4)}",
                    timeout=-1,
                    result_ttl=0,
                    failure_ttl=3600,
                )

    def announce(self, job_id: str) -> None:
        """Wake the callers who wait on a job."""
        with self._unless_down():
            self._redis.publish(CHANGES, job_id)

    def messages(self) -> Counter[str]:
        """How many messages wait, by job."""
        ids = self._new.get_job_ids() + self._running.get_job_ids()
        return Counter(message_id.partition("-")[0] for message_id in ids)

    def has_messages(self, *, only_new: bool = False) -> bool:
        with self._unless_down():
            return bool(self._new.count or (not only_new and self._running.count))
        return False

    def has_messages_besides(self, job_ids: Set[str]) -> bool:
        with self._unless_down():
            return bool(self.messages().keys() - job_ids)
        return False

    def check_writable(self) -> None:
        """A replica, or a server that is out of memory, still answers every read."""
        self._redis.set(PROBE, 1, ex=1)
        if self._logged[0]:
            self._logged = ("", -math.inf)
            log.info("The queue server works again")

    def note_failure(self, error: RedisError) -> str:
        """Log it, unless that was done just now, and give its cause in words that any caller may see."""
        if isinstance(error, AuthenticationError):
            cause = "The queue server refuses the user or password of TAILCAP_REDIS_URL."
        elif isinstance(error, ReadOnlyError):
            cause = "The queue server is a read-only replica."
        elif isinstance(error, ResponseError):
            cause = "The queue server refuses commands."
        else:
            cause = "The queue server cannot be reached."
        # After a failover only a new connection finds the new primary.
        self._redis.connection_pool.disconnect(inuse_connections=False)
        if cause != self._logged[0] or time.monotonic() - self._logged[1] > _LOG_AGAIN_SECONDS:
            self._logged = cause, time.monotonic()
            log.warning("%s Connecting again, after: %s", cause, error)
        return cause

    def report_trouble(self, trouble: str, seconds: float) -> None:
        """Make the service not ready for some seconds. Whoever asks is told this, so it names no host or job."""
        self._keep_in(_TROUBLES, trouble, seconds)

    def troubles(self) -> list[str]:
        found: Any = self._redis.zrangebyscore(_TROUBLES, self._time(), "+inf")
        return sorted(trouble.decode() for trouble in found)

    # rq's own list of workers keeps the dead for minutes, and stays empty after Redis restarts. Hence these.

    def check_in(self, worker: str, state: WorkerState, seconds: float) -> None:
        """Count a worker as alive for some seconds more."""
        self._keep_in(f"tailcap:workers:{state}", worker, seconds)

    def check_out(self, worker: str, state: WorkerState) -> None:
        with self._unless_down():
            self._redis.zrem(f"tailcap:workers:{state}", worker)

    def workers(self, state: WorkerState = "ready") -> int:
        return self._redis.zcount(f"tailcap:workers:{state}", self._time(), "+inf")

    def lanes(self) -> int:
        """How many workers a job can use at once."""
        with self._unless_down():
            return max(self.workers(), 1)
        return 1

    def _keep_in(self, key: str, member: str, seconds: float) -> None:
        with self._unless_down():
            moment = self._time()
            self._redis.zremrangebyscore(key, 0, moment)
            self._redis.zadd(key, {member: moment + seconds})

    def _time(self) -> float:
        seconds, microseconds = self._redis.time()
        return seconds + microseconds / 1e6

    @contextmanager
    def _unless_down(self) -> Iterator[None]:
        try:
            yield
        except RedisError as error:
            self.note_failure(error)
