"""What it costs that large jobs take turns: three what-ifs on one worker, one after another and then together.

python -m benchmarks.turns [--positions 700000]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from typing import Any

from tests.support import Service, loan_book

_JOBS = 3
_QUESTION: dict[str, Any] = {"method": "plain", "scenarios": 12_000}


def _cpu_seconds(service: Service) -> float:
    """Of the workers and their horses, living or dead. Unlike the clock, it hardly depends on what else runs."""
    workers = service.children("tailcap_worker.process")
    return float(sum(sum(one.cpu_times()[:4]) for worker in workers for one in (worker, *worker.children())))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--positions", type=int, default=700_000)
    positions = parser.parse_args(arguments).positions
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        book = service.upload(loan_book(positions))

        def submit(loan: int) -> str:
            return str(service.submit(book, changes={"remove": [f"L{loan}"]}, **_QUESTION))

        orders: dict[str, Callable[[], object]] = {
            "one after another": lambda: [service.result(submit(loan)) for loan in range(_JOBS)],
            "together": lambda: [service.result(id) for id in [submit(_JOBS + loan) for loan in range(_JOBS)]],
        }
        print(f"| {_JOBS} what-ifs on {positions:,} loans | seconds | CPU seconds |\n|---|--:|--:|")
        for name, run in orders.items():
            began, used = time.monotonic(), _cpu_seconds(service)
            run()
            print(f"| {name} | {time.monotonic() - began:.1f} | {_cpu_seconds(service) - used:.1f} |", flush=True)


if __name__ == "__main__":
    main()
