"""How a worker comes by its kernels.

With an empty cache a process apart compiles them all. Meanwhile the horse takes jobs, and numba compiles for each just
the kernels that it calls; either finds on disk what the other has finished. Then the worker loads them, and
that horse makes way for one that is forked warm.
"""

import gc
import multiprocessing
import os
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Literal

from sqlalchemy import select
from sqlalchemy.orm import Session

from tailcap.engine import kernels_are_cached, warm_up
from tailcap_app.processes import die_with
from tailcap_app.store.tables import JobRow, SourceRow

Stage = Literal["compiling", "loading", "warm"]

# Compiling takes a minute or two of processor time, and longer on a busy machine. A job's clock runs meanwhile.
_AMPLE_SECONDS = 1800


def _compile(parent: int) -> None:
    die_with(parent)
    warm_up()


class Warming:
    def __init__(self) -> None:
        self._compiler = None
        self._loader = ThreadPoolExecutor(1)
        self._loading: Future[None] | None = None
        self._is_warm = False
        if not kernels_are_cached():
            print("Compiling the kernels, which happens once. A job waits only for those that it needs.", flush=True)
            # Forked, since a cache folder that had to be made up is known only to this process.
            self._compiler = multiprocessing.get_context("fork").Process(
                target=_compile, args=[os.getpid()], daemon=True
            )
            self._compiler.start()

    def advance(self) -> Stage:
        """Never waits. While it is `loading` a thread is at work, so the caller must not fork."""
        if self._is_warm:
            return "warm"
        if self._compiler and self._compiler.is_alive():
            return "compiling"
        self._loading = self._loading or self._loader.submit(warm_up)
        if not self._loading.done():
            return "loading"
        self._loader.shutdown()
        self._loading.result()
        if self._compiler:
            print("All the kernels are compiled.", flush=True)
        gc.freeze()  # so that a collection in a horse does not copy every page that it shares with this process
        self._is_warm = True
        return "warm"


def has_time_to_compile(session: Session, job_id: str, max_job_seconds: float) -> bool:
    """If not, compiling could use up the job's time limit, or that of a job which it is made from."""
    sources = select(SourceRow.source_id).filter_by(job_id=job_id)
    requests = session.scalars(select(JobRow.request).where((JobRow.id == job_id) | JobRow.id.in_(sources)))
    return (
        min([max_job_seconds, *(asked["max_seconds"] for asked in requests if asked.get("max_seconds"))])
        >= _AMPLE_SECONDS
    )
