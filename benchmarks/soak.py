"""Runs jobs through random faults on real processes, and checks that each ends once with its undisturbed figures.

python -m benchmarks.soak [--backend sqlite|postgres] [--jobs 200] [--faults 30] [--seed 1]
"""

import argparse
import random
import sys
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx

from tests.support import Service, faults, loan_book, until
from tests.support.backends import Backends
from tests.support.service import figures

Request = dict[str, Any]

_LONG: Request = {"method": "plain", "scenarios": 1_000_000}  # several shards
_SHORT: list[Request] = [
    {"precision": 0.01},
    {"precision": 0.02, "contributions": True},
    {"method": "mean_shift", "scenarios": 50_000, "confidence": [0.99, 0.999]},
]


def _faults(service: Service, backends: Backends | None, dice: random.Random) -> dict[str, Callable[[], object]]:
    """Each returns something false if it found nothing to kill."""

    def outage(down: Any) -> bool:
        with down:
            time.sleep(dice.uniform(0, 3))
        return True

    menu: dict[str, Callable[[], object]] = {
        "kill -9 a work horse": lambda: faults.kill_horse(service),
        "kill -9 a worker": lambda: faults.kill_worker(service),
        "kill -9 the API": lambda: faults.kill_api(service),
        "kill -9 everything": lambda: faults.kill_everything(service),
        "restart the queue empty": lambda: outage(faults.queue_down(service, backends)),
    }
    if backends:
        menu["crash PostgreSQL"] = lambda: outage(faults.postgres_down(backends))
    return menu


def _submit(service: Service, request: Request) -> str:
    """As a careful client does: the same Idempotency-Key until there is an answer."""
    headers = {"Idempotency-Key": str(uuid.uuid4())}

    def attempt() -> str | None:
        answer = service.client.post("/v1/jobs", json=request, headers=headers)
        return None if answer.status_code == 503 else str(answer.raise_for_status().json()["id"])

    return str(until(attempt, 300, httpx.TransportError, pause=0.2))


def _outcome(service: Service, job_id: str) -> object:
    job = service.ended(job_id)
    if job["status"] != "succeeded":
        return job["error"]
    tables = (
        service.everything(f"/v1/jobs/{job_id}/contributions", page_size=10_000)
        if job["request"]["contributions"]
        else None
    )
    return figures(service.result(job_id)), service.get(f"/v1/jobs/{job_id}/distribution"), tables


def _disturbed(
    service: Service, backends: Backends | None, requests: Sequence[Request], rounds: int, dice: random.Random
) -> tuple[list[str], Counter[str]]:
    """Each round submits its share of the jobs, led by a long one, and deals a fault while they arrive and run."""
    menu = _faults(service, backends, dice)
    names = [list(menu)[number % len(menu)] for number in range(rounds)]
    dice.shuffle(names)
    dealt: Counter[str] = Counter()
    submissions = {}
    with ThreadPoolExecutor(4) as pool:
        for number, name in enumerate(names):
            share = range(number, len(requests), rounds)
            submissions |= {index: pool.submit(_submit, service, requests[index]) for index in share}
            time.sleep(dice.uniform(0, 0.5))
            until(menu[name], pause=0.002)
            dealt[name] += 1
            service.wait_until_ready()
    return [submissions[index].result() for index in range(len(requests))], dealt


def soak(backend: str, jobs: int, rounds: int, seed: int) -> bool:
    dice = random.Random(seed)
    questions = [(_LONG if number < rounds else dice.choice(_SHORT)) | {"seed": number} for number in range(jobs)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        backends = stack.enter_context(Backends()) if backend == "postgres" else None

        with Service(folder / "calm") as calm:
            book = calm.upload(loan_book(2000))
            expected = [_outcome(calm, calm.submit(book, **question)) for question in questions]

        urls = backends.settings() if backends else {}
        service = stack.enter_context(Service(folder / "rough", workers=2, threads=1, lease_seconds=3, **urls))
        book, began = service.upload(loan_book(2000)), time.monotonic()
        ids, dealt = _disturbed(service, backends, [{"portfolio_id": book, **q} for q in questions], rounds, dice)
        found = [_outcome(service, job_id) for job_id in ids]
        seconds, stored = time.monotonic() - began, service.everything("/v1/jobs")
        endings = Counter(e["subject"] for e in service.everything("/v1/audit", action="job.succeeded"))

    wrong = {
        "jobs lost or failed": sum(endings[job_id] == 0 for job_id in ids),
        "jobs accepted twice": len(stored) - len(ids),
        "jobs finished twice": sum(count > 1 for count in endings.values()),
        "jobs whose figures differ from the undisturbed run's": sum(
            a != b for a, b in zip(found, expected, strict=True)
        ),
    }
    print(f"{jobs} jobs on {backend}, seed {seed}, in {seconds:.0f} s\n\n| | count |\n|---|--:|")
    redone = {"jobs that redid lost work": sum(job["attempts"] > 1 for job in stored)}
    for name, count in (dict(sorted(dealt.items())) | redone | wrong).items():
        print(f"| {name} | {count} |")
    return not any(wrong.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=["sqlite", "postgres"], default="sqlite")
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--faults", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not 0 < options.faults <= options.jobs:
        parser.error("there must be at least one fault, and a job for each")
    sys.exit(not soak(options.backend, options.jobs, options.faults, options.seed))


if __name__ == "__main__":
    main()
