"""`transform` against a sampler, on random books with too many factors for an exact law.

    python -m benchmarks.agreement [--books 100] [--first 0] [--processes 1]

The two share the reading of a book and its model, but no estimator. If both are honest, about 95% of their differences
lie within the combined 95% interval. Times are the processor's. A line for each book goes to standard error.
"""

import argparse
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import tailcap
from benchmarks.markdown import table
from reference.book import Book, Columns, ids, names
from reference.papers import GRUNDKE
from tailcap.engine import warm_up
from tailcap.schema.result import Estimate, Result

_MODELS = ("gaussian", "student_t", "gaussian", "migration", "gaussian")  # they take turns
_LEVELS = (0.99, 0.999, 0.9997)
_SAMPLER = "mixture"
_MAX_SECONDS = {_SAMPLER: 5, "transform": 20}
_MOST_WITH_RATES = 150  # names: a rate factor multiplies the cost of a line by its count of nodes
_RATING_SHARES = np.array([2, 8, 20, 32, 24, 11, 3]) / 100


def _log_uniform(random: Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def _factors(random: Generator, sectors: list[str]) -> dict[str, Any]:
    """Three hidden drivers, of which only the first moves all sectors the same way, so no one factor ties them."""
    drivers = np.column_stack([random.uniform(0.2, 0.7, len(sectors)), random.uniform(-0.5, 0.5, (len(sectors), 2))])
    correlation = np.round(drivers @ drivers.T, 4)
    np.fill_diagonal(correlation, 1)
    return {"names": sectors, "correlation": correlation.tolist()}


def _with_features(random: Generator, loans: Columns, migrates: bool) -> Columns:
    """Each of a few large names, Beta LGDs, shorts, pools and guarantors comes in some of the books."""
    count = len(loans["id"])
    role = random.choice(["plain", "short", "pool", "backed"], count, p=[0.65, 0.15, 0.1, 0.1])
    role[:5] = "plain"
    if random.random() < 0.6:
        large = int(random.integers(1, 6))
        loans["ead"][:large] = (loans["ead"].sum() * _log_uniform(random, 0.01, 0.08, large)).round()
    if random.random() < 0.5:
        loans["lgd_sd"] = random.uniform(0.2, 0.6) * np.sqrt(loans["lgd"] * (1 - loans["lgd"]))
    if random.random() < 0.35:
        loans["ead"][role == "short"] *= -1
    if random.random() < 0.35:
        loans["count"] = np.where(role == "pool", _log_uniform(random, 2, 300, count), 1).astype(int)
    if random.random() < 0.35 and not migrates:
        loans["guarantor"] = np.where(role == "backed", random.choice(loans["id"][:5], count), "")
    return loans


def many_factor_book(index: int) -> tuple[Book, float]:
    """The same book every time, and the confidence at which to run it."""
    random, kind = np.random.default_rng([index, *b"many factors"]), _MODELS[index % len(_MODELS)]
    count, sectors = int(_log_uniform(random, 50, 3001)), ids(int(_log_uniform(random, 3, 31)), "S")
    sector = np.arange(count) % len(sectors)
    loans = names(
        count,
        id=ids(count),
        ead=random.lognormal(13, random.uniform(0.5, 1.4), count).round(),
        lgd=random.uniform(0.2, 0.8, count).round(2),
        r2=random.uniform(0.08, 0.45, len(sectors))[sector],
        sector=sectors[sector],
        # A second sector for each name, since one factor always ties three sectors that stand alone.
        second=random.choice(sectors, count),
    )
    model = {"type": kind, "factor_columns": {"sector": 2, "second": 1}, "factors": _factors(random, sectors.tolist())}
    if kind == "migration":
        model |= {field: GRUNDKE[field] for field in ("ratings", "transitions")}
        if count <= _MOST_WITH_RATES:
            model |= {"spreads": GRUNDKE["spreads"], "rates": GRUNDKE["rates"] | {"factor": "S1"}}
        else:
            model["curves"] = {rating: [0.06 + spread] * 4 for rating, spread in GRUNDKE["spreads"].items()}
        loans["rating"] = random.choice(GRUNDKE["ratings"], count, p=_RATING_SHARES)
        loans["maturity"] = random.choice([2.0, 3.0, 5.0], count)
    else:
        loans["pd"] = random.choice([0.0003, 0.001, 0.003, 0.01, 0.03, 0.1], count, p=random.dirichlet(np.full(6, 2)))
    if kind == "student_t":
        model["dof"] = round(float(_log_uniform(random, 3, 20)), 1)
    return Book(_with_features(random, loans, kind == "migration"), model), float(random.choice(_LEVELS))


@dataclass(frozen=True)
class Difference:
    in_errors: float
    is_inside: bool

    @classmethod
    def of(cls, first: Estimate, second: Estimate) -> "Difference":
        """An interval need not be symmetric, so each is taken on the side that faces the other figure."""
        lower, upper = sorted((first, second), key=lambda figure: figure.value)
        gap, error = upper.value - lower.value, math.hypot(first.std_error, second.std_error)
        if gap <= 1e-9 * abs(upper.value):
            return cls(0.0, True)
        reach = math.hypot(lower.high - lower.value, upper.value - upper.low)
        return cls(gap / error if error else math.inf, gap <= reach)


class Run(NamedTuple):
    result: Result
    seconds: float


@dataclass(frozen=True)
class Pair:
    """`transform` is None if it refused the book."""

    model: str
    transform: Run | None
    sampled: Run

    def difference(self, figure: str) -> Difference:
        assert self.transform
        return Difference.of(*(getattr(run.result.levels[0], figure) for run in (self.transform, self.sampled)))


def run_both(index: int) -> Pair:
    book, confidence = many_factor_book(index)
    portfolio, kind = tailcap.portfolio_from_table(book.columns), book.model["type"]

    def run(method: str, seed: int) -> Run:
        asked = {"method": method, "seed": seed, "max_seconds": _MAX_SECONDS[method], "confidence": [confidence]}
        request, start = tailcap.Request.model_validate({"model": book.model, **asked}), time.process_time()
        return Run(tailcap.calculate(portfolio, request, threads=1).result, time.process_time() - start)

    sampled, label = run(_SAMPLER, 2 * index), f"{index}: {kind}, {len(book.columns['id'])} names, {confidence}:"
    try:
        ours = run("transform", 2 * index + 1)
    except tailcap.InputError as refusal:
        print(label, refusal, file=sys.stderr, flush=True)
        return Pair(kind, None, sampled)
    pair = Pair(kind, ours, sampled)
    apart = f"VaR {pair.difference('var').in_errors:.1f} and ES {pair.difference('es').in_errors:.1f} errors apart,"
    times, codes = f"{ours.seconds:.1f} s against {sampled.seconds:.1f} s", [w.code for w in ours.result.warnings]
    print(label, apart, times, *codes, file=sys.stderr, flush=True)
    return pair


def _row(label: str, pairs: list[Pair]) -> list[object]:
    served = [pair for pair in pairs if pair.transform]
    if not served:
        return [label, len(pairs), len(pairs), *["none"] * 7]
    var, es = ([pair.difference(figure) for pair in served] for figure in ("var", "es"))
    methods = [pair.transform for pair in served if pair.transform], [pair.sampled for pair in served]
    return [
        label,
        len(pairs),
        len(pairs) - len(served),
        *(f"{np.mean([difference.is_inside for difference in figure]):.0%}" for figure in (var, es)),
        max(difference.in_errors for difference in var + es),
        *(sum(not run.result.run.converged for run in runs) for runs in methods),
        *(median(run.seconds for run in runs) for runs in methods),
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--books", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the index of the first book")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args(arguments)
    with ProcessPoolExecutor(options.processes, initializer=warm_up) as pool:
        pairs = list(pool.map(run_both, range(options.first, options.first + options.books)))
    groups = {kind: [pair for pair in pairs if pair.model == kind] for kind in dict.fromkeys(_MODELS)} | {"all": pairs}
    header = ["model", "books", "refused", "VaR agrees", "ES agrees", "worst, in standard errors"]
    header += [f"{method} {what}" for what in ("short of precision", "median s") for method in ("transform", _SAMPLER)]
    table(f"`transform` against `{_SAMPLER}`", header, (_row(kind, some) for kind, some in groups.items() if some))


if __name__ == "__main__":
    main()
