"""Runs jobs through random faults, and checks that each ends once, with its undisturbed figures and its webhook.

python -m benchmarks.soak [--backend sqlite|postgres] [--faults 1000] [--seed 1] [--minutes 60]

It needs root, to mount the small disk that it fills.
"""

import argparse
import json
import random
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import psutil
from sqlalchemy import delete

from benchmarks.soak import jobs
from benchmarks.soak.menu import HOOK, Fault, Menu
from tailcap_app.store.tables import FitRow
from tests.support import Service, disks, faults, until
from tests.support.backends import Backends
from tests.support.neighbours import Receiver

_SETTINGS = {"workers": 2, "threads": 1, "lease_seconds": 3}
_DISK_MEBIBYTES = 256
_OTHER_JOBS_IN_A_WAVE = 3
_WAVES_TO_A_BLACKOUT = 25
_WEBHOOK_SECONDS = 180  # after the last fault


class Limit(NamedTuple):
    """No wave begins after either is reached."""

    faults: int
    minutes: float


@dataclass
class Record:
    asked: dict[str, int] = field(default_factory=dict)  # by job, the number of its question
    dealt: Counter[str] = field(default_factory=Counter)
    recoveries: list[float] = field(default_factory=list)


def _disturb(service: Service, menu: Menu, receiver: Receiver, questions: list[jobs.Question], limit: Limit) -> Record:
    """Each wave submits jobs, deals faults while they arrive and run, and waits until the service is whole again."""
    record, give_up_at = Record(), time.monotonic() + 60 * limit.minutes

    def submit(number: int) -> str:
        job_id = jobs.submit(service, questions[number], callback_url=receiver.url + HOOK)
        record.asked[job_id] = number
        return job_id

    def deal(turns: list[Fault], delay: float) -> list[str]:
        time.sleep(delay)
        return [fault.name for fault in turns if fault.dealt()]

    def none_is_frozen() -> bool:
        return all(process.status() != psutil.STATUS_STOPPED for process in service.family())

    with ThreadPoolExecutor(16) as pool:
        while record.dealt.total() < limit.faults and time.monotonic() < give_up_at:
            wave = len(record.recoveries)
            others = range(wave * _OTHER_JOBS_IN_A_WAVE, (wave + 1) * _OTHER_JOBS_IN_A_WAVE)
            arriving = [pool.submit(submit, number) for number in (0, *(2 + n % (len(questions) - 2) for n in others))]
            for dealing in [pool.submit(deal, turns, random.uniform(0, 0.4)) for turns in menu.wave(wave)]:
                record.dealt.update(dealing.result())
            ended = time.monotonic()
            if wave % _WAVES_TO_A_BLACKOUT == 0:
                faults.kill_everything(service)
                record.dealt["kill -9 everything"] += 1
            until(none_is_frozen, ignoring=psutil.NoSuchProcess, pause=0.1)
            service.wait_until_ready()
            jobs.wait_for(service, submit(1))
            record.recoveries.append(time.monotonic() - ended)
            for job in arriving:
                jobs.wait_for(service, job.result())
            with service.database.write() as session:
                session.execute(delete(FitRow))  # so that the next wave's faults meet fitting too
            print(f"{record.dealt.total()} faults; back in {record.recoveries[-1]:.1f} s", file=sys.stderr, flush=True)
    return record


def _webhooks(receiver: Receiver) -> dict[str, set[str]]:
    """By job, the ids of the messages that the receiver accepted."""
    accepted = defaultdict(set)
    for call in list(receiver.calls[HOOK]):
        if call.status == 204:
            accepted[json.loads(call.body)["data"]["id"]].add(call.headers["webhook-id"])
    return accepted


def soak(backend: str, limit: Limit, seed: int) -> bool:
    random.seed(seed)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with Service(folder / "calm") as calm:
            expected = [jobs.outcome(calm, jobs.submit(calm, question)) for question in jobs.questions(calm)]

        disk, receiver = stack.enter_context(disks.small_disk(_DISK_MEBIBYTES)), stack.enter_context(Receiver())
        backends = stack.enter_context(Backends()) if backend == "postgres" else None
        store = backends.settings(disk=disk) if backends else {"data": disk / "data"}
        service = stack.enter_context(Service(folder / "rough", **_SETTINGS, **store, **receiver.settings()))
        questions, began = jobs.questions(service), time.monotonic()
        sources = len(service.everything("/v1/jobs", kind=sorted({question.kind for question in questions})))
        record = _disturb(service, Menu(service, backends, disk, receiver, seed), receiver, questions, limit)
        seconds, asked = time.monotonic() - began, record.asked
        with suppress(TimeoutError):
            until(lambda: _webhooks(receiver).keys() >= asked.keys(), _WEBHOOK_SECONDS, pause=0.2)
        differing = {id: found for id in asked if (found := jobs.outcome(service, id)) != expected[asked[id]]}
        stored = service.everything("/v1/jobs", kind=sorted({question.kind for question in questions}))
        endings = Counter(entry["subject"] for entry in service.everything("/v1/audit", action="job.succeeded"))
        delivered = _webhooks(receiver)

    for job_id, found in differing.items():
        print(f"{job_id}, question {asked[job_id]}: {str(found)[:300]}", file=sys.stderr)
    wrong = {
        "jobs lost or failed": sum(endings[job_id] == 0 for job_id in asked),
        "jobs accepted twice": len(stored) - sources - len(asked),
        "jobs finished twice": sum(count > 1 for count in endings.values()),
        "jobs whose figures differ from the undisturbed run's": len(differing),
        "webhooks not delivered": len(asked.keys() - delivered.keys()),
        "webhooks sent under two ids": sum(len(ids) > 1 for ids in delivered.values()),
    }
    seen = {
        **Counter(f"{questions[number].kind} jobs" for number in asked.values()),
        "jobs that redid lost work": sum(job["attempts"] > 1 for job in stored),
        "seconds to recover, median": f"{statistics.median(record.recoveries):.1f}",
        "seconds to recover, worst": f"{max(record.recoveries):.1f}",
    }
    print(f"{record.dealt.total()} faults in {len(record.recoveries)} waves on {backend}, seed {seed}, {seconds:.0f} s")
    print("\n| | |\n|---|--:|")
    for name, count in (*sorted(record.dealt.items()), *seen.items(), *wrong.items()):
        print(f"| {name} | {count} |")
    return not any(wrong.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=["sqlite", "postgres"], default="sqlite")
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()
    if options.faults < 1 or options.minutes <= 0:
        parser.error("there must be at least one fault, and time for it")
    if not disks.CAN_MOUNT:
        parser.error("it needs root, to mount the small disk that it fills")
    sys.exit(not soak(options.backend, Limit(options.faults, options.minutes), options.seed))


if __name__ == "__main__":
    main()
