"""A horse's connections and caches."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from sqlalchemy.orm import Session

from tailcap_app.queue import JobQueue
from tailcap_app.store.books import Books
from tailcap_app.store.database import OUTAGE, Database, explain
from tailcap_app.store.outages import cause_of

Value = TypeVar("Value")

_RETRY_SECONDS = 0.25
_LOG_EVERY = 40  # tries

log = logging.getLogger("tailcap.tasks")


@dataclass
class Workplace:
    """What a horse keeps from one visit to the next."""

    current: ClassVar["Workplace"]

    database: Database
    queue: JobQueue
    books: Books
    threads: int
    holder: str
    lease_seconds: float
    max_job_seconds: float
    show_job: Callable[[str], None]  # to the worker, which renews the lease
    is_warm: bool  # forked with every kernel loaded
    draining: bool = False

    def patiently(self, action: Callable[[], Value]) -> Value:
        """Wait out a store that is down. An action may be repeated, since every write is fenced."""
        tries = 0
        while True:
            try:
                return action()
            except OUTAGE as error:
                if tries % _LOG_EVERY == 0:
                    log.warning("The store is down: %s", explain(error))
                if tries:  # the API may well reach the store, and could then not tell why nothing moves
                    self.queue.report_trouble(f"A worker is held up. {cause_of(error).value}", 6 * _RETRY_SECONDS)
                tries += 1
                time.sleep(_RETRY_SECONDS)

    def read(self, action: Callable[[Session], Value]) -> Value:
        def once() -> Value:
            with self.database.read() as session:
                return action(session)

        return self.patiently(once)

    def write(self, action: Callable[[Session], Value]) -> Value:
        def once() -> Value:
            with self.database.write() as session:
                return action(session)

        return self.patiently(once)
