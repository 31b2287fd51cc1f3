"""A checked portfolio, held as one array per column."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Floats, Ints, Records
from tailcap.schema.base import Notice

ARRAY_FIELDS = (
    "rows", "ead", "pd", "lgd", "lgd_sd", "count", "r2", "guarantor", "guarantor_lgd",
    "is_call", "maturity", "coupon", "expiry", "strike",
)  # fmt: skip
ALWAYS_FILLED = ("ead", "pd", "lgd", "r2")  # kernels and BLAS take these as they are


def constant(value: object, length: int) -> Records:
    """A read-only array of equal entries, which takes no memory."""
    return np.broadcast_to(np.asarray(value), length)


def is_constant(array: Records) -> bool:
    return array.strides == (0,)


@dataclass(frozen=True)
class Labels:
    """A text column: `names[codes[i]]` is row i's text, and -1 an empty cell. Names are in order of first use."""

    codes: Ints
    names: pa.Array


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Positions that passed every check that needs no model. Each array has one entry per position.

    NaN marks an empty cell in `pd`, `r2`, `maturity`, `expiry` and `strike`. The rows of one obligor agree on PD,
    rating, r2, weights and count. A guarantor is never a pool, nor the borrower itself. An array whose entries are
    all the same may be a `constant`, unless it is `ALWAYS_FILLED`: copy it before writing to it.
    """

    ids: pa.Array
    rows: Ints  # the row as a spreadsheet shows it, for messages
    obligor: Labels
    rating: Labels
    ead: Floats
    pd: Floats
    lgd: Floats
    lgd_sd: Floats
    count: Ints
    r2: Floats
    factor_names: tuple[str, ...]  # spelt as in the file; compare them folded
    weights: csr_array  # positions by factor_names
    guarantor: Ints  # a code of `obligor`, or -1
    guarantor_lgd: Floats  # resolved for every guaranteed position, and 1 for the rest
    is_call: Flags
    maturity: Floats
    coupon: Floats
    expiry: Floats
    strike: Floats
    tags: Mapping[str, Labels]  # by folded header
    columns: frozenset[str]  # the columns with a meaning that hold at least one value, weights apart
    currency: str | None
    warnings: tuple[Notice, ...]
    sha256: str  # empty for a few rows that are cut out of a book

    def __len__(self) -> int:
        return len(self.ead)

    @property
    def exposure(self) -> float:
        return float(self.ead.sum())
