"""What the service costs: its overhead on a small job, polling under load, and what a second worker adds.

    python -m benchmarks.service [--quick] [--polling]

It needs wrk, PostgreSQL and redis-server, and starts every server itself. `--polling` measures only that.
"""

import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
import psutil
from fastapi import FastAPI
from sqlalchemy import create_engine, text

import tailcap
from benchmarks.markdown import table
from tailcap_app.settings import Settings
from tailcap_app.store.database import Database
from tests.support import Service, loan_book, until
from tests.support.backends import Backends
from tests.support.service import figures

_CLIENTS = 100
_SMALL_JOB: dict[str, Any] = {"scenarios": 4096}
_WRK_SCRIPT = """
local ids, turn = {%(ids)s}, 0
request = function()
  turn = turn %% #ids + 1
  return wrk.format("GET", "/v1/jobs/" .. ids[turn], {Authorization = "%(key)s"})
end
"""


def overhead(service: Service, repeats: int) -> list[str]:
    """From POST to the result in hand, less the same calculation in this process. Both reuse one fit."""
    content = loan_book(1000)
    book, portfolio_id = tailcap.read_portfolio(content), service.upload(content)
    fit = tailcap.calculate(book, tailcap.Request(**_SMALL_JOB)).fit
    service.result(service.submit(portfolio_id, **_SMALL_JOB))
    served, direct = [], []
    for seed in range(repeats):
        began = time.perf_counter()
        service.result(service.submit(portfolio_id, seed=seed, **_SMALL_JOB))
        served.append(1000 * (time.perf_counter() - began))
        time.sleep(0.02)  # until the worker has told the queue that it is done
        began = time.perf_counter()
        tailcap.calculate(book, tailcap.Request(seed=seed, **_SMALL_JOB), fit=fit)
        direct.append(1000 * (time.perf_counter() - began))
    added = [a - b for a, b in zip(served, direct, strict=True)]
    return [
        f"{ms:.0f}" for ms in (*map(statistics.median, (served, direct, added)), statistics.quantiles(added, n=10)[-1])
    ]


def bare_app() -> FastAPI:
    """The yardstick: a route that reads one row of the same store."""
    engine = create_engine(Database(Settings().store_url).url, pool_size=10, max_overflow=10)
    app = FastAPI()

    @app.get("/v1/jobs/{job_id}")
    def one_row(job_id: str) -> dict[str, str]:
        with engine.connect() as connection:
            return (
                connection.execute(text("SELECT id, status FROM jobs WHERE id = :id"), {"id": job_id}).one()._asdict()
            )

    return app


