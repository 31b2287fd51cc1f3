"""Faults, dealt only to the processes of a `Service` and `Backends` that the caller started."""

import shutil
from contextlib import contextmanager, suppress

import psutil
from sqlalchemy import select

from tailcap_app.settings import Settings
from tailcap_app.store.tables import JobRow
from tests.support.service import is_alive, until


def kill(processes):
    """kill -9. Returns how many there were to kill."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    until(lambda: not any(map(is_alive, processes)))
    return len(processes)


def kill_horse(service):
    """Not on a job that has lost one already, since a job is meant to fail at its third."""
    return kill(service.horses(JobRow.crashes == 0)[:1])


def kill_worker(service):
    return kill(service.children("tailcap_worker.process")[:1])


def kill_api(service):
    return kill(service.children("tailcap_app.server"))


def kill_everything(service):
    killed = kill(service.family())
    service.process.wait()
    service.start()
    return killed


@contextmanager
def queue_down(service, backends):
    """The queue server is killed, and comes back empty after the block."""
    if backends:
        backends.stop_redis()
        try:
            yield
        finally:
            backends.start_redis()
        return
    [keeper] = until(lambda: service.children("tailcap_worker.queue_server"))
    server = until(keeper.children)
    keeper.suspend()  # or the supervisor would learn of it at once
    try:
        kill(server)
        yield
    finally:
        with suppress(psutil.NoSuchProcess):  # the supervisor ends it in the end
            keeper.resume()
        until(lambda: not is_alive(keeper))


@contextmanager
def postgres_down(backends):
    backends.stop_postgres()
    try:
        yield
    finally:
        backends.start_postgres()


@contextmanager
def postgres_read_only(backends):
    """A failover: the primary crashes, and a standby answers in its place. It is promoted after the block."""
    backends.stop_postgres()
    backends.start_standby()
    try:
        yield
    finally:
        backends.promote()


def all_horses(service):
    return [horse for worker in service.children("tailcap_worker.process") for horse in worker.children()]


def delete_queue_socket(service):
    """As a cleaner of /tmp does."""
    shutil.rmtree(Settings(data=service.given["data"]).queue_socket.parent)


def freeze(service, processes):
    """Stop them between transactions, or nobody else could write."""
    with service.database.write() as session:
        session.execute(select(JobRow.id).with_for_update()).all()
        for process in processes:
            process.suspend()
        until(lambda: all(process.status() == psutil.STATUS_STOPPED for process in processes))


@contextmanager
def frozen(service, processes):
    """As on a host that hangs."""
    freeze(service, processes)
    try:
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()
