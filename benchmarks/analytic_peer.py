"""`transform` against QuantLib's saddlepoint and recursive loss models, on one-factor books with exact laws.

It needs a C++ compiler and QuantLib's headers and library (Debian's libquantlib0-dev).
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import reference.book
from benchmarks.books import Book
from benchmarks.markdown import table
from benchmarks.speed import seconds_to
from reference.book import ids, names
from reference.exact import LatticeBook, exact_law

_CONFIDENCE, _PRECISION = 0.999, 0.001
_PATIENCE = 60  # seconds for one of the peer's runs
_RULES = {"gauss": "25 Gauss-Hermite nodes", "trapezoid": "adaptive trapezoid"}  # all that QuantLib offers


def _whole_losses(size: int) -> reference.book.Book:
    """The recursion rounds losses to multiples of the least, so whole amounts from 1 up cost it no accuracy."""
    random = np.random.default_rng(size)
    loss = np.append(1, np.ceil(random.lognormal(1.5, 1, size - 1)))
    pd = random.choice([0.001, 0.003, 0.01, 0.03], size)
    return reference.book.Book(names(size, id=ids(size), ead=loss, pd=pd, lgd=1.0, r2=0.2, sector="all"))


def _rows(program: Path, size: int) -> Iterator[list[object]]:
    plain = _whole_losses(size)
    book, exact = Book.of(plain), exact_law(LatticeBook(plain, 1.0), _CONFIDENCE).var(_CONFIDENCE).value
    ours = seconds_to(book, precision=_PRECISION, threads=1)
    var = book.run(precision=_PRECISION).result.levels[0].var.value
    yield [size, "`auto`", var, f"{var / exact - 1:+.3%}", ours, 1.0]
    listed = "".join(f"{row['ead']} {row['pd']} {row['r2']}\n" for row in plain.rows())
    for method, rule in ((method, rule) for method in ("saddlepoint", "recursive") for rule in _RULES):
        command, name = [program, method, rule, str(_CONFIDENCE)], f"{method}, {_RULES[rule]}"
        try:
            done = subprocess.run(command, input=listed, capture_output=True, text=True, timeout=_PATIENCE, check=False)
        except subprocess.TimeoutExpired:
            yield [size, name, "", "", f"over {_PATIENCE}", ""]
            continue
        if done.returncode:
            yield [size, name, "fails", "", "", ""]
            continue
        var, seconds = map(float, done.stdout.split())
        yield [size, name, var, f"{var / exact - 1:+.3%}", seconds, seconds / ours]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "quantlib_var"), Path(__file__).with_name("quantlib_var.cpp")
        subprocess.run(["c++", "-O3", "-march=native", source, "-o", program, "-lQuantLib"], check=True)
        header = ["names", "engine", "VaR", "off the exact VaR", "seconds", "times ours"]
        rows = (row for size in (300, 3000) for row in _rows(program, size))
        table("99.9% VaR of a one-factor book, on one core", header, rows)
