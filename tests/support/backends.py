"""A PostgreSQL and a Redis of our own, each on a private socket."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg
import redis

from tests.support.service import until


def _postgres_program(name):
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    if not found:
        raise RuntimeError(f"{name} was not found: install PostgreSQL")
    return str(found)


class Backends:
    """Use it in a `with`. `settings()` gives the URLs of a new, empty store and queue."""

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="tailcap-backends-", dir="/tmp"))
        self._user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        if self._user:
            shutil.chown(self.folder, self._user)
        self._queues = 0
        create = [_postgres_program("initdb"), "--no-sync", "--auth=trust", "-U", "tailcap", "-E", "UTF8", "data"]
        subprocess.run(create, user=self._user, cwd=self.folder, check=True, capture_output=True)
        self.start_postgres()
        self.start_redis()
        return self

    def __exit__(self, *_):
        self.stop_redis()
        self.stop_postgres()
        shutil.rmtree(self.folder)

    def settings(self):
        name = f"store_{secrets.token_hex(4)}"
        with self._connect() as connection:
            connection.execute(f"CREATE DATABASE {name}")
        self._queues += 1
        return {
            "database_url": f"postgresql://tailcap:secret-word@/{name}?host={self.folder}",
            "redis_url": f"unix://{self.folder}/redis.sock?db={self._queues}",
        }

    def start_postgres(self):
        arguments = [_postgres_program("postgres"), "-D", "data", "-k", self.folder, "-c", "listen_addresses="]
        self._postgres = subprocess.Popen(arguments, user=self._user, cwd=self.folder, stderr=subprocess.DEVNULL)
        until(lambda: self._connect().close() or True, ignoring=psycopg.OperationalError)

    def stop_postgres(self):
        """An immediate shutdown: open transactions are lost, and the next start recovers as from a crash."""
        self._postgres.send_signal(signal.SIGQUIT)
        self._postgres.wait()

    def start_redis(self):
        socket = str(self.folder / "redis.sock")
        arguments = ["redis-server", "--port", "0", "--unixsocket", socket, "--save", "", "--databases", "100"]
        self._redis = subprocess.Popen(arguments, cwd=self.folder, stdout=subprocess.DEVNULL)
        with redis.Redis(unix_socket_path=socket) as client:
            until(client.ping, ignoring=redis.ConnectionError)

    def stop_redis(self):
        self._redis.kill()
        self._redis.wait()

    def _connect(self):
        return psycopg.connect(host=str(self.folder), user="tailcap", dbname="postgres", autocommit=True)
