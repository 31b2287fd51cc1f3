"""`tailcap worker`"""

from tailcap_app.cli.environment import (
    Data,
    Threads,
    become_supervisor,
    settings_with,
)


def worker(data: Data = None, threads: Threads = None) -> None:
    """Run one more worker: on any host with TAILCAP_DATABASE_URL and TAILCAP_REDIS_URL, or beside `serve`."""
    settings_with(data=data, threads=threads)
    become_supervisor("worker")
