"""Look-ups that many requests make at once, such as of their key or of the job that they poll."""

import asyncio
import contextvars
from collections.abc import Callable, Hashable, Mapping
from typing import Generic, TypeVar

from starlette.concurrency import run_in_threadpool

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_MOST_KEYS = 500  # an older SQLite takes 999 parameters


class Batches(Generic[Key, Value]):
    """Answers all who wait with one call of `load`, since a thread and a query each cost more than the rest of a poll.

    Nothing is cached: each answer comes from a call that began after it was asked for.
    """

    def __init__(self, load: Callable[[list[Key]], Mapping[Key, Value]]) -> None:
        self._load = load
        self._waiting: list[tuple[Key, asyncio.Future[Value | None]]] = []
        self._serving: asyncio.Task[None] | None = None

    async def get(self, key: Key) -> Value | None:
        answer: asyncio.Future[Value | None] = asyncio.get_running_loop().create_future()
        self._waiting.append((key, answer))
        if self._serving is None or self._serving.done():
            # It serves other requests too, so it must not inherit this one's workspace.
            self._serving = asyncio.create_task(self._serve(), context=contextvars.Context())
        return await answer

    async def _serve(self) -> None:
        while batch := self._waiting[:_MOST_KEYS]:
            del self._waiting[:_MOST_KEYS]
            try:
                found = await run_in_threadpool(self._load, list({key for key, _ in batch}))
            except Exception as error:
                for _, answer in batch:
                    if not answer.cancelled():
                        answer.set_exception(error)
            else:
                for key, answer in batch:
                    if not answer.cancelled():
                        answer.set_result(found.get(key))
