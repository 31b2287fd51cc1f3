"""How often the intervals of figures other than VaR and ES hold the truth, on random books with exact laws.

    python -m benchmarks.further_figures [--books 300] [--first 0] [--processes 1] [--lines]

Each book is asked for tail chances from its body to 10⁻⁹, polynomial shortfall risk, unexpected loss and the loss
curve. It is then asked for the tail chances again with its exposures a hair off their lattice, which changes none.
"""

import argparse
import multiprocessing
import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

import tailcap
from benchmarks.coverage import FAR_OFF, Check, allowing_lines, indices, without_quadrature
from benchmarks.markdown import table
from reference.exact import Bounded, ExactLaw, exact_law
from reference.law import LatticeLaw
from reference.random_books import FAMILIES, random_book
from tailcap.engine import warm_up
from tailcap.schema.result import Result

_CHANCES = (0.2, 1e-3, 1e-6, 1e-9)  # at about which the thresholds lie
_GAMMAS = (1, 2, 3.5)
_ROUNDING = 1e-13  # of a chance that the exact law's FFTs give
_OFF_LATTICE = 0.3  # units by which any loss may move: the thresholds are half a unit from the lattice
_MAX_SECONDS = 3  # a run that is cut short is still checked

Checks = dict[str, list[Check]]


def _above(law: LatticeLaw, loss: float) -> float:
    if law.continuous:
        return float(np.interp(loss, law.loss - law.unit / 2, np.cumsum(law.mass[::-1])[::-1], right=0))
    return float(law.mass[law.loss > loss + 1e-6 * law.unit].sum())


def _penalty(law: LatticeLaw, capital: float, gamma: float, unit: float) -> float:
    return float(law.mass @ (np.maximum(law.loss - capital, 0) / unit) ** gamma / gamma)


def _shortfall(law: LatticeLaw, gamma: float, level: float, unit: float) -> float:
    ends = law.loss[0] - unit * (1 + level * gamma), law.loss[-1]
    return float(brentq(lambda capital: _penalty(law, capital, gamma, unit) - level, *ends, xtol=1e-12 * unit))


def _bounded(exact: ExactLaw, figure: Callable[[LatticeLaw], float], per_chance: float = 1.0) -> Bounded:
    """`per_chance` is the most that the figure moves for each unit of chance that the law leaves out."""
    value = figure(exact.law)
    error = sum(abs(figure(coarser) - value) for coarser in exact.coarser.values())
    return Bounded(value, error + per_chance * (exact.law.missing + _ROUNDING))


def checks_on(index: int) -> Checks:
    """By figure."""
    drawn = random_book(index)
    with threadpool_limits(1):
        exact = exact_law(drawn.subject, drawn.confidence)
    law, columns, span = exact.law, drawn.subject.book.columns, float(np.ptp(exact.law.loss))
    thresholds = [float(law.loss[law.place(1 - chance)] + law.unit / 2) for chance in _CHANCES]
    request: dict[str, Any] = drawn.request | {"changes": None, "thresholds": thresholds, "max_seconds": _MAX_SECONDS}
    unit, gamma = max(abs(law.es(drawn.confidence)), law.unit), _GAMMAS[index // len(FAMILIES) % len(_GAMMAS)]
    shortfall = {"gamma": gamma, "level": _penalty(law, law.es(drawn.confidence) / 2, gamma, unit), "unit": unit}
    outcome = tailcap.calculate(columns, request | {"shortfall_risk": [{"loss": "polynomial", **shortfall}]}, threads=1)

    def chance_above(loss: float) -> Bounded:
        return _bounded(exact, partial(_above, loss=loss))

    def tail_checks(result: Result) -> list[Check]:
        return [Check(tail.probability, chance_above(tail.threshold)) for tail in result.tail_probabilities]

    result, pull = outcome.result, unit * (span / unit) ** gamma / (gamma * shortfall["level"])
    # A continuous law's cell at 0 blurs the atom there.
    points = [point for point in outcome.distribution.points if not law.continuous or point.loss > 2 * law.unit]
    checks = {f"tail chance near {c:.0e}": [check] for c, check in zip(_CHANCES, tail_checks(result), strict=True)}
    checks |= {
        "shortfall risk": [
            Check(result.shortfall_risk[0].capital, _bounded(exact, partial(_shortfall, **shortfall), pull))
        ],
        "unexpected loss": [
            Check(result.unexpected_loss, _bounded(exact, lambda law: law.deviation, span**2 / law.deviation))
        ],
        "points of the loss curve": [Check(point.probability, chance_above(point.loss)) for point in points],
    }
    if not law.continuous:
        moves = np.random.default_rng(index).uniform(-1, 1, len(columns["ead"])) * _OFF_LATTICE * law.unit / span
        moved = tailcap.calculate(columns | {"ead": columns["ead"] * (1 + moves)}, request, threads=1)
        checks["tail chances, off the lattice"] = tail_checks(moved.result)
    return checks


def report(books: Sequence[int], found: Sequence[Checks]) -> None:
    by_figure, far_off = defaultdict(list), []
    for index, checks in zip(books, found, strict=True):
        for figure, own in checks.items():
            by_figure[figure] += own
            if own and (worst := max(own, key=lambda check: check.miss)).miss > FAR_OFF:
                ours, exact = f"{worst.estimate.value:.7g}", f"{worst.truth.value:.7g}"
                far_off.append([str(index), figure, ours, exact, f"{worst.miss:.3g}"])
    rows = [
        [
            figure,
            len(checks),
            f"{statistics.fmean(check.held for check in checks):.1%}",
            f"{max(check.miss for check in checks):.3g}",
            f"{100 * statistics.median(c.half_width / abs(c.truth.value) for c in checks if c.truth.value):.2g}%",
        ]
        for figure, checks in by_figure.items()
    ]
    table(
        f"Further figures on {len(books):,} random books", ["figure", "count", "held", "worst miss", "half-width"], rows
    )
    if far_off:
        table(f"Misses beyond {FAR_OFF} half-widths", ["index", "figure", "ours", "exact", "miss"], far_off)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--books", type=int, default=300, help="how many")
    parser.add_argument("--first", type=int, default=0, help="the index to start from")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--lines", action="store_true", help="do without quadrature, on the books that allow it")
    options = parser.parse_args(arguments)
    books = indices(options.books, options.first)
    books = allowing_lines(books) if options.lines else books
    warm_up()
    with (
        without_quadrature() if options.lines else nullcontext(),
        ProcessPoolExecutor(options.processes, multiprocessing.get_context("fork")) as pool,
    ):
        report(books, list(pool.map(checks_on, books)))


if __name__ == "__main__":
    main()
