"""A job's progress as server-sent events."""

import time
from collections.abc import AsyncIterator
from contextlib import aclosing

from fastapi import Request
from fastapi.sse import format_sse_event

from tailcap_app.http.context import Context
from tailcap_app.http.errors import EXPECTED, describe
from tailcap_app.jobs.polls import polls_of
from tailcap_app.jobs.schemas import View

_KEEP_ALIVE_SECONDS = 15
# OpenAPI 3.1 has no way to describe each event.
RESPONSE = {
    "description": "Events named `progress` and `end`, whose data is the job, or `problem`, whose data is a problem.",
    "content": {"text/event-stream": {"schema": {}}},
}


async def stream(job_id: str, view: View, request: Request, service: Context) -> AsyncIterator[bytes]:
    polls, shown, sent_at = polls_of(request), None, time.monotonic()
    async with aclosing(service.watcher.moments(job_id)) as moments:
        async for _ in moments:
            try:
                job = await polls.snapshot(job_id)
                data = (await polls.json(job, view)).decode() if job != shown else None
            except EXPECTED as error:
                yield format_sse_event(event="problem", data_str=describe(error, request)[0].model_dump_json())
                return
            if not job.unfinished:
                yield format_sse_event(event="end", data_str=data)
                return
            if data:
                yield format_sse_event(event="progress", data_str=data)
            elif time.monotonic() - sent_at < _KEEP_ALIVE_SECONDS:
                continue
            else:
                yield format_sse_event(comment="still running")
            shown, sent_at = job, time.monotonic()
