"""How kernels are compiled and where the machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime (`_nrt`) arrays carry no reference counts, which would otherwise cost an atomic operation
# per obligor. The price is that kernels cannot allocate: callers hand them their work space.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path:
    """A writable folder named after the kernels' source, since numba misses changes to callees in other files."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "tailcap"
    try:
        folder = Path(os.environ.get("TAILCAP_CACHE_DIR") or home).expanduser() / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return Path(tempfile.mkdtemp(prefix="tailcap-kernels-"))
    return folder


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        compiled = numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = others
    # Numba's own loader first imports all that it could compile, which takes longer than most jobs. Machine code that
    # needs no runtime needs none of that, and a compilation still does it for itself.
    compiled._cache.load_overload = compiled._cache._load_overload
    return cast(Function, compiled)


def _widened(given: Any) -> Any:
    if isinstance(given, numba.types.BaseAnonymousTuple):
        return numba.types.Tuple([_widened(item) for item in given])
    return numba.int64 if isinstance(given, numba.types.Integer) else numba.types.unliteral(given)


def _helper(function: Function, **options: bool) -> Function:
    """Numba would compile a helper anew for each integer constant and width that it is called with."""
    helper = numba.njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    template = helper.get_call_template
    helper.get_call_template = lambda given, named: template([_widened(item) for item in given], named)
    return cast(Function, helper)


def inline(function: Function) -> Function:
    """Compile a helper into each kernel that calls it, so that its vectors stay in registers."""
    return _helper(function, forceinline=True)


def outline(function: Function) -> Function:
    """Compile a large helper off the hot path once, instead of copying it into its callers."""
    return _helper(function)
