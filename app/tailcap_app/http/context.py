"""What the routes of one API process share."""

from typing import Annotated

import anyio
import pyarrow as pa
from fastapi import Depends, Request

from tailcap.analyses.quotes.quoter import Quoter
from tailcap.measures.contribution_tables import ContributionTables
from tailcap_app.cache import SizedCache
from tailcap_app.http.lock import Lock
from tailcap_app.http.watcher import Watcher
from tailcap_app.queue import JobQueue
from tailcap_app.settings import Settings
from tailcap_app.store.books import Books
from tailcap_app.store.database import Database


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.store_url, confined=True)
        self.lock = Lock(settings, self.database)
        self.queue = JobQueue(settings.queue_url)
        self.watcher = Watcher(settings.queue_url)
        # All workspaces share the caches. Look a row up first, and use its id as the key.
        self.books = Books(self.database, settings.cache_bytes)
        self.contributions = SizedCache[ContributionTables](settings.cache_bytes // 4)
        self.sorted_contributions = SizedCache[pa.Table](settings.cache_bytes // 4)
        self.quoters = SizedCache[Quoter](settings.cache_bytes)
        # Slow work has threads of its own, so that it can never use up those that answer everything else.
        self.large_uploads = anyio.CapacityLimiter(settings.parallel_uploads)
        self.exports = anyio.CapacityLimiter(2)
        self.quoting = anyio.CapacityLimiter(8)


async def context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


async def _caller(request: Request) -> str:
    name: str = request.state.caller
    return name


Service = Annotated[Context, Depends(context_of)]
Caller = Annotated[str, Depends(_caller)]
