"""How fast the kernels run, and how soon each book reaches a precision."""

import re
import statistics
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

from benchmarks.books import Book, Shelf
from benchmarks.markdown import table
from benchmarks.peer import ccruncher_losses, numpy_losses
from reference.books import USUAL
from tailcap.engine.prepared import forget
from tailcap.kernels.copula import copula_losses
from tailcap.kernels.line import line_losses
from tailcap.schema.methods import methods_for
from tailcap.schema.request import Request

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
    others = {"NumPy baseline": numpy_losses(book, 16_384)}
    if ccruncher:
        others["CCruncher 2.6.1"] = ccruncher_losses(ccruncher, book, 51_200)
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
    needed = 999 * (1.96 * slope / 0.001) ** 2
    ours = seconds_to(book, seeds=15, precision=0.001, threads=1)
    count = statistics.median(book.run(seed=seed, precision=0.001).result.run.scenarios for seed in range(15))
    rows = [
        [peer, needed, needed * peer_seconds, 1.0],
        ["`auto`, fit included", count, ours, needed * peer_seconds / ours],
    ]
    table("99.9% VaR within 0.1% on `sectors`, on one core", ["engine", "scenarios", "seconds", "times sooner"], rows)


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
    table("The kernels' assembly", header, map(row, (copula_losses, line_losses)))


def books(shelf: Shelf) -> None:
    def row(name: str) -> list[object]:
        book = shelf[name]
        tracemalloc.start()
        first = book.run().result
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        method, speed, gain = first.run.method, "", ""
        if first.run.scenarios:
            speed = 1e9 * scenario_seconds(book, method) / len(book.portfolio)
            gains = [book.run(seed=seed, scenarios=4096).result.levels[0].variance_gain for seed in range(4)]
            gain = float(f"{statistics.harmonic_mean(gains):.2g}")
        return [f"`{name}`", len(book.portfolio), f"`{method}`", speed, gain, seconds_to(book), peak]

    header = [
        "book",
        "positions",
        "`auto` runs",
        "ns per position and scenario",
        "variance gain",
        "seconds to 0.5%",
        "peak MiB",
    ]
    table("Each book at 99.9%", header, map(row, USUAL))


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
        fit = book.run(method=method, scenarios=64).fit
        for threads in (1, 2) * 3:
            started = time.perf_counter()
            book.run(method=method, scenarios=scenarios, threads=threads, fit=fit)
            best[threads] = min(best[threads], time.perf_counter() - started)
        return [f"`{name}`", f"`{method}`", scenarios, best[1], best[2], best[1] / best[2]]

    cases = [("sectors", "plain", 500_000), ("sectors", "line", 200_000), ("long_short", "mixture", 400_000)]
    table(
        "Two threads against one",
        ["book", "method", "scenarios", "one, s", "two, s", "speed-up"],
        (row(*c) for c in cases),
    )
