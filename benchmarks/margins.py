"""What each safety margin earns: the intervals' coverage with it and without it, on random books with exact laws.

    python -m benchmarks.margins [--books 1000] [--study NAME]...

A margin changes no scenario, only where a run stops and what it then reports. So each book is fitted once, its shards
are drawn once, and every variant applies its own stopping rule to them. Runs are capped by modelled cost, not by the
clock, so the tables can be repeated.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import tailcap
from benchmarks.coverage import FAR_OFF, Check
from benchmarks.markdown import table
from reference.book import Book, ids, names
from reference.exact import Bounded, LatticeBook
from reference.random_books import LEVELS, RandomBook, family_of, random_book
from reference.truth import cached_figures, exact_figures
from tailcap.engine.calculation import Calculation
from tailcap.measures import differences, histogram
from tailcap.measures.intervals import T_95

ALL = "all margins"
VARIANTS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    ALL: nullcontext,
    "no `lumpy_law`": lambda: patch.object(histogram, "_SURE", T_95),
    "no `rounding`": lambda: patch.object(histogram, "_LEAST_ERROR", 0.0),
    "no `unsampled_defaults`": lambda: patch.object(differences, "_UNSAMPLED_DEFAULTS", 0),
}
MODELLED_SECONDS = 0.5  # a run is cut short after this, and its interval is still checked
SAFE_PD = 1e-5
Case = tuple[RandomBook, dict[str, Bounded], dict[str, Any]]  # a book, its exact figures, and fields of the request


def _books(count: int, *families: str, **request: Any) -> Iterator[Case]:
    for index in range(count):
        if not families or family_of(index) in families:
            drawn = random_book(index)
            yield drawn, cached_figures(drawn), request


def _safe_loans(count: int, **asked: Any) -> Iterator[Case]:
    """What-ifs that add a loan so safe that a run may never see it default."""
    for drawn, _, request in _books(count // 4, "what_if", method="mixture", **asked):
        book = drawn.subject.book
        loan = book.rows()[0] | {"id": "new", "pd": SAFE_PD}
        columns = {name: np.append(column, loan[name]) for name, column in book.columns.items()}
        what_if = replace(drawn, changes={"add": [loan]}, after=replace(drawn.subject, book=Book(columns, book.model)))
        with threadpool_limits(1):
            known = exact_figures(what_if)
        yield what_if, known, request


def _few_names(count: int) -> Iterator[Case]:
    """Two to five rare names alone. Lines integrate them out, which leaves next to no sampling error."""
    for index in range(count // 10):
        random = np.random.default_rng(index)
        size = int(random.integers(2, 6))
        ead, pd = random.integers(1, 50, size).astype(float), 10 ** random.uniform(-6, -3, size)
        book = Book(names(size, id=ids(size), ead=ead, pd=pd, lgd=1.0, r2=random.uniform(0, 0.3)), {"type": "gaussian"})
        drawn = RandomBook(index, "few_names", float(random.choice(LEVELS)), LatticeBook(book, 1.0))
        with threadpool_limits(1):
            known = exact_figures(drawn)
        yield drawn, known, {}


STUDIES: dict[str, Callable[[int], Iterator[Case]]] = {
    "auto": _books,
    "fine_lines": lambda count: _books(count // 2, "granular", "sovereign", method="line", precision=1e-4),
    "few_names": _few_names,
    "safe_loans": _safe_loans,
    "safe_loans_short": partial(_safe_loans, scenarios=2048),
}


def checks_by_variant(
    drawn: RandomBook, known: dict[str, Bounded], asked: dict[str, Any]
) -> dict[str, dict[str, Check]]:
    request = tailcap.Request.model_validate(drawn.request | {"max_seconds": MODELLED_SECONDS} | asked)
    calculation = Calculation(tailcap.portfolio_from_table(drawn.subject.book.columns), request, threads=1)
    fit = calculation.fit()
    simulate, checks = cache(partial(calculation.simulate, fit)), {}
    for name, variant in VARIANTS.items():
        with variant():
            checkpoint = calculation.start()
            while shards := calculation.next_shards(fit, checkpoint):
                tallies = [simulate(shard) for shard in shards]
                checkpoint = calculation.merge(fit, checkpoint, tallies, sum(shard.cost for shard in shards))
            result = calculation.summarise(fit, checkpoint, 0.0).result
        estimates = {"var": result.levels[0].var, "es": result.levels[0].es}
        if result.change:
            estimates |= {"var_change": result.change.levels[0].var, "es_change": result.change.levels[0].es}
        checks[name] = {figure: Check(estimates[figure], truth) for figure, truth in known.items()}
    return checks


def report(study: str, runs: dict[int, dict[str, dict[str, Check]]]) -> None:
    """A row for each figure with all margins, and for each variant that moves any of its intervals."""
    rows: list[list[object]] = []
    for figure in ("var", "es", "var_change", "es_change"):
        books = {index: run for index, run in runs.items() if figure in run[ALL]}
        for name in VARIANTS if books else ():
            checks = {index: run[name][figure] for index, run in books.items()}
            moved = sum(check != books[index][ALL][figure] for index, check in checks.items())
            if moved or name == ALL:
                held, worst = sum(check.held for check in checks.values()), max(c.miss for c in checks.values())
                far = ", ".join(str(index) for index, check in checks.items() if check.miss > FAR_OFF)
                rows.append([figure, name, len(checks), moved, f"{held / len(checks):.1%}", f"{worst:.3g}", far])
    header = ["figure", "variant", "books", "intervals moved", "held", "worst miss", f"books off by over {FAR_OFF}"]
    table(f"Margins: {study}. Misses are in half-widths", header, rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--books", type=int, default=1000, help="the studies pick from the first so many")
    parser.add_argument("--study", action="append", choices=list(STUDIES), help="only these; all by default")
    options = parser.parse_args(arguments)
    for study in options.study or STUDIES:
        report(study, {case[0].index: checks_by_variant(*case) for case in STUDIES[study](options.books)})


if __name__ == "__main__":
    main()
