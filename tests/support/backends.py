"""A PostgreSQL and a Redis of our own, each on a private socket."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import redis

from tests.support.service import until


def _postgres_program(name):
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    if not found:
        raise RuntimeError(f"{name} was not found: install PostgreSQL")
    return str(found)


def _end(server):
    if server:
        server.kill()
        server.wait()


class Backends:
    """Use it in a `with`. `settings()` gives the URLs of a new, empty store and queue."""

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="tailcap-backends-", dir="/tmp"))
        self._user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        if self._user:
            shutil.chown(self.folder, self._user)
        self._queues, self._replica = 0, None
        create = [_postgres_program("initdb"), "--no-sync", "--auth=trust", "-U", "tailcap", "-E", "UTF8", "data"]
        subprocess.run(create, user=self._user, cwd=self.folder, check=True, capture_output=True)
        self.start_postgres()
        self.start_redis()
        return self

    def __exit__(self, *_):
        self.stop_redis()
        self.stop_postgres()
        shutil.rmtree(self.folder)

    def settings(self, options="", disk=None):
        """`options` are those of CREATE DATABASE. With `disk` the store's tables lie in that folder."""
        name = f"store_{secrets.token_hex(4)}"
        with self._connect() as connection:
            if disk:
                (disk / name).mkdir()
                shutil.chown(disk / name, self._user or os.geteuid())
                connection.execute(f"CREATE TABLESPACE {name} LOCATION '{disk / name}'")
                options += f" TABLESPACE {name}"
            connection.execute(f"CREATE DATABASE {name} {options}")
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

    def start_standby(self):
        """In place of `start_postgres`: the same data, read-only until `promote`."""
        (self.folder / "data" / "standby.signal").touch()
        self.start_postgres()

    def promote(self):
        with self._connect() as connection:
            assert connection.execute("SELECT pg_promote()").fetchone()[0]

    @contextmanager
    def pgbouncer(self, database_url):
        """The URL of a store through a pooler, which wipes each session after each transaction."""
        options = {"listen_addr": "", "listen_port": 6432, "unix_socket_dir": self.folder, "auth_type": "any"}
        options |= {"pool_mode": "transaction", "server_reset_query_always": 1}
        lines = ["[databases]", f"* = host={self.folder} user=tailcap", "[pgbouncer]"]
        (self.folder / "pool.ini").write_text("\n".join([*lines, *(f"{k} = {v}" for k, v in options.items()), ""]))
        program = shutil.which("pgbouncer", path=os.environ["PATH"] + ":/usr/sbin")
        pooler = subprocess.Popen([program, "pool.ini"], user=self._user, cwd=self.folder, stderr=subprocess.DEVNULL)
        try:
            until((self.folder / ".s.PGSQL.6432").exists)
            yield f"{database_url}&port=6432"
        finally:
            _end(pooler)

    def start_redis(self, port=0):
        """`redis.sock` is a link to the primary's own socket, and so stands for a name in DNS."""
        own = self.folder / f"{secrets.token_hex(4)}.sock"
        arguments = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--unixsocket", own]
        arguments += ["--save", "", "--databases", "100", "--dbfilename", f"{own.stem}.rdb"]
        self._redis = subprocess.Popen(arguments, cwd=self.folder, stdout=subprocess.DEVNULL)
        self.redis = redis.Redis(unix_socket_path=str(own), retry=None)
        until(self.redis.ping, ignoring=redis.ConnectionError)
        (self.folder / "next.sock").symlink_to(own)
        (self.folder / "next.sock").replace(self.folder / "redis.sock")

    def fail_over_redis(self):
        """A new primary takes the name. The old one becomes its replica, and keeps its clients."""
        _end(self._replica)
        self._replica, old = self._redis, self.redis
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.start_redis(port)
        with old:
            old.replicaof("127.0.0.1", port)

    def stop_redis(self):
        self.redis.close()
        _end(self._replica)
        _end(self._redis)

    def _connect(self):
        return psycopg.connect(host=str(self.folder), user="tailcap", dbname="postgres", autocommit=True)
