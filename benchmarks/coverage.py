"""How often the intervals hold the truth, on random books with exact laws.

    python -m benchmarks.coverage [--books 1000] [--first 0] [--family NAME]... [--precision P] [--method M] [--lines]

With `--lines` the engine is kept from seeing that quadrature would do, on the books that have three sectors or more. It
then goes as on a book of many factors, for which no exact law can be had.

From Python, `report(measure(indices(200), precision=0.001))`. With one process, which is the default, `measure` runs
whatever engine this process has, patches and all. Further processes are forked, and so inherit the patches.
"""

import argparse
import itertools
import math
import multiprocessing
import statistics
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

from threadpoolctl import threadpool_limits

import tailcap
from benchmarks.markdown import table
from reference.exact import Bounded
from reference.random_books import FAMILIES, RandomBook, family_of, random_book
from reference.truth import cached_figures
from tailcap.engine import warm_up
from tailcap.schema.result import Estimate
from tailcap.transform import workbench
from tailcap.transform.book import TransformBook
from tailcap.transform.sectors import Sectors, find_sectors

FAR_OFF = 3  # half-widths, or six standard errors: chance does not explain it
PROMPT_SECONDS = 3

Truth = Callable[[RandomBook], dict[str, Bounded]]


@dataclass(frozen=True)
class Check:
    estimate: Estimate
    truth: Bounded

    @property
    def half_width(self) -> float:
        return (self.estimate.high - self.estimate.low) / 2

    @property
    def miss(self) -> float:
        """In half-widths, from the interval's middle to the nearest value that the truth may have."""
        gap = abs(self.estimate.low + self.half_width - self.truth.value) - self.truth.error
        if gap <= 0:
            return 0.0
        return gap / self.half_width if self.half_width else math.inf

    @property
    def held(self) -> bool:
        return self.miss <= 1


@dataclass(frozen=True)
class Trial:
    """One book's run. A book that the engine refuses has the method `refused`, no checks, and why as its warning."""

    index: int
    family: str
    method: str
    checks: dict[str, Check]
    warnings: tuple[str, ...]
    seconds: float = 0.0
    converged: bool = False


def indices(count: int, first: int = 0, families: Collection[str] = FAMILIES) -> list[int]:
    if unknown := set(families) - set(FAMILIES):
        raise ValueError(f"no such family: {', '.join(sorted(unknown))}")
    return list(itertools.islice((i for i in itertools.count(first) if family_of(i) in families), count))


def trial(index: int, truth: Truth = cached_figures, **request: Any) -> Trial:
    """On one core, from the parsed book, fit included."""
    drawn = random_book(index)
    portfolio = tailcap.portfolio_from_table(drawn.subject.book.columns)
    try:
        result = tailcap.calculate(portfolio, tailcap.Request.model_validate(drawn.request | request), threads=1).result
    except tailcap.InputError as error:
        return Trial(index, drawn.family, "refused", {}, (str(error),))
    estimates = {"var": result.levels[0].var, "es": result.levels[0].es}
    if result.change:
        estimates |= {"var_change": result.change.levels[0].var, "es_change": result.change.levels[0].es}
    with threadpool_limits(1):
        checks = {figure: Check(estimates[figure], known) for figure, known in truth(drawn).items()}
    run, warnings = result.run, tuple(notice.code for notice in result.warnings)
    return Trial(index, drawn.family, run.method, checks, warnings, run.seconds.total, run.converged)


def measure(books: Iterable[int], processes: int = 1, **request: Any) -> list[Trial]:
    """Run the books of these indices. `request` holds fields of a request, such as `precision` and `method`."""
    warm_up()
    if processes == 1:
        return [trial(index, **request) for index in books]
    with ProcessPoolExecutor(processes, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(partial(trial, **request), books))


def checks_of(trials: Iterable[Trial], figure: str) -> list[Check]:
    return [one.checks[figure] for one in trials if figure in one.checks]


def share_held(trials: Iterable[Trial], figure: str) -> float:
    return statistics.fmean(check.held for check in checks_of(trials, figure))


def far_off(trials: Iterable[Trial]) -> list[tuple[Trial, str]]:
    return [(one, figure) for one in trials for figure, check in one.checks.items() if check.miss > FAR_OFF]


