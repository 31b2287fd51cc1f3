"""Reading a job for callers who ask again and again, at a cost that does not grow with its request."""

import hashlib
from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import bindparam, select
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from tailcap.version import VERSION
from tailcap_app.cache import SizedCache
from tailcap_app.http.batches import Batches
from tailcap_app.http.context import Context
from tailcap_app.jobs.schemas import UNFINISHED, JobSummary, View
from tailcap_app.jobs.views import job_named
from tailcap_app.store import resources, workspaces
from tailcap_app.store.tables import ID, JobRow

_STATUS_COLUMNS = [JobRow.__table__.c[name] for name in JobSummary.model_fields]
_STATUSES = select(*_STATUS_COLUMNS).where(JobRow.__table__.c.id.in_(bindparam("ids", expanding=True)))


class Snapshot(NamedTuple):
    """A job at one moment."""

    id: str
    unfinished: bool
    status_json: bytes

    def etag(self, view: View) -> str:
        """The request is left out, as only another version of tailcap can show it differently."""
        return f'"{hashlib.sha256(self.status_json).hexdigest()[:24]}-{view}-{VERSION}"'


class Polls:
    def __init__(self, service: Context) -> None:
        self._service = service
        self._snapshots = Batches(self._read)
        self._requests = SizedCache[bytes](service.settings.cache_bytes // 16)

    async def snapshot(self, job_id: str) -> Snapshot:
        if ID.fullmatch(job_id) and (found := await self._snapshots.get((workspaces.current(), job_id))):
            return found
        raise resources.missing(JobRow, job_id)

    async def json(self, job: Snapshot, view: View) -> bytes:
        if view == "status":
            return job.status_json
        request = self._requests.peek(job.id) or await run_in_threadpool(self._request_json, job.id)
        return b'%b,"request":%b}' % (job.status_json.removesuffix(b"}"), request)

    def _request_json(self, job_id: str) -> bytes:
        def render() -> tuple[bytes, int]:
            text = job_named(job_id, self._service).request.model_dump_json().encode()
            return text, len(text)

        return self._requests.get(job_id, render)

    def _read(self, wanted: list[tuple[str, str]]) -> dict[tuple[str, str], Snapshot]:
        by_workspace, found = defaultdict(list), {}
        for workspace, job_id in wanted:
            by_workspace[workspace].append(job_id)
        for workspace, ids in by_workspace.items():
            with workspaces.inside(workspace), self._service.database.read() as session:
                # For a single id SQLite would take the primary key, not the index that spares it a large request.
                rows = session.execute(_STATUSES, {"ids": [*ids, ""]}).mappings().all()
            for job in (JobSummary.model_validate(dict(row)) for row in rows):
                found[workspace, job.id] = Snapshot(job.id, job.status in UNFINISHED, job.model_dump_json().encode())
        return found


def polls_of(request: Request) -> Polls:
    polls: Polls = request.app.state.polls
    return polls
