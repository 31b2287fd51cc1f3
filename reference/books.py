"""The named books of the docs, and their reference figures.

In figures.json, `how` is `exact` (quadrature and convolution, or the CreditRisk+ recursion), `quadrature` (over the
factors, with a Fourier series, good to about 1e-5) or `simulated` (by independent code). A key that ends in `_se` is
a standard error, and `published_var` is what the book's source prints.
"""

import json
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from reference import designs, papers
from reference.book import Book, Columns, ids

Design = Callable[[Generator], Book]

_DIGITS = 9  # the reference figures are those of books written with this many


def _fixed(columns: Columns, **model: Any) -> Design:
    return lambda random: Book(columns, {"type": "gaussian"} | model)


_LUMPY = papers.lumpy() | {"size": np.repeat(["s1", "s4", "s9", "s16", "s25"], 20)}

DESIGNS: dict[str, Design] = {
    "homogeneous": _fixed(papers.homogeneous()),
    "lumpy": _fixed(_LUMPY),
    "guaranteed": _fixed(papers.guaranteed()),
    "student_t": _fixed(_LUMPY, type="student_t", dof=5),
    "ten_names": _fixed(papers.ten_names(0.05)),
    "ten_poisson": _fixed(papers.ten_names(0.1), type="creditrisk_plus", variances={"F1": 1, "F2": 1, "F3": 1}),
    "sectors": designs.sectors,
    "bank_10k": partial(designs.bank, size=10_000),
    "concentrated": designs.concentrated,
    "fifty_factors": designs.fifty_factors,
    "clusters": designs.clusters,
    "long_short": designs.long_short,
    **{
        f"bonds_{rating.lower()}_{percent}": _fixed(
            papers.grundke_bonds(rating, percent / 100, instrument="bond"), **papers.GRUNDKE
        )
        for rating in ("Aa", "Baa", "B")
        for percent in (10, 40)
    },
    "options_aa_10": _fixed(papers.grundke_calls("Aa", 0.1), **papers.GRUNDKE),
    "coupon_bonds": designs.coupon_bonds,
    "independent_sectors": designs.independent_sectors,
    "bank_100k": partial(designs.bank, size=100_000),
    "bank_1m": partial(designs.bank, size=1_000_000),
    "bank_10m": partial(designs.bank, size=10_000_000),
}
LARGE = ("bank_100k", "bank_1m", "bank_10m")
# Books that are there to be slow, and have no reference figures.
DEMANDING = ("coupon_bonds", "independent_sectors")
USUAL = tuple(name for name in DESIGNS if name not in LARGE + DEMANDING)

# NumPy does not promise the same random stream in every version, and another stream would be another book.
CHECKSUMS = {
    "homogeneous": "28f9e83ea0b5359d",
    "lumpy": "9f5b95c2e3343aab",
    "guaranteed": "c305fbb44914f009",
    "student_t": "2c28b0daaa715910",
    "ten_names": "33801894d954ba2d",
    "ten_poisson": "16c70d39c7093b39",
    "sectors": "24490116611460c4",
    "bank_10k": "30051295fc5b6683",
    "concentrated": "2a42b768d43dac5c",
    "fifty_factors": "a74ea3ef7c4a520f",
    "clusters": "982de27f822d2f51",
    "long_short": "5a94eb2f38f02800",
    "bonds_aa_10": "7542f86a06a95e7b",
    "bonds_aa_40": "105c4702101c6156",
    "bonds_baa_10": "891fe7eeb3e11c20",
    "bonds_baa_40": "ddffb656fbf2522f",
    "bonds_b_10": "dad8f12dfb1b6a9f",
    "bonds_b_40": "951c0372aeb5532c",
    "options_aa_10": "33bcea475db7b9c6",
    "coupon_bonds": "19ffea79d176dc09",
    "independent_sectors": "8b7ea1eb3633f7bd",
    "bank_100k": "0192ecf714ab2e27",
    "bank_1m": "71f9f97f9cde96de",
    "bank_10m": "aef04b66c8e9c169",
}


class BookChangedError(RuntimeError):
    pass


def _rounded(column: Any) -> Any:
    if column.dtype.kind != "f":
        return column
    values, places = np.unique(column, return_inverse=True)
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.tolist()])[places]


def drawn(name: str) -> Book:
    book = DESIGNS[name](np.random.default_rng([0, *name.encode()]))
    columns = {heading: _rounded(column) for heading, column in book.columns.items()}
    return Book({"id": ids(len(columns["ead"])), **columns}, book.model)


def named_book(name: str) -> Book:
    """The very book that the reference figures and the docs describe, or an error."""
    book = drawn(name)
    if (found := book.checksum()) != CHECKSUMS[name]:
        raise BookChangedError(
            f"{name} has the checksum {found}, not {CHECKSUMS[name]}, so its figures do not describe it. Either its "
            f"design was edited, or NumPy {np.__version__} draws other numbers than the version in constraints.txt."
        )
    return book


@cache
def figures() -> dict[str, dict[str, Any]]:
    known: dict[str, dict[str, Any]] = json.loads(Path(__file__).with_name("figures.json").read_text())
    return known
