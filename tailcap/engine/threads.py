"""How many threads the kernels get, and how many BLAS does."""

import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from threadpoolctl import ThreadpoolController


def available_cores(root: Path = Path("/")) -> int:
    """A container sees all of its host's cores, but threads beyond its quota only get it throttled."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _cpu_quotas(root))])


def _cpu_quotas(root: Path) -> Iterator[float]:
    """In cores, those of this process's cgroup and of all above it.

    A container may have its own cgroup mounted as the top one. The folders below are then missing, and passed over.
    """
    try:
        memberships = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in memberships if line.count(":") >= 2):
        if not controllers:  # version 2
            mounts, files = [""], ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mounts, files = [controllers, "cpu"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = PurePosixPath(name.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / mount / part for mount in mounts for part in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no quota is "max" in version 2, and -1 in version 1
                quota, period = map(int, " ".join((folder / file).read_text() for file in files).split())
                if quota > 0 and period > 0:
                    yield quota / period


@cache
def _controller() -> Any:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS's own threads would fight the kernels', and its digits depend on how many there are."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limit
