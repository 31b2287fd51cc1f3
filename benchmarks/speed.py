"""How fast the kernels run, and how soon each book reaches a precision."""

import re
import statistics
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np

from benchmarks.books import Book, Shelf
from benchmarks.markdown import table
from benchmarks.peer import ccruncher_losses, numpy_losses
from reference.books import DEMANDING, USUAL
from tailcap.engine.prepared import forget
from tailcap.kernels.copula import copula_losses
from tailcap.kernels.line import line_losses
from tailcap.kernels.products import add_transforms
from tailcap.schema.methods import methods_for
from tailcap.schema.request import Request

_TURNS = 5  # the peer and we take turns, so that a drift in the machine's speed falls on both
_PATIENCE = 3.0  # seconds after which a slow method is cut short and counted as slower than that


def scenario_seconds(book: Book, method: str) -> float:
    """On one core, with the drawing of factors and the tally: the best of three runs of about half a second."""
    first = book.run(method=method, scenarios=2048, threads=1)
    count = int(0.5 * 2048 / first.result.run.seconds.simulate)
    runs = [book.run(method=method, scenarios=count, threads=1, fit=first.fit).result.run for _ in range(3)]
    return min(run.seconds.simulate / run.scenarios for run in runs)


def seconds_to(book: Book, seeds: int = 5, **request: object) -> float:
    """The median time to the precision from a parsed book, with preparing and fitting it anew each time."""
    times = []
    for seed in range(seeds):
        forget()
        run = book.run(seed=seed, **request).result.run
        if not run.converged:
            return np.inf
        times.append(run.seconds.total)
    return statistics.median(times)


def peers(shelf: Shelf, ccruncher: Path | None) -> None:
    book = shelf["sectors"]
    size, known = len(book.portfolio), book.run(confidence=[0.99], precision=0.001).result
    engines = {"NumPy baseline": partial(numpy_losses, book, 16_384)}
    if ccruncher:
        engines["CCruncher 2.6.1"] = partial(ccruncher_losses, ccruncher, book, 51_200)
    others = {name: run() for name, run in engines.items()}
    peer, (_, peer_seconds) = list(others.items())[-1]
    rows = [
        [name, 1e9 * seconds / size, peer_seconds / seconds, float(np.quantile(losses, 0.99))]
        for name, (losses, seconds) in others.items()
    ]
    for method in ("plain", "line"):
        seconds, var = scenario_seconds(book, method), book.run(method=method, confidence=[0.99], scenarios=51_200)
        rows.append([f"`{method}`", 1e9 * seconds / size, peer_seconds / seconds, var.result.levels[0].var.value])
    header = ["engine", "ns per obligor and scenario", f"scenarios a second, over {peer}", "99% VaR, as a check"]
    table(f"One core on `sectors`, whose 99% VaR is {known.levels[0].var.value:,.0f}", header, rows)

    # Plain sampling has P(L > VaR) to a relative error of √(α / (n (1 − α))). The curve's slope makes that VaR's.
    below, level, above = book.run(confidence=[0.9988, 0.999, 0.9992], precision=0.0003).result.levels
    slope = (above.var.value - below.var.value) / np.log(0.0012 / 0.0008) / level.var.value

    def row(precision: float) -> list[object]:
        needed = 999 * (1.96 * slope / precision) ** 2
        theirs, ours = np.transpose(
            [(needed * engines[peer]()[1], seconds_to(book, 15, precision=precision, threads=1)) for _ in range(_TURNS)]
        )
        ratios = np.quantile(theirs / ours, [0.5, 0]).tolist()
        return [f"{100 * precision:g}%", needed, float(np.median(theirs)), float(np.median(ours)), *ratios]

    header = ["precision", f"scenarios for {peer}", "its seconds", "`auto`'s, fit included"]
    header += ["times sooner", "in the worst turn"]
    table("99.9% VaR of `sectors`, on one core", header, map(row, (0.001, 0.0001)))


def vectors() -> None:
    """Numba shows no assembly for cached code, so the two kernels are compiled again."""

    def row(kernel: numba.core.dispatcher.Dispatcher) -> list[object]:
        fresh = numba.jit(kernel.py_func, **kernel.targetoptions)
        fresh.compile(kernel.signatures[0])
        code = fresh.inspect_asm(kernel.signatures[0])
        packed = len(re.findall(r"\bv(?:fn?m(?:add|sub)\d+|mul|add|sub)p[sd]\b|\bvpmuludq\b|\bfm(?:la|ul)\s+v\d", code))
        scalar = len(re.findall(r"\bv(?:fn?m(?:add|sub)\d+|mul|add|sub)s[sd]\b|\bf(?:madd|mul)\s+[sd]\d", code))
        widest = next((bits for name, bits in (("zmm", 512), ("ymm", 256)) if name in code), 128)
        return [f"`{kernel.__name__}`", packed, scalar, widest, len(re.findall(r"\b(?:exp|log|erfc)f?\b", code))]

    header = ["kernel", "vector arithmetic instructions", "scalar ones", "register bits", "calls to libm"]
    table("The kernels' assembly", header, map(row, (add_transforms, copula_losses, line_losses)))


def books(shelf: Shelf) -> None:
    def row(name: str) -> list[object]:
        book = shelf[name]
        forget()
        tracemalloc.start()
        first = book.run(threads=1)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        method = f"`{first.result.run.method}` {first.fit.parameters.get('averaged_by', '')}".strip()
        times = [seconds_to(book, 3, precision=precision, threads=1) for precision in (0.005, 0.001)]
        return [
            f"`{name}`",
            len(book.portfolio),
            method,
            *times,
            seconds_to(book, 3, contributions=True, threads=1),
            peak,
        ]

    header = ["book", "positions", "`auto` runs", "to 0.5%", "to 0.1%", "to 0.5%, with contributions", "peak MiB"]
    table("Seconds for each book at 99.9%, on one core", header, map(row, USUAL + DEMANDING))


def methods(shelf: Shelf) -> None:
    def rows() -> Iterator[list[object]]:
        for name in [*USUAL, *shelf.third_party()]:
            book, times = shelf[name], {}
            auto = seconds_to(book)
            for method in methods_for(Request(model=book.model).model)[1:]:
                times[method] = seconds_to(book, 1, method=method, max_seconds=min(2 * auto, _PATIENCE))
            for method in sorted(times, key=times.__getitem__)[:3]:
                times[method] = seconds_to(book, method=method, max_seconds=_PATIENCE)
            best = min(times, key=times.__getitem__)
            yield [f"`{name}`", auto, f"`{best}`", times[best], auto / times[best]]

    table("Seconds to 0.5% at 99.9%", ["book", "`auto`", "best single method", "its time", "ratio"], rows())


def cores(shelf: Shelf) -> None:
    def row(name: str, method: str, scenarios: int) -> list[object]:
        book, best = shelf[name], {1: np.inf, 2: np.inf}
        fit = book.run(method=method, scenarios=scenarios).fit
        for threads in (1, 2) * 3:
            started = time.perf_counter()
            book.run(method=method, scenarios=scenarios, threads=threads, fit=fit)
            best[threads] = min(best[threads], time.perf_counter() - started)
        return [f"`{name}`", f"`{method}`", scenarios, best[1], best[2], best[1] / best[2]]

    cases = [
        ("concentrated", "transform", 60_000),
        ("sectors", "plain", 500_000),
        ("sectors", "line", 200_000),
        ("long_short", "mixture", 400_000),
    ]
    table(
        "Two threads against one",
        ["book", "method", "scenarios", "one, s", "two, s", "speed-up"],
        (row(*c) for c in cases),
    )
