"""Whether work moves, and if not, why."""

from redis import RedisError
from sqlalchemy import select

from tailcap_app.http.context import Context
from tailcap_app.problems import Refusal
from tailcap_app.queue import STALL_LEASES
from tailcap_app.store import workspaces
from tailcap_app.store.database import clock
from tailcap_app.store.tables import TaskRow


def ready_workers(service: Context) -> int:
    """Raises if a job that came now would not be accepted, or would not be worked on at once."""
    with workspaces.everywhere():
        service.database.check_writable()
        with service.database.read() as session:
            long_ago = clock(session) - STALL_LEASES * service.settings.lease_seconds
            abandoned = session.scalar(select(TaskRow.job_id).where(TaskRow.lease_until < long_ago).limit(1))
    wait = "Jobs that are accepted will wait"
    try:
        service.queue.check_writable()
        workers, troubles = service.queue.workers(), service.queue.troubles()
        if not workers:
            starting = service.queue.workers("starting")
            reason = "A worker is loading or compiling its kernels." if starting else "No worker is running."
            wait += " for those that they need" if starting else ""
        elif troubles:
            reason = " ".join(troubles)
        elif abandoned:
            reason = "A task's lease ran out long ago, and no supervisor has taken it back."
        else:
            return workers
    except RedisError as error:
        reason = service.queue.note_failure(error)
    raise Refusal(503, f"{reason} {wait}.", "not-ready", {"Retry-After": "2"})
