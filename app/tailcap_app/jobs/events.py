"""A job's progress as server-sent events."""

import time
from collections.abc import AsyncIterator
from contextlib import aclosing

from fastapi import Request
from fastapi.sse import format_sse_event
from starlette.concurrency import run_in_threadpool

from tailcap_app.http.context import Context
from tailcap_app.http.errors import EXPECTED, describe
from tailcap_app.jobs.kinds import KINDS
from tailcap_app.jobs.schemas import UNFINISHED
from tailcap_app.jobs.views import job_named

_KEEP_ALIVE_SECONDS = 15
_SHAPES = [*(kind.job.__name__ for kind in KINDS.values()), "Problem"]
_EVENT = {
    "type": "object",
    "properties": {
        "event": {"enum": ["progress", "end", "problem"]},
        "data": {
            "type": "string",
            "contentMediaType": "application/json",
            "contentSchema": {"anyOf": [{"$ref": f"#/components/schemas/{name}"} for name in _SHAPES]},
        },
    },
}
RESPONSE = {"content": {"text/event-stream": {"itemSchema": _EVENT}}}


async def stream(job_id: str, request: Request, service: Context) -> AsyncIterator[bytes]:
    shown, sent_at = None, time.monotonic()
    async with aclosing(service.watcher.moments(job_id)) as moments:
        async for _ in moments:
            try:
                job = await run_in_threadpool(job_named, job_id, service)
            except EXPECTED as error:
                yield format_sse_event(event="problem", data_str=describe(error, request)[0].model_dump_json())
                return
            if job.status not in UNFINISHED:
                yield format_sse_event(event="end", data_str=job.model_dump_json())
                return
            if job != shown:
                yield format_sse_event(event="progress", data_str=job.model_dump_json())
            elif time.monotonic() - sent_at < _KEEP_ALIVE_SECONDS:
                continue
            else:
                yield format_sse_event(comment="still running")
            shown, sent_at = job, time.monotonic()
