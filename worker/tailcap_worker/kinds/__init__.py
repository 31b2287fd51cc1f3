"""The work of each kind of job in `tailcap_app.jobs.kinds`."""

from tailcap_worker.kinds import capital
from tailcap_worker.work import Work

WORK: dict[str, type[Work]] = {
    "capital": capital.Capital,
}
