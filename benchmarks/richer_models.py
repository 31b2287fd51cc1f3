"""What a downturn LGD or 500 groups add to the time of `concentrated`, at 99.9% and two precisions.

    python -m benchmarks.richer_models

Each time is the least CPU time of a few first questions on one thread, from a book that has been read.
"""

import time
from typing import Any

import numpy as np

import tailcap
from benchmarks.books import Book
from benchmarks.markdown import table
from reference.books import named_book
from tailcap.engine import warm_up
from tailcap.engine.prepared import forget

_GROUPS, _CHILDREN, _REPEATS, _PRECISIONS = 500, 2, 5, (0.005, 0.001)


def _parents(columns: dict[str, Any], alike: bool) -> np.ndarray:
    """Groups of names drawn at random, or of names that share a region and a sector. The safest member is the head."""
    random, size = np.random.default_rng(0), len(columns["ead"])
    order = random.permutation(size)
    if alike:
        order = order[np.lexsort((columns["region"][order], columns["sector"][order]))]
    runs = order[: size - size % (1 + _CHILDREN)].reshape(-1, 1 + _CHILDREN)
    groups = runs[random.choice(len(runs), _GROUPS, replace=False)]
    groups = np.take_along_axis(groups, np.argsort(columns["pd"][groups], axis=1), axis=1)
    parents = np.full(size, "", object)
    parents[groups[:, 1:]] = np.char.add("N", groups[:, :1].astype(str))
    return parents


def cases() -> dict[str, Book]:
    book = named_book("concentrated")
    columns = {name: np.asarray(cells) for name, cells in book.columns.items()}
    columns["id"] = np.char.add("N", np.arange(len(columns["ead"])).astype(str))
    portfolio = tailcap.portfolio_from_table(
        columns | {"near": _parents(columns, alike=True), "anywhere": _parents(columns, alike=False)}
    )
    fields = {
        "none": {},
        "Frye and Jacobs": {"lgd": {"type": "frye_jacobs"}},
        "factor LGD, r2 0.3": {"lgd": {"type": "factor", "r2": 0.3}},
        "groups within a region and sector": {"contagion": {"parent_column": "near", "probability": 0.8}},
        "groups across the book": {"contagion": {"parent_column": "anywhere", "probability": 0.8}},
    }
    return {name: Book(portfolio, book.model | more) for name, more in fields.items()}


def _seconds(books: dict[str, Book], precision: float) -> dict[str, float]:
    """The books take turns, so that a drift in the machine's speed falls on all."""
    seconds = dict.fromkeys(books, np.inf)
    for _ in range(_REPEATS):
        for name, book in books.items():
            forget()
            start = time.process_time()
            if book.run(threads=1, precision=precision).result.run.converged:
                seconds[name] = min(seconds[name], time.process_time() - start)
    return seconds


def main() -> None:
    warm_up()
    books = cases()
    times = [_seconds(books, precision) for precision in _PRECISIONS]
    rows = [[name, *(x for took in times for x in (took[name], took[name] / took["none"]))] for name in books]
    header = ["model", *(x for precision in _PRECISIONS for x in (f"seconds to {precision:.1%}", "ratio"))]
    table("Richer models on `concentrated`", header, rows)


if __name__ == "__main__":
    main()
