"""Large books from file to figures and contributions, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.markdown import table
from reference.books import LARGE, figures, named_book


def _row(path: Path, folder: Path, reference: dict[str, float]) -> list[object]:
    command = [Path(sys.executable).with_name("tailcap"), "run", path, "--model", path.with_suffix(".model.json")]
    command += ["--seed", "1", "--json", "--contributions", folder / "contributions.parquet"]
    # Linux hands a parent's peak memory down to its child, so a small process stands between this one and the run.
    watcher = "import os, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    watcher += "import resource; print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", watcher, *command], check=True, capture_output=True, text=True)
    seconds, result = time.perf_counter() - started, json.loads(done.stdout)
    peak = int(done.stderr.split()[-1]) / (2**30 if os.uname().sysname == "Darwin" else 2**20)
    level = result["levels"][0]
    shown = [
        f"{level[name]['value'] / 1e6:,.0f} ± {(level[name]['high'] - level[name]['low']) / 2e6:,.0f}"
        + (f" ({reference[name] / 1e6:,.0f})" if reference else "")
        for name in ("var", "es")
    ]
    return [f"`{path.stem}`", seconds, result["run"]["seconds"]["total"], peak, *shown]


def large_books() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = [named_book(book).write(folder, book) for book in LARGE]
        known = {book: figures()[book]["levels"]["0.999"] for book in LARGE if book in figures()}
        header = [
            "book",
            "seconds in all",
            "of which calculating",
            "peak GiB",
            "VaR, millions (reference)",
            "ES, millions (reference)",
        ]
        rows = (_row(path, folder, known.get(path.stem, {})) for path in paths)
        table("`tailcap run` with contributions, at 99.9% and the default precision", header, rows)