@contextmanager
def _bare_server(service: Service) -> Iterator[tuple[str, psutil.Process]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = ["--factory", "--port", str(port), "--log-level", "error"]
    command = [sys.executable, "-m", "uvicorn", "benchmarks.service:bare_app", *options]
    with subprocess.Popen(command, env=service.environment(), cwd=Path(__file__).parents[1]) as server:
        try:
            url = f"http://127.0.0.1:{port}"
            until(lambda: httpx.get(url, trust_env=False), ignoring=httpx.TransportError)
            yield url, psutil.Process(server.pid)
        finally:
            server.terminate()


def _load(url: str, server: psutil.Process, script: Path, seconds: int) -> list[str]:
    """Requests a second, the 99th percentile, the server's CPU time for each request, and errors."""
    command = ["wrk", "-t1", f"-c{_CLIENTS}", f"-d{seconds}s", "--timeout", "10s", "--latency", "-s", str(script), url]
    began = sum(server.cpu_times()[:2])
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    cpu_seconds = sum(server.cpu_times()[:2]) - began
    [rate], [requests] = re.findall(r"Requests/sec:\s+([\d.]+)", report), re.findall(r"(\d+) requests in", report)
    [(p99, unit)] = re.findall(r"99%\s+([\d.]+)(us|ms|s)", report)
    complaints = " ".join(re.findall(r"(?:Socket errors|3xx responses):(.*)", report))
    milliseconds = float(p99) * {"us": 1e-3, "ms": 1, "s": 1e3}[unit]
    errors = sum(map(int, re.findall(r"\d+", complaints)))
    return [f"{float(rate):,.0f}", f"{milliseconds:.0f}", f"{1e6 * cpu_seconds / int(requests):,.0f}", str(errors)]


def polling(service: Service, seconds: int) -> list[list[str]]:
    """While one job keeps every core busy, all clients poll it, and then as many jobs with a key. In full view."""
    book, script, rows = service.upload(loan_book(2000)), service.folder / "polls.lua", []
    others = [service.submit(book, **_SMALL_JOB) for _ in range(_CLIENTS - 1)]
    for other in others:
        service.ended(other)
    job_id = service.submit(book, method="plain", scenarios=10**11)
    until(lambda: service.job(job_id)["progress"]["estimate"])
    [api] = service.children("tailcap_app.server")
    with _bare_server(service) as bare:
        for polled, ids in (("one job", [job_id]), (f"{_CLIENTS} jobs, with a key", [job_id, *others])):
            if len(ids) > 1:
                service.client.headers.update(service.new_key("poller"))
            key = service.client.headers.get("Authorization", "")
            script.write_text(_WRK_SCRIPT % {"ids": ", ".join(map(repr, ids)), "key": key})
            for name, (url, server) in (("tailcap", (service.url, api)), ("bare route", bare)):
                rows.append([polled, name, *_load(url, server, script, seconds)])
    job = service.client.post(f"/v1/jobs/{job_id}/cancel").json()
    assert (job["status"], job["attempts"]) == ("cancelled", 1), "the load disturbed the job"
    return rows


def scaling(folder: Path, backends: Backends, scenarios: int, repeats: int) -> list[list[str]]:
    rows: list[list[str]] = []
    first: tuple[float, object] | None = None
    for workers, threads in ((1, 1), (1, 2), (2, 1)):
        with Service(
            folder / f"{workers}x{threads}", workers=workers, threads=threads, **backends.settings()
        ) as service:
            portfolio_id, times = service.upload(loan_book(10_000)), []
            service.result(service.submit(portfolio_id, method="plain", scenarios=1000))
            for _ in range(repeats):
                began = time.perf_counter()
                result = service.result(service.submit(portfolio_id, method="plain", scenarios=scenarios, seed=1))
                times.append(time.perf_counter() - began)
        seconds = statistics.median(times)
        first = first or (seconds, figures(result))
        same = "yes" if figures(result) == first[1] else "NO"
        rows.append([str(workers), str(threads), f"{seconds:.1f}", f"{first[0] / seconds:.2f}", same])
    return rows


def main(quick: bool = False, only_polling: bool = False) -> None:
    with tempfile.TemporaryDirectory() as name, Backends() as backends:
        folder, overheads, loads = Path(name), [], []
        for store, urls in (("SQLite", {}), ("PostgreSQL", backends.settings())):
            with Service(folder / store, **urls) as service:
                if not only_polling:
                    overheads.append([store, *overhead(service, 10 if quick else 100)])
                loads += [[store, *row] for row in polling(service, 2 if quick else 10)]
        header = ["store", "polled", "server", "requests a second", "p99, ms", "CPU µs a request", "errors"]
        table(f"{_CLIENTS} clients polling while the worker is busy", header, loads)
        if only_polling:
            return
        header = ["store", "over HTTP", "in process", "added", "added, 90th percentile"]
        table("A small job (1,000 loans, 4,096 scenarios): median milliseconds", header, overheads)
        scenarios = 100_000 if quick else 1_000_000
        rows = scaling(folder, backends, scenarios, 1 if quick else 3)
        header = ["workers", "threads each", "seconds", "speed-up", "same digits"]
        table(f"One job (10,000 loans, {scenarios:,} plain scenarios) on PostgreSQL and Redis", header, rows)


if __name__ == "__main__":
    main(quick="--quick" in sys.argv[1:], only_polling="--polling" in sys.argv[1:])
