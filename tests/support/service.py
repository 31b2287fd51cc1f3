"""A real `tailcap serve` on a free port."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import httpx
import psutil
from sqlalchemy import select

from tailcap_app.settings import Settings
from tailcap_app.store.database import Database
from tailcap_app.store.tables import JobRow, TaskRow

TAILCAP = str(Path(sys.executable).with_name("tailcap"))
COMPILING_SECONDS = 600


def until(condition, seconds=60, ignoring=(), pause=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(ignoring):
            if value := condition():
                return value
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s in vain")
        time.sleep(pause)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        # A zombie's sockets stay open until its last thread has gone.
        return process.is_running() and (process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1)
    return False


class Service:
    """`with Service(folder, workers=2) as service:` starts it. Keywords are settings, as in `tailcap_app.settings`."""

    def __init__(self, folder, arguments=(), program=None, **settings):
        self.folder, self.arguments, self.program = Path(folder), arguments, program or TAILCAP
        self.folder.mkdir(parents=True, exist_ok=True)
        self.given = {"data": self.folder / "data", "port": 0, "workers": 1, **settings}
        self.process, self._log = None, []
        self.client = httpx.Client(timeout=90, trust_env=False)
        if key := settings.get("api_key"):
            self.client.headers["Authorization"] = f"Bearer {key}"

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.stop()
            raise

    def __exit__(self, *_):
        self.stop()
        self.client.close()
        self.database.close()

    def environment(self, **settings):
        kept = {k: v for k, v in os.environ.items() if not k.startswith("TAILCAP_") or k == "TAILCAP_CACHE_DIR"}
        return kept | {f"TAILCAP_{name.upper()}": str(value) for name, value in (self.given | settings).items()}

    def launch(self, *words):
        """Start a `tailcap` command on this store, writing to this service's output and log."""
        with (self.folder / "output.txt").open("a") as output, (self.folder / "log.txt").open("a") as log:
            return subprocess.Popen(
                [self.program, *words], env=self.environment(), cwd=self.folder, stdout=output, stderr=log
            )

    def command(self, *words, **settings):
        """Run a `tailcap` command on this store, to its end."""
        environment = self.environment(**settings)
        return subprocess.run(
            [self.program, *words], env=environment, cwd=self.folder, capture_output=True, text=True, timeout=90
        )

    def new_key(self, name, *options):
        """The header that sends a new key."""
        made = self.command("keys", "create", name, *options)
        assert made.returncode == 0, made.stderr
        return {"Authorization": f"Bearer {made.stdout.strip()}"}

    def start(self):
        (self.folder / "output.txt").write_text("")
        self.process = self.launch("serve", *self.arguments)

        def announced():
            assert self.process.poll() is None, (self.folder / "log.txt").read_text()
            return re.search(r"serving on (\S+)", self.output())

        self.url = self.client.base_url = until(announced)[1]
        self.wait_until_ready()
        return self

    def wait_until_ready(self):
        def ready():
            crash = re.search(r"^Traceback.*", self.log_text(), re.M | re.S)
            assert not crash, crash[0][:5000]
            answer = self.client.get("/readyz", timeout=2)
            return not self.given["workers"] or answer.json().get("workers", 0) >= self.given["workers"]

        until(ready, COMPILING_SECONDS, httpx.TransportError, pause=0.1)

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait(60)

    def output(self):
        return (self.folder / "output.txt").read_text()

    def log_text(self):
        return (self.folder / "log.txt").read_text()

    def log(self):
        """Tests poll this, so each line is parsed only once."""
        self._log += map(json.loads, self.log_text().split("\n")[len(self._log) : -1])
        return self._log

    @cached_property
    def database(self):
        return Database(Settings(data=self.given["data"], database_url=self.given.get("database_url")).store_url)

    def family(self):
        """The supervisor and all that descends from it."""
        supervisor = psutil.Process(self.process.pid)
        return [supervisor, *supervisor.children(recursive=True)]

    def children(self, module):
        """The supervisor's own children that run a module, such as `tailcap_app.server` or `tailcap_worker.process`."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                found += [child] if module in child.cmdline() else []
        return found

    def horses(self, *conditions):
        """The work horses that hold a task at this moment, of a job that meets the conditions."""
        held = select(TaskRow.holder).join(JobRow).where(TaskRow.holder.is_not(None), *conditions)
        with self.database.read() as session:
            holders = session.scalars(held).all()
        pids = {int(holder.rpartition(":")[2]) for holder in holders}
        return [process for process in self.family() if process.pid in pids and is_alive(process)]

    def get(self, path, **query):
        return _body(self.client.get(path, params=query), 200)

    def upload(self, content, **options):
        """The id of a new portfolio."""
        return _body(self.client.post("/v1/portfolios", content=content, params=options), 201)["id"]

    def submit(self, portfolio_id, **request):
        """The id of a new job."""
        return _body(self.client.post("/v1/jobs", json={"portfolio_id": portfolio_id, **request}), 202)["id"]

    def job(self, job_id):
        return self.get(f"/v1/jobs/{job_id}")

    def ended(self, job_id):
        """The job, once it has ended."""

        def finished():
            job = self.get(f"/v1/jobs/{job_id}", wait=10)
            return job["finished_at"] and job

        return until(finished, COMPILING_SECONDS)

    def result(self, job_id):
        job = self.ended(job_id)
        assert job["status"] == "succeeded", job["error"]
        return self.get(f"/v1/jobs/{job_id}/result")

    def everything(self, path, **query):
        """The items of all pages of a list."""
        page = self.get(path, **query)
        items = page["items"]
        while page["next_page_token"]:
            page = self.get(path, **query, page_token=page["next_page_token"])
            items += page["items"]
        return items


def _body(answer, status):
    assert answer.status_code == status, f"{answer.status_code} {answer.text}"
    return answer.json()


def figures(result):
    """A result without what may differ between two runs of one request."""
    return result | {"job_id": None, "run": result["run"] | {"seconds": None, "fit_id": None}}
