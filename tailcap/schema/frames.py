"""Results as data frames. pandas is optional."""

from importlib import import_module
from typing import Any


def data_frame(rows: Any) -> Any:
    """From a list of dicts or an Arrow table."""
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise ImportError("to_pandas needs pandas: pip install pandas") from None
    return pandas.DataFrame(rows) if isinstance(rows, list) else rows.to_pandas()
