"""The faults, by their target. Faults on different targets are dealt at the same time."""

import random
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from tailcap_app.store.database import OUTAGE
from tests.support import Service, disks, faults, until
from tests.support.backends import Backends
from tests.support.neighbours import Receiver

HOOK = "/soak"
_LONGEST_OUTAGE_SECONDS = 0.8
_SEARCH_SECONDS = 0.7  # for a victim


class Fault(NamedTuple):
    """Those that cost a process its start, or the others a lease, have a low weight, so that a run takes minutes."""

    name: str
    weight: float
    deal: Callable[[], object]  # gives something false if it found no victim

    def dealt(self) -> bool:
        with suppress(TimeoutError):
            return bool(until(self.deal, _SEARCH_SECONDS, (psutil.NoSuchProcess, FileNotFoundError, *OUTAGE)))
        return False


class Menu:
    def __init__(self, service: Service, backends: Backends | None, disk: Path, receiver: Receiver, seed: int) -> None:
        self._service, self._dice = service, random.Random(seed)
        horses = [
            Fault("kill -9 a busy horse", 6, lambda: faults.kill_horse(service)),
            Fault("freeze a busy horse for a moment", 3, lambda: self._freeze(service.horses())),
            Fault("freeze a horse for good", 0.4, lambda: self._freeze(faults.all_horses(service), thaw=False)),
        ]
        workers = [
            Fault("kill -9 a worker", 1, lambda: faults.kill_worker(service)),
            Fault("freeze a worker for a moment", 8, lambda: self._freeze(self._workers())),
            Fault("freeze a worker and its horse past their lease", 1, self._hang_host),
        ]
        api = [
            Fault("kill -9 the API", 1, lambda: faults.kill_api(service)),
            Fault("freeze the API for a moment", 7, lambda: self._freeze(service.children("tailcap_app.server"))),
            Fault("freeze the API for good", 0.4, lambda: self._freeze(service.children("tailcap_app.server"), False)),
        ]
        queue = [Fault("restart the queue empty", 1, lambda: self._hold(faults.queue_down(service, backends)))]
        store = [Fault("fill the store's disk", 3, lambda: self._hold(disks.full(disk)))]
        if backends:
            queue.append(Fault("fail Redis over", 1, lambda: self._hold(nullcontext(backends.fail_over_redis()))))
            store.append(Fault("crash PostgreSQL", 1, lambda: self._hold(faults.postgres_down(backends))))
            store.append(Fault("fail PostgreSQL over", 1, lambda: self._hold(faults.postgres_read_only(backends))))
        else:
            queue.append(
                Fault(
                    "delete the queue's socket", 1, lambda: self._hold(nullcontext(faults.delete_queue_socket(service)))
                )
            )
        hooks = [Fault("refuse a webhook", 1, lambda: self._hold(nullcontext(receiver.statuses[HOOK].append(500))))]
        # With how many of each in a wave. Only one for workers, as a job is meant to fail at its third loss.
        self._targets = [(horses, 4), (workers, 1), (api, 2), (queue, 2), (store, 2), (hooks, 1)]

    def wave(self, number: int) -> list[list[Fault]]:
        """For each target, the faults to deal in turn. The first waves go through the menu, so a short run has all."""

        def pick(choices: list[Fault], turn: int) -> Fault:
            if turn == 0 and number < len(choices):
                return choices[number]
            return self._dice.choices(choices, [fault.weight for fault in choices])[0]

        return [[pick(choices, turn) for turn in range(turns)] for choices, turns in self._targets]

    def _workers(self) -> list[psutil.Process]:
        return list(self._service.children("tailcap_worker.process"))

    def _hold(self, fault: AbstractContextManager[object]) -> bool:
        with fault:
            time.sleep(self._dice.uniform(0.1, _LONGEST_OUTAGE_SECONDS))
        return True

    def _freeze(self, candidates: list[psutil.Process], thaw: bool = True) -> bool:
        """Wherever it is, even within a transaction."""
        awake = [process for process in candidates if process.status() != psutil.STATUS_STOPPED]
        if not awake:
            return False
        victim = self._dice.choice(awake)
        victim.suspend()
        if thaw:
            self._hold(nullcontext())
            _thaw(victim)
        return True

    def _hang_host(self) -> bool:
        if not (busy := self._service.horses()):
            return False
        with ExitStack() as stack:
            for process in filter(None, (busy[0].parent(), busy[0])):
                process.suspend()
                stack.callback(_thaw, process)
            time.sleep(self._service.given["lease_seconds"] + 1)
        return True


def _thaw(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        process.resume()
