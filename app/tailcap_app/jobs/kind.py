"""What the API needs to know of a kind of job. docs/service.md says how to add one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

from pydantic import BaseModel

from tailcap_app.http.context import Context
from tailcap_app.jobs.schemas import JobBase, Order, Submission
from tailcap_app.store.tables import ResultRow

ReportFormat = Literal["html", "xlsx"]


class Operation(NamedTuple):
    """A route. Generated clients name their method after it, so a released name never changes."""

    name: str
    path: str
    description: str


@dataclass(frozen=True)
class Kind:
    job: type[JobBase]  # its fields `kind` and `request` give this kind's name and what is posted
    result: type[BaseModel]
    submit: Operation
    fetch: Operation  # of the result; its path has {job_id}
    # Raises InputError for all that can be seen to be wrong with a request before it is queued.
    check: Callable[[Any, Context], Submission]
    report: Callable[[Any, ResultRow, ReportFormat, Context], bytes]  # its first argument is a `job`

    def __post_init__(self) -> None:
        if not issubclass(self.request, Order) or self.job.model_fields.keys() != JobBase.model_fields.keys():
            raise TypeError(f"{self.job.__name__} must have the fields of JobBase, and a request that extends Order.")

    @property
    def name(self) -> str:
        [name] = get_args(self.job.model_fields["kind"].annotation)
        return str(name)

    @property
    def request(self) -> Any:
        return self.job.model_fields["request"].annotation
