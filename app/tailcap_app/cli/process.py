"""Keeps the interpreter's own costs out of `tailcap run`, where they would outweigh a small job."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

import typer

_SWITCH_SECONDS = 0.0002  # the thread that reads the book needs the GIL often and briefly, while imports hold it
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # more than all the imports make, none of which is garbage
_SELDOM_USED = ("numpy.f2py", "yaml")  # SciPy and numba import them whether or not they will need them


class Commands(typer.Typer):
    """Called with no arguments, as the `tailcap` script calls it, `run` has the process to itself."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs or sys.argv[1:2] != ["run"]:
            return super().__call__(*args, **kwargs)
        _start_lightly()
        try:
            return super().__call__()
        except SystemExit as ending:
            if isinstance(ending.code, int):
                _exit_at_once(ending.code)
            raise


def _start_lightly() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.setswitchinterval(_SWITCH_SECONDS)
    # The engine holds BLAS to one thread, so the pools that NumPy and SciPy would start only spin.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.meta_path.insert(0, _FewerImports())


class _FewerImports(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name == "pandas":  # Arrow imports it, only to see whether an argument is a data frame
            raise ModuleNotFoundError("tailcap run does without pandas", name=name)
        spec = PathFinder.find_spec(name, path) if name in _SELDOM_USED else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def _exit_at_once(code: int) -> None:
    """Taking numba and LLVM apart object by object takes as long as the job did. Every file is closed by now."""
    atexit._run_exitfuncs()
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    except (OSError, AttributeError):  # a closed pipe or stream, which the usual exit reports
        return
    os._exit(code)
