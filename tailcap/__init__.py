"""Credit portfolio capital: tables in, figures out.

The names here are the whole public Python interface. They load on first use, since `calculate` brings in numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tailcap.analyses.calibration import calibrate_defaults, calibrate_returns
    from tailcap.errors import InputError
    from tailcap.notebook import attribute, calculate, portfolio_from_table, read_portfolio, stress
    from tailcap.portfolio import ReadOptions
    from tailcap.schema.request import Request

__all__ = [
    "InputError",
    "ReadOptions",
    "Request",
    "attribute",
    "calculate",
    "calibrate_defaults",
    "calibrate_returns",
    "portfolio_from_table",
    "read_portfolio",
    "stress",
]

_HOMES = {
    "InputError": "errors",
    "Request": "schema.request",
    "ReadOptions": "portfolio",
    "calibrate_defaults": "analyses.calibration",
    "calibrate_returns": "analyses.calibration",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'tailcap' has no attribute {name!r}")
    return getattr(import_module(f"tailcap.{_HOMES.get(name, 'notebook')}"), name)