def _row(label: str, trials: Sequence[Trial], suffix: str = "") -> list[object]:
    methods = ", ".join(f"`{name}` {count}" for name, count in Counter(one.method for one in trials).most_common())
    ran, figures = [one for one in trials if one.checks], (f"var{suffix}", f"es{suffix}")
    if not ran:
        return [label, len(trials), *[""] * 8, methods]
    widths = [
        [check.half_width / abs(check.truth.value) for check in checks_of(ran, figure) if check.truth.value] or [0.0]
        for figure in figures
    ]
    return [
        label,
        len(trials),
        *(f"{share_held(ran, figure):.1%}" for figure in figures),
        *(f"{max(check.miss for check in checks_of(ran, figure)):.3g}" for figure in figures),
        *(f"{100 * statistics.median(width):.2g}%" for width in widths),
        statistics.median(one.seconds for one in ran),
        f"{statistics.fmean(one.converged and one.seconds <= PROMPT_SECONDS for one in trials):.1%}",
        methods,
    ]


def report(trials: Sequence[Trial]) -> None:
    groups = {family: [one for one in trials if one.family == family] for family in FAMILIES}
    rows = [_row(f"`{family}`", group) for family, group in groups.items() if group]
    rows.append(_row("all", trials))
    if groups["what_if"]:
        rows.append(_row("the change in a what-if", groups["what_if"], "_change"))
    header = ["family", "books", "VaR held", "ES held", "worst VaR miss", "worst ES miss", "VaR half-width"]
    header += ["ES half-width", "seconds", f"done in {PROMPT_SECONDS} s", "methods"]
    table(f"Intervals on {len(trials):,} random books with exact laws", header, rows)
    print("\nMisses are in half-widths. Half-widths, as shares of the figure, and seconds are medians.")
    if bounds := [check.truth.error / abs(check.truth.value) for check in checks_of(trials, "es") if check.truth.value]:
        print(f"The exact ES is bounded to {statistics.median(bounds):.1g} of itself, and at worst {max(bounds):.1g}.")
    if refused := [one for one in trials if not one.checks]:
        print(f"{len(refused)} books were refused, such as {refused[0].index}: {refused[0].warnings[0]}")
    rows = [
        [
            str(one.index), f"`{one.family}`", f"`{one.method}`", figure, f"{check.estimate.value:.7g}",
            f"{check.truth.value:.7g}", f"{check.miss:.3g}", ", ".join(one.warnings) or "none",
        ]
        for one, figure in far_off(trials)
        for check in [one.checks[figure]]
    ]  # fmt: skip
    if rows:
        header = ["index", "family", "method", "figure", "ours", "exact", "miss", "warnings"]
        table(f"Misses beyond {FAR_OFF} half-widths", header, rows)
    else:
        print(f"No miss is beyond {FAR_OFF} half-widths.")


def _two_factors_at_most(book: TransformBook) -> Sectors | None:
    return find_sectors(book) if book.model.factor_count <= 2 else None


def without_quadrature() -> AbstractContextManager[object]:
    return patch.object(workbench, "find_sectors", _two_factors_at_most)


def allowing_lines(books: Iterable[int]) -> list[int]:
    return [index for index in books if len(set(random_book(index).subject.book.columns["sector"])) > 2]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--books", type=int, default=1000, help="how many")
    parser.add_argument("--first", type=int, default=0, help="the index to start from")
    parser.add_argument("--family", action="append", choices=list(FAMILIES), help="only these; all by default")
    parser.add_argument("--precision", type=float, default=0.005)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--max-seconds", type=float, default=10, help="cut a run short; its interval is still checked")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--lines", action="store_true", help="do without quadrature, on the books that allow it")
    options = parser.parse_args(arguments)
    books = indices(options.books, options.first, options.family or FAMILIES)
    request = {"precision": options.precision, "method": options.method, "max_seconds": options.max_seconds}
    if options.lines:
        books = allowing_lines(books)
    with without_quadrature() if options.lines else nullcontext():
        report(measure(books, options.processes, **request))


if __name__ == "__main__":
    main()
