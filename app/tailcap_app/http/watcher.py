"""Wakes the requests that wait on a job. Workers announce changes through Redis; a slow poll covers for it."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress

from redis import RedisError
from redis.asyncio import Redis

from tailcap_app.queue import CHANGES, PROBE

_POLL_SECONDS = 1.0
_PROBE_SECONDS = 2


class Watcher:
    def __init__(self, queue_url: str) -> None:
        self._queue_url = queue_url
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self._closed = False

    async def listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                client = Redis.from_url(self._queue_url, socket_connect_timeout=1, health_check_interval=10)
                async with client, client.pubsub(ignore_subscribe_messages=True) as channel:
                    await channel.subscribe(CHANGES)
                    await client.delete(PROBE)  # now, so that its connection is to the same server
                    while True:
                        if message := await channel.get_message(timeout=_PROBE_SECONDS):
                            self.wake(message["data"].decode(errors="replace"))
                        else:  # a server that was replaced in a failover stays silent, but refuses a write
                            await client.delete(PROBE)
            await asyncio.sleep(0.25)

    def wake(self, job_id: str) -> None:
        for event in self._waiting.get(job_id, ()):
            event.set()

    def close(self) -> None:
        self._closed = True
        for job_id in self._waiting:
            self.wake(job_id)

    async def moments(self, job_id: str, seconds: float = float("inf")) -> AsyncGenerator[None]:
        """Yield at once and whenever the job may have changed, until the time is up or the service stops."""
        loop, changed = asyncio.get_running_loop(), asyncio.Event()
        deadline = loop.time() + seconds
        self._waiting.setdefault(job_id, set()).add(changed)
        try:
            yield
            while not self._closed and (left := deadline - loop.time()) > 0:
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), min(left, _POLL_SECONDS))
                changed.clear()
                yield
        finally:
            self._waiting[job_id].remove(changed)
            if not self._waiting[job_id]:
                del self._waiting[job_id]
