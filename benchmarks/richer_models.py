"""What a downturn LGD or 500 groups add to the time of `concentrated`, at 99.9% and a precision of 0.1%.

    python -m benchmarks.richer_models

Each time is the least CPU time of a few first questions on one thread, from a book that has been read. The run fails if
a model takes more than three times as long as the plain book.
"""

import sys
import time
from typing import Any

import numpy as np

import tailcap
from benchmarks.books import Book
from benchmarks.markdown import table
from reference.books import named_book
from tailcap.engine import warm_up
from tailcap.engine.prepared import forget

_GROUPS, _CHILDREN, _REPEATS, _MOST_RATIO = 500, 2, 3, 3.0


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


def main() -> int:
    warm_up()
    books, seconds, results = cases(), {}, {}
    for _ in range(_REPEATS):
        for name, book in books.items():
            forget()
            start = time.process_time()
            results[name] = book.run(threads=1, precision=0.001).result
            seconds[name] = min(seconds.get(name, np.inf), time.process_time() - start)
    rows = [
        (name, found.run.method, found.levels[0].var.value, found.run.converged, took, took / seconds["none"])
        for (name, found), took in zip(results.items(), seconds.values(), strict=True)
    ]
    table("Richer models on `concentrated`", ["model", "method", "VaR", "converged", "CPU seconds", "ratio"], rows)
    return int(max(seconds.values()) > _MOST_RATIO * seconds["none"])


if __name__ == "__main__":
    sys.exit(main())
