"""The kinds of job that the API takes. `tailcap_worker.kinds` has the work of each."""

from tailcap_app.jobs.kind import Kind
from tailcap_app.jobs.kinds import capital

KINDS: dict[str, Kind] = {
    "capital": capital.KIND,
}
