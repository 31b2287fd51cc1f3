"""Running kernels side by side. No thread outlives its call, so a worker may fork at any time."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def in_order(work: Callable[[Item], Answer], items: Iterable[Item], threads: int) -> Iterator[Answer]:
    pending = list(items)
    if threads == 1 or len(pending) == 1:
        yield from map(work, pending)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(work, pending)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(work: Callable[[], Answer], threads: int) -> Iterator[Callable[[], Answer]]:
    """Start the work beside the block's own, if there is a second thread. Gives a function to call for its answer."""
    if threads == 1:
        yield work
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(work).result


def split(whole: range, parts: int) -> list[range]:
    """At most `parts` consecutive pieces of nearly equal length."""
    parts = max(min(parts, len(whole)), 1)
    return [whole[len(whole) * i // parts : len(whole) * (i + 1) // parts] for i in range(parts)]


def batches(whole: range, size: int) -> list[range]:
    return [whole[start : start + size] for start in range(0, len(whole), size)]
