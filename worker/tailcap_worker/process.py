"""A worker: it loads the kernels, forks a horse to calculate, and looks after the horse and its lease.

It calculates nothing and, once warm, has no thread. So nothing holds up its heartbeat, and it may fork at any time.
"""

import logging
import os
import signal
import time
from contextlib import suppress

from tailcap_app import logs
from tailcap_app.processes import describe_exit
from tailcap_app.queue import STALL_LEASES, JobQueue, WorkerState
from tailcap_app.settings import Settings
from tailcap_app.store.database import OUTAGE, Database
from tailcap_worker.horse import Horse
from tailcap_worker.leases import Lease, holder_name
from tailcap_worker.reconciler import dispatch
from tailcap_worker.warming import Warming

_TICK_SECONDS = 0.1
_CANCEL_GRACE_SECONDS = 0.4  # a horse that notices a cancel by itself keeps its warm caches
_LONG_TASK_SECONDS = 3
_LONGEST_BORROWED_SECONDS = 30
_RELIEF_IDLE_SECONDS = 30

log = logging.getLogger("tailcap.worker")


class _Charge:
    """A horse, and what its worker keeps in mind about it."""

    def __init__(self, horse: Horse, lease_seconds: float) -> None:
        self.horse, self._lease_seconds = horse, lease_seconds
        self.exit_code: int | None = None
        self.task_seconds = 0.0
        self._renewed_at = 0.0
        self._in_the_way = ("", 0.0)  # the job that it is on while others wait, and since when
        self._unwanted = ("", 0.0)

    def lease(self) -> Lease:
        return Lease(self.horse.job_id, holder_name(self.horse.pid), self._lease_seconds)

    def seconds_in_the_way(self, others_wait: bool) -> float:
        """How long its task has lasted or, if that is more, how long it has stayed on its job while others wait."""
        job_id = self.horse.job_id if others_wait else ""
        if not job_id or job_id != self._in_the_way[0]:
            self._in_the_way = job_id, time.monotonic()
        return max(self.task_seconds, time.monotonic() - self._in_the_way[1]) if job_id else 0.0

    def tend(self, database: Database) -> None:
        """Renew the lease, and stop the horse if it is frozen or its job is no longer wanted."""
        lease, moment = self.lease(), time.monotonic()
        self.task_seconds = 0.0
        if not self.horse.stopped and self.horse.pulse.has_stopped():
            log.error("A work horse is frozen. Starting another", extra={"child_pid": self.horse.pid})
            self.horse.stop()
        if self.horse.stopped or not lease.job_id:
            return
        with database.read() as session:
            wanted, self.task_seconds = lease.standing(session)
        if not wanted:
            if self._unwanted[0] != lease.job_id:
                self._unwanted = lease.job_id, moment
            if moment - self._unwanted[1] >= _CANCEL_GRACE_SECONDS:
                self.horse.stop()
        elif min(self.task_seconds, moment - self._renewed_at) >= lease.seconds / 5:
            with database.write() as session:
                lease.renew(session)
            self._renewed_at = moment


class Worker:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._name = settings, holder_name(os.getpid())
        # The lock that it waits for may be that of a frozen horse, which only this process can end.
        lease = settings.lease_seconds
        self._database = Database(settings.store_url, lock_seconds=lease / 5, idle_seconds=STALL_LEASES * lease)
        self._queue = JobQueue(settings.queue_url)
        self._charges: list[_Charge] = []
        self._main: _Charge | None = None
        self._drain_until: float | None = None

    def run(self) -> None:
        warming = Warming()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._drain)
        state: WorkerState = "starting"
        check_in_at = 0.0
        while self._drain_until is None:
            self._look_after_horses()
            stage = warming.advance()
            if stage != "loading" and self._main not in self._charges:
                self._main = self._fork(is_warm=stage == "warm")
            elif stage == "warm":  # until then a second horse would only compile the same kernels again
                self._relieve_if_needed()
                self._retire([charge for charge in self._charges if not charge.horse.is_warm], patiently=True)
            if stage == "warm" and state == "starting":
                log.info("A worker is ready")
                self._queue.check_in(self._name, "ready", self._settings.lease_seconds)
                self._queue.check_out(self._name, state)
                state = "ready"
            if time.monotonic() >= check_in_at:
                self._queue.check_in(self._name, state, self._settings.lease_seconds)
                check_in_at = time.monotonic() + min(1.0, self._settings.lease_seconds / 5)
            time.sleep(_TICK_SECONDS)

        self._queue.check_out(self._name, state)
        while self._charges:
            self._retire(self._charges, patiently=time.monotonic() < self._drain_until)
            time.sleep(_TICK_SECONDS / 5)
            self._look_after_horses()

    def _retire(self, charges: list[_Charge], *, patiently: bool) -> None:
        for horse in (charge.horse for charge in charges if charge.exit_code is None):
            if horse.job_id and patiently:
                horse.ask_to_stop()
            else:
                horse.stop()

    def _drain(self, *_: object) -> None:
        self._drain_until = self._drain_until or time.monotonic() + self._settings.drain_seconds

    def _look_after_horses(self) -> None:
        for charge in list(self._charges):
            if charge.exit_code is None:
                charge.exit_code = charge.horse.exit_code()
            with suppress(*OUTAGE):  # and try again at the next tick
                if charge.exit_code is None:
                    charge.tend(self._database)
                else:
                    self._give_back(charge, charge.exit_code)
                    self._charges.remove(charge)

    def _give_back(self, charge: _Charge, exit_code: int) -> None:
        if not (lease := charge.lease()).job_id:
            return
        with self._database.write() as session:
            lease.release(session, None if charge.horse.stopped else f"its process {describe_exit(exit_code)}")
        self._queue.announce(lease.job_id)
        dispatch(self._database, self._queue, lease.job_id)

    def _relieve_if_needed(self) -> None:
        """A fit or a contributions pass cannot be split. While jobs wait behind those, another horse takes them."""
        all_busy = all(charge.horse.job_id and not charge.horse.stopped for charge in self._charges)
        # A spare message for a job in hand is no reason: a second horse on it would only prepare its book again.
        others_wait = all_busy and self._queue.has_messages_besides({charge.horse.job_id for charge in self._charges})
        if min(charge.seconds_in_the_way(others_wait) for charge in self._charges) <= _LONG_TASK_SECONDS:
            return
        if len(self._charges) < self._settings.max_horses:
            self._fork(is_warm=True, idle_seconds=_RELIEF_IDLE_SECONDS)
        elif len(self._charges) > 1:
            self._put_off_latest()

    def _put_off_latest(self) -> None:
        """With no room for another horse, the task that has least to lose is dropped and goes to the back."""
        latest = min(self._charges, key=lambda charge: charge.task_seconds)
        allowed = _LONG_TASK_SECONDS if self._queue.has_messages(only_new=True) else _LONGEST_BORROWED_SECONDS
        if latest.task_seconds > allowed:
            log.info("A long task is put off, as others wait", extra={"job_id": latest.horse.job_id})
            latest.horse.stop()

    def _fork(self, *, is_warm: bool, idle_seconds: int | None = None) -> _Charge:
        horse = Horse(self._settings, self._database, is_warm, idle_seconds)
        self._charges.append(_Charge(horse, self._settings.lease_seconds))
        return self._charges[-1]


def main() -> None:
    settings = Settings()
    logs.configure(settings.log_level, settings.log_file)
    Worker(settings).run()
