"""Columns of numbers that a model names. The reader gives them no meaning, and keeps their cells as text."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from tailcap.arrays import Floats
from tailcap.inputs.faults import PositionFaults
from tailcap.portfolio import Labels
from tailcap.portfolio.cells.numerals import decimal_mark, read_numerals
from tailcap.portfolio.cells.sheet import Cells


def named_numbers(columns: Mapping[str, Labels], faults: PositionFaults, percent: bool = False) -> dict[str, Floats]:
    """By header, with NaN for an empty cell. The columns share one decimal mark. A percent sign needs `percent`."""
    texts = {header: Cells(pa.chunked_array([labels.names.cast(pa.string())])) for header, labels in columns.items()}
    mark, found = decimal_mark(list(texts.values()), point_is_decimal=True), {}
    for header, labels in columns.items():
        read = read_numerals(texts[header], mark)
        is_number = np.isfinite(read.values) & (percent | ~read.percent)
        found[header] = np.append(np.where(is_number, read.values, np.nan), np.nan).take(labels.codes)
        detail = "this is no number, or its decimal mark is unclear; write it plainly, such as 1234.5 or 0.8"
        faults.add(np.isnan(found[header]) & (labels.codes >= 0), header, detail, labels)
    return found
