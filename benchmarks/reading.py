"""Reading time against the number of cells, to ten times the usual width and length.

    python -m benchmarks.reading

Exits with 1 if a cell of a larger book costs over twice what one of the usual book does.
"""

import io
import sys
import time
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.markdown import table
from tailcap.export import write_table
from tailcap.portfolio import read_portfolio

_MOST_GROWTH = 2.0
_REPEATS = 3


def _book(rows: int, weights: int) -> pa.Table:
    rng = np.random.default_rng(1)
    columns = {
        "id": [f"L{row}" for row in range(rows)],
        "ead": rng.integers(1, 10**6, rows),
        "pd": rng.integers(1, 500, rows) / 10_000,
        "lgd": rng.integers(10, 90, rows) / 100,
    }
    return pa.table(columns | {f"w_{factor}": rng.integers(0, 999, rows) / 1000 for factor in range(weights)})


def _plain_csv(book: pa.Table) -> bytes:
    file = io.BytesIO()
    pyarrow.csv.write_csv(book, file)
    return file.getvalue()


def _spelt_csv(book: pa.Table) -> bytes:
    """A percent sign in the first row sends the whole file through the general reader."""
    header, first, rest = _plain_csv(book).split(b"\n", 2)
    return b"\n".join([header, first.rpartition(b",")[0] + b",0%", rest])


# Each format, with the usual rows and weights. A workbook is read cell by cell, so its usual book is smaller.
_FORMATS: dict[str, tuple[Callable[[pa.Table], bytes], int, int]] = {
    "plain CSV": (_plain_csv, 10_000, 50),
    "other CSV": (_spelt_csv, 10_000, 50),
    "Parquet": (lambda book: write_table(book, "parquet"), 10_000, 50),
    "xlsx": (lambda book: write_table(book, "xlsx"), 500, 50),
}


def _cpu_seconds(content: bytes) -> float:
    seconds = []
    for _ in range(_REPEATS):
        started = time.process_time()
        read_portfolio(content)
        seconds.append(time.process_time() - started)
    return min(seconds)


def main() -> bool:
    """Print the table, and say whether time grew in proportion."""
    lines, growths = [], []
    for name, (write, rows, weights) in _FORMATS.items():
        usual = None
        for length, width in ((rows, weights), (10 * rows, weights), (rows, 10 * weights)):
            book = _book(length, width)
            seconds = _cpu_seconds(write(book))
            per_cell = 1e9 * seconds / (book.num_rows * book.num_columns)
            usual = usual or per_cell
            growths.append(per_cell / usual)
            lines.append([name, length, width, seconds, per_cell, growths[-1]])
    header = ["format", "rows", "weights", "CPU seconds", "ns a cell", "against the usual book"]
    table("Reading and hashing a book", header, lines)
    return max(growths) <= _MOST_GROWTH


if __name__ == "__main__":
    sys.exit(not main())
