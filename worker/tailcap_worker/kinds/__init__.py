"""The work of each kind of job in `tailcap_app.jobs.kinds`."""

from tailcap_worker.kinds import attribution, capital, stress
from tailcap_worker.work import Work

WORK: dict[str, type[Work]] = {
    "capital": capital.Capital,
    "stress": stress.StressWork,
    "attribution": attribution.AttributionWork,
}
