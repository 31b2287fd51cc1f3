"""What quotes cost, and how well they agree with what-if jobs.

    python -m benchmarks.quotes [BOOK]...
    python -m benchmarks.quotes --agreement [BOOK]...

The first times a quote beside a poll, and a job that keeps quotes beside one with contributions. The second fails if a
quote's change in ES is more than 1% outside a what-if's interval, or if the two intervals do not meet.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import books, richer_models
from benchmarks.markdown import table
from reference.book import Book, names
from reference.books import named_book
from tailcap.portfolio import position_records
from tailcap.schema.estimate import Estimate
from tests.support import Service

_QUOTES, _JOBS = 60, 3
_NAMED = (
    "sectors",
    "concentrated",
    "fifty_factors",
    "clusters",
    "student_t",
    "guaranteed",
    "bonds_baa_40",
    "ten_poisson",
)
_RICHER = {"frye_jacobs": "Frye and Jacobs", "factor_lgd": "factor LGD, r2 0.3", "groups": "groups across the book"}
_ORDINARY = 0.9  # the deal is a copy of the position at this quantile of expected loss
_PRECISION, _AGREEMENT = 0.001, 0.01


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
    polls = max(of_new, of_existing) / poll
    return [f"`{name}`", poll, of_new, of_existing, polls, first, allocating, keeping, keeping / allocating]


def _own_values() -> Book:
    values = {"in_A": 104.0, "in_BBB": 101.0, "in_BB": 93.0}
    columns = names(600, ead=100.0, lgd=0.6, r2=0.3, rating=np.repeat(["A", "BBB", "BB"], 200), **values)
    moves = [[0.92, 0.07, 0.009, 0.001], [0.05, 0.89, 0.056, 0.004], [0.01, 0.08, 0.89, 0.02]]
    by_rating = {name.removeprefix("in_"): name for name in values}
    return Book(
        columns, {"type": "migration", "ratings": list(by_rating), "transitions": moves, "value_columns": by_rating}
    )


def _book(name: str) -> books.Book:
    if name in _RICHER:
        return richer_models.cases()[_RICHER[name]]
    return books.Book.of(_own_values() if name == "own_values" else named_book(name))


def _deals(book: books.Book) -> list[dict[str, Any]]:
    """A new name, and more for an existing one. Under contagion both are children."""
    portfolio, contagion = book.portfolio, book.model.get("contagion")
    rows = np.flatnonzero(portfolio.tags[contagion["parent_column"]].codes >= 0 if contagion else portfolio.ead)
    rows = rows[np.argsort((portfolio.ead * portfolio.lgd * np.nan_to_num(portfolio.pd, nan=1))[rows], kind="stable")]
    row = int(rows[int(_ORDINARY * len(rows))])
    (held,) = position_records(portfolio, row, row + 1)
    new = {column: cell for column, cell in held.items() if cell is not None and column not in ("id", "obligor")}
    return [new, new | {"obligor": portfolio.obligor.names[int(portfolio.obligor.codes[row])].as_py()}]


def _agreement(name: str, failed: list[str]) -> list[object]:
    book, cells = _book(name), list[object]([f"`{name}`"])
    job = book.run(quotes=True)
    for deal in _deals(book):
        change = book.run(changes={"add": [deal]}, precision=_PRECISION).result.change
        assert change
        quoted, known = job.quote(deal).es, change.levels[-1].es
        gap, own, other = quoted.value / known.value - 1, _half_width(quoted), _half_width(known)
        cells += [f"{gap:+.2%}", f"{own:.2%}", f"{other:.2%}"]
        if abs(gap) > other + min(own, _AGREEMENT):
            failed.append(name)
    return cells


def _half_width(estimate: Estimate) -> float:
    return (estimate.high - estimate.low) / 2 / abs(estimate.value)


def agreement(chosen: list[str]) -> int:
    header = ["book", "new name", "± quote", "± what-if", "existing name", "± quote", "± what-if"]
    failed: list[str] = []
    table("The change in ES: a quote over a what-if, less 1", header, (_agreement(name, failed) for name in chosen))
    return int(bool(failed))


def speed(chosen: list[str]) -> int:
    header = ["book", "poll, ms", "new name, ms", "existing name, ms", "slower / poll", "first quote, s"]
    header += ["job with contributions, s", "job with quotes, s", "ratio"]
    with tempfile.TemporaryDirectory() as name, Service(Path(name) / "service") as service:
        table("Medians over HTTP, on SQLite", header, (_row(service, book, Path(name)) for book in chosen))
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--agreement", action="store_true")
    parser.add_argument("books", nargs="*")
    asked = parser.parse_args()
    if asked.agreement:
        return agreement(asked.books or [*_NAMED, "own_values", *_RICHER])
    return speed(asked.books or ["bank_100k", "bank_1m"])


if __name__ == "__main__":
    sys.exit(main())
