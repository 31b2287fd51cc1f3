"""What `tailcap serve` and `tailcap worker` become: the parent of the queue server, the API and the workers."""

import fcntl
import logging
import signal
import socket
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address

from tailcap_app import logs
from tailcap_app.problems import SetupError
from tailcap_app.processes import child_command
from tailcap_app.queue import STALL_LEASES, JobQueue
from tailcap_app.settings import Settings
from tailcap_app.store import keys, schema
from tailcap_app.store.database import OUTAGE, Database
from tailcap_worker import housekeeping, reconciler
from tailcap_worker.children import Child, QueueServer

_TICK_SECONDS = 0.1
_LOCK_PATIENCE_SECONDS = 3
_STORE_PATIENCE_SECONDS = 10
_NO_KEY = (
    "This service has no API key. Every user of this machine can read and delete all its data, and so can everyone "
    "who reaches a proxy or tunnel in front of it. Make a key with `tailcap keys create NAME`."
)

log = logging.getLogger("tailcap.supervisor")


class Supervisor:
    def __init__(self, settings: Settings, cleanup: ExitStack) -> None:
        self.settings, self.cleanup = settings, cleanup
        self.database, self.queue = Database(settings.store_url), JobQueue(settings.queue_url)
        self.stopping = threading.Event()
        self.signals = 0
        self.servers: list[Child] = []
        self.workers: list[Child] = []
        self.queue_server: list[Child] = []
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:  # nohup means what it says
                signal.signal(number, self._on_signal)
        cleanup.callback(self._stop)

    def _on_signal(self, *_: object) -> None:
        self.signals += 1

    def open_store(self) -> None:
        """Wait a little for PostgreSQL, which may be starting at the same time."""
        give_up_at = time.monotonic() + (0 if self.database.is_sqlite else _STORE_PATIENCE_SECONDS)
        while True:
            try:
                schema.upgrade(self.database)
                return
            except SetupError as error:
                if not isinstance(error.__cause__, OUTAGE) or self.signals or time.monotonic() >= give_up_at:
                    raise
                time.sleep(0.5)

    def serve(self) -> str:
        """Start the API, and the queue server unless there is one. Returns the API's URL."""
        listener = self.cleanup.enter_context(self._listen())
        if not self.settings.redis_url:
            self.queue_server.append(QueueServer(self.settings, self._lock_data_folder()))
        # The socket stays open here, so callers wait instead of being refused while the API is started again.
        arguments = child_command("tailcap_app.server", str(listener.fileno()))
        self.servers.append(Child("API", arguments, self.settings.lease_seconds, [listener.fileno()]))
        host, port = listener.getsockname()[:2]
        if ip_address(host).is_unspecified:
            host = "::1" if ":" in host else "127.0.0.1"
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def is_open(self) -> bool:
        with self.database.read() as session:
            return not (self.settings.has_credentials or keys.any_exists(session))

    def _listen(self) -> socket.socket:
        host, port = self.settings.host, self.settings.port
        try:
            family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
            if not ip_address(address[0]).is_loopback and self.is_open():
                raise SetupError(
                    f"Without an API key tailcap serves only loopback, not {host}. "
                    "Make one with `tailcap keys create NAME`, or set TAILCAP_API_KEY."
                )
            return socket.create_server(address, family=family, backlog=2048)
        except OSError as error:
            raise SetupError(f"Cannot listen on {host} port {port}: {error.strerror}. Try --host or --port.") from None

    def _lock_data_folder(self) -> int:
        self.settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = self.cleanup.enter_context(self.settings.serve_lock.open("w"))
        give_up_at = time.monotonic() + _LOCK_PATIENCE_SECONDS
        while time.monotonic() < give_up_at:
            with suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return lock.fileno()
            time.sleep(_TICK_SECONDS)
        raise SetupError(f"Another `tailcap serve` is using {self.settings.data}. Stop it, or pass another --data.")

    def run(self, workers: int) -> None:
        arguments = child_command("tailcap_worker.process")
        patience = STALL_LEASES * self.settings.lease_seconds  # others have its tasks by then, and a start is dear
        self.workers = [Child("worker", arguments, patience) for _ in range(workers)]
        chores = [reconciler.run, housekeeping.run]
        if self.settings.webhook_hosts:
            from tailcap_worker import webhooks  # only they need an HTTP client

            chores.append(webhooks.run)
        for chore in chores:
            threading.Thread(target=chore, args=(self.settings, self.database, self.stopping), daemon=True).start()
        while not self.signals:
            for child in (*self.queue_server, *self.servers, *self.workers):
                child.keep_alive()
            time.sleep(_TICK_SECONDS)

    def _stop(self) -> None:
        self.stopping.set()
        self._end([*self.servers, *self.workers], self.settings.drain_seconds + 3)
        self._end(self.queue_server, 3)
        self.database.close()

    def _end(self, children: Sequence[Child], patience: float) -> None:
        """Another signal meanwhile ends the waiting."""
        signals, give_up_at = self.signals, time.monotonic() + patience
        for child in children:
            child.ask_to_stop()
        for child in children:
            while child.process.poll() is None and self.signals == signals and time.monotonic() < give_up_at:
                time.sleep(0.02)
            child.process.kill()
            child.process.wait()


def supervise(role: str, settings: Settings) -> None:
    with ExitStack() as cleanup:
        supervisor = Supervisor(settings, cleanup)
        has_store = supervisor.database.file is None or supervisor.database.file.exists()
        if role == "worker" and not (has_store and (settings.redis_url or settings.queue_socket.exists())):
            raise SetupError(
                f"No `tailcap serve` is running on {settings.data}. "
                "Pass its --data, or set both TAILCAP_DATABASE_URL and TAILCAP_REDIS_URL."
            )
        supervisor.open_store()
        if role == "worker":
            print(f"tailcap is working for the store {supervisor.database}", flush=True)
            supervisor.run(1)
            return
        url = supervisor.serve() + settings.root_path
        print(f"tailcap is serving on {url} (API docs at {url}/docs), with the store {supervisor.database}", flush=True)
        if supervisor.is_open():
            log.warning(_NO_KEY)
            print(f"WARNING: {_NO_KEY}", flush=True)
        if role == "demo":
            from tailcap_app import demo  # only the demo needs an HTTP client

            threading.Thread(target=demo.run, args=(url, settings), daemon=True).start()
        supervisor.run(settings.workers)


if __name__ == "__main__":
    configured = Settings()
    try:
        logs.configure(configured.log_level, configured.log_file)
        supervise(sys.argv[1], configured)
    except (SetupError, OSError) as failure:
        sys.exit(f"Error: {failure}")
