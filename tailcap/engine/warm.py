"""Compiling every kernel ahead of the first job."""

import fcntl
import hashlib
import multiprocessing
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tailcap import kernels
from tailcap.engine.calculation import calculate
from tailcap.kernels.jit import cache_folder
from tailcap.portfolio import portfolio_from_table
from tailcap.schema.request import Request

_BOOK = {
    "ead": [1, 2],
    "pd": [0.001, 0.2],
    "lgd": [0.5, 0.5],
    "r2": [0.2, 0.3],
    "rating": ["A", "A"],
    "maturity": [2, 3],
}
# Three factors and many small names, for `transform`'s lines and tables, and a Beta LGD.
_SECTORS = {
    "ead": [1 + row / 100 for row in range(600)],
    **{name: [value] * 600 for name, value in {"pd": 0.01, "lgd": 0.5, "lgd_sd": 0.1, "r2": 0.2}.items()},
    "sector": ["A", "B", "C"] * 200,
}
_TIED = {"names": ["A", "B", "C"], "correlation": [[1, 0.5, 0.5], [0.5, 1, -0.1], [0.5, -0.1, 1]]}
_MIGRATION = {"type": "migration", "ratings": ["A"], "transitions": [[0.999, 0.001]], "curves": {"A": [0.03]}}
_RUNS = (
    (_BOOK, {"type": "gaussian"}, "line"),
    (_BOOK, {"type": "gaussian"}, "eigen_scaling"),
    (_BOOK, {"type": "creditrisk_plus", "variances": {"common": 1}}, "two_step"),
    (_BOOK, _MIGRATION, "two_step"),
    (_SECTORS, {"factor_columns": {"sector": 1}, "factors": _TIED}, "transform"),
    (_BOOK | {"lgd_sd": [0.2, 0.2]}, {"lgd": {"type": "factor", "r2": 0.3}}, "transform"),
)


def _complete() -> Path:
    """A mark for this copy of the source: numba compiles again for a file that has moved or has a new time."""
    sources = [(str(path), path.stat().st_mtime) for path in sorted(Path(kernels.__file__).parent.glob("*.py"))]
    return cache_folder() / f"complete-{hashlib.sha256(repr(sources).encode()).hexdigest()[:16]}"


def kernels_are_cached() -> bool:
    """If not, the next `warm_up` compiles for a minute or two."""
    return _complete().exists()


def warm_up() -> None:
    """Load every kernel, compiling it if need be. Processes that start together wait for the first."""
    with (cache_folder() / "lock").open("w") as lock:
        if not kernels_are_cached():
            fcntl.flock(lock, fcntl.LOCK_EX)
        _calculate(_RUNS)
        _complete().touch()


def warm_up_on_two_cores() -> None:
    """A second process takes the runs from the other end, and each finds on disk what the other has compiled."""
    other = multiprocessing.get_context("fork").Process(target=_calculate, args=[_RUNS[::-1]])
    other.start()
    warm_up()
    other.join()


def _calculate(runs: Iterable[tuple[Any, Any, str]]) -> None:
    for book, model, method in runs:
        asked = {"model": model, "method": method, "scenarios": 64, "seed": 0, "contributions": True}
        calculate(portfolio_from_table(book), Request.model_validate(asked), threads=1)
