"""What quotes cost: the time of one beside a poll's, and of a job that keeps them beside one with contributions.

python -m benchmarks.quotes [BOOK]...
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.markdown import table
from reference.book import Book
from reference.books import named_book
from tests.support import Service

_QUOTES, _JOBS = 60, 3


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _row(service: Service, name: str, folder: Path) -> list[object]:
    book = named_book(name)
    portfolio_id = service.upload(book.write(folder, name).read_bytes())
    (held,) = Book({column: cells[:1] for column, cells in book.columns.items()}).rows()
    new = {column: cell for column, cell in held.items() if column not in ("id", "obligor")} | {"ead": 5e6}

    def job(**request: Any) -> str:
        return str(service.result(service.submit(portfolio_id, model=book.model, **request))["job_id"])

    job_id = job(quotes=True)  # which also loads the book, and stores a fit
    job(contributions=True)
    jobs = [[_seconds(partial(job, **{kind: True})) for kind in ("contributions", "quotes")] for _ in range(_JOBS)]

    def quote(position: dict[str, Any]) -> None:
        service.client.post(f"/v1/jobs/{job_id}/quotes", json={"positions": [position]}).raise_for_status()

    first, existing = _seconds(partial(quote, new)), new | {"obligor": held.get("obligor", held["id"])}
    calls = partial(service.job, job_id), partial(quote, new), partial(quote, existing)
    times = [[1000 * _seconds(call) for call in calls] for _ in range(_QUOTES)]
    poll, of_new, of_existing = map(statistics.median, zip(*times, strict=True))
    allocating, keeping = map(statistics.median, zip(*jobs, strict=True))
    return [f"`{name}`", poll, of_new, of_existing, of_new / poll, first, allocating, keeping, keeping / allocating]


def main(books: list[str]) -> None:
    header = ["book", "poll, ms", "new name, ms", "existing name, ms", "quote / poll", "first quote, s"]
    header += ["job with contributions, s", "job with quotes, s", "ratio"]
    with tempfile.TemporaryDirectory() as name, Service(Path(name) / "service") as service:
        table("Medians over HTTP, on SQLite", header, (_row(service, book, Path(name)) for book in books))


if __name__ == "__main__":
    main(sys.argv[1:] or ["bank_100k", "bank_1m"])
