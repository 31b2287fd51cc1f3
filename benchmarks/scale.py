"""Whole commands, from file to figures, each in a process of its own; and the same under an earlier release."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.books import Book
from benchmarks.markdown import table
from benchmarks.speed import seconds_to
from reference.books import LARGE, figures, named_book

_OURS = Path(sys.executable).with_name("tailcap")
_TURNS = 5  # the releases take turns, so that a drift in the machine's speed falls on both
# Linux hands a parent's peak memory down to its child, so a small process stands between this one and the run.
_WATCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""
_WARM_RUN = """
import json, sys, tailcap
book, model = tailcap.read_portfolio(sys.argv[1]), json.load(open(sys.argv[2]))
for precision in (0.05, 0.001):
    request = tailcap.Request(model=model, seed=1, precision=precision, max_scenarios=10**9)
    run = tailcap.calculate(book, request, threads=1).result.run
print(run.seconds.total)
"""


class Command(NamedTuple):
    seconds: float
    peak_gib: float
    result: dict[str, Any]


def _model_of(path: Path) -> Path:
    return path.with_suffix(".model.json")


def _command(program: Path, path: Path, contributions: bool) -> Command:
    command = [program, "run", path, "--model", _model_of(path), "--seed", "1", "--json"]
    command += ["--contributions", path.with_suffix(".parquet")] * contributions
    done = subprocess.run([sys.executable, "-c", _WATCHER, *command], check=True, capture_output=True, text=True)
    seconds, peak = map(float, done.stderr.split()[-2:])
    return Command(seconds, peak / (2**30 if os.uname().sysname == "Darwin" else 2**20), json.loads(done.stdout))


def large_books(names: Sequence[str] = LARGE) -> None:
    def row(name: str, folder: Path) -> list[object]:
        run = _command(_OURS, named_book(name).write(folder, name), contributions=True)
        level, known = run.result["levels"][0], figures().get(name, {}).get("levels", {}).get("0.999")
        shown = [
            f"{level[figure]['value'] / 1e6:,.0f} ± {(level[figure]['high'] - level[figure]['low']) / 2e6:,.0f}"
            + (f" ({known[figure] / 1e6:,.0f})" if known else "")
            for figure in ("var", "es")
        ]
        return [f"`{name}`", run.seconds, run.result["run"]["seconds"]["total"], run.peak_gib, *shown]

    header = ["book", "seconds in all", "of which calculating", "peak GiB"]
    header += ["VaR, millions (reference)", "ES, millions (reference)"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (row(name, Path(folder)) for name in names)
        table("`tailcap run` with contributions, at 99.9% and the default precision", header, rows)


def against_release(released: Path) -> None:
    """`released` is the `tailcap` command of another installation, with its Python beside it."""

    def whole(name: str, folder: Path, contributions: bool) -> list[object]:
        path = named_book(name).write(folder, name)
        turns = [[_command(each, path, contributions).seconds for each in (released, _OURS)] for _ in range(_TURNS)]
        theirs, ours = map(min, zip(*turns, strict=True))
        return [f"`tailcap run` on `{name}`{', with contributions' * contributions}", theirs, ours, theirs / ours]

    def warm(name: str, folder: Path) -> list[object]:
        book = named_book(name)
        path = book.write(folder, name)
        before = seconds_to(Book.of(book), precision=0.001, threads=1)
        command = [released.with_name("python"), "-c", _WARM_RUN, path, _model_of(path)]
        theirs = float(subprocess.run(command, check=True, capture_output=True, cwd=folder).stdout)
        ours = (before + seconds_to(Book.of(book), precision=0.001, threads=1)) / 2
        return [f"`{name}` to 0.1%, on one core of a warm process", theirs, ours, theirs / ours]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [whole(book, folder, book == "bank_1m") for book in ("lumpy", "coupon_bonds", "bank_1m")]
        header = ["run", "the release, s", "this version, s", "times sooner"]
        table("Against an earlier release", header, [*rows, warm("concentrated", folder)])
