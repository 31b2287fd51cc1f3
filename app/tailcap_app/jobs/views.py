"""A stored job, as its kind shows it."""

from functools import reduce
from operator import or_
from typing import Annotated, Any

from pydantic import Field

from tailcap_app.http.context import Context
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.kinds import KINDS
from tailcap_app.jobs.schemas import JobBase
from tailcap_app.problems import Refusal
from tailcap_app.store import resources
from tailcap_app.store.tables import JobRow, ResultRow

_ONE_OF_THE_KINDS = reduce(or_, (kind.job for kind in KINDS.values()))
AnyJob: Any = Annotated[_ONE_OF_THE_KINDS, Field(discriminator="kind")] if len(KINDS) > 1 else _ONE_OF_THE_KINDS


def view(row: JobRow) -> JobBase:
    return KINDS[row.kind].job.model_validate(row)


def job_named(job_id: str, service: Context) -> JobBase:
    with service.database.read() as session:
        return view(resources.get(session, JobRow, job_id))


def result_of(job_id: str, kind: str, service: Context) -> ResultRow:
    """For a route that serves one kind of job."""
    with service.database.read() as session:
        found = jobs.kind_of(session, job_id)
    if found not in (None, kind):
        path = service.settings.root_path + KINDS[found].fetch.path.format(job_id=job_id)
        raise Refusal(409, f"This job's kind is {found}, not {kind}. Its result is at {path}.", "other-kind")
    return jobs.result_of(service.database, job_id)
