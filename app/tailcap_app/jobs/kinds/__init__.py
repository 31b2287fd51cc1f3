"""The kinds of job that the API takes. `tailcap_worker.kinds` has the work of each."""

from tailcap_app.jobs.kind import Kind
from tailcap_app.jobs.kinds import attribution, capital, stress

KINDS: dict[str, Kind] = {
    "capital": capital.KIND,
    "stress": stress.KIND,
    "attribution": attribution.KIND,
}
