"""A portfolio as one model sees it: every default filled in and every name resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Floats, Ints, Records
from tailcap.inputs.factors import FactorSpace
from tailcap.schema.base import Notice
from tailcap.schema.models import ModelSpec

HORIZON = 1.0  # years
SAME_DAY = 1e-9  # years; dates closer than this differ by rounding


@dataclass(frozen=True)
class FactorTerms:
    """The factors of a book, and the distinct rows of weights on them."""

    names: tuple[str, ...]
    patterns: csr_array  # scaled to unit variance, but under CreditRisk+, where they are shares of the PD
    space: FactorSpace
    held: Mapping[int, float]  # factors that a stress fixes


@dataclass(frozen=True, eq=False)
class Terms:
    """All that a loss model is built from. Each array has one entry per position.

    `obligor` is a place in `obligor_names`, and keeps its values when positions are added or left out.
    """

    model: ModelSpec
    factors: FactorTerms
    warnings: tuple[Notice, ...]
    obligor_names: pa.Array  # by obligor
    ids: pa.Array
    obligor: Ints
    ead: Floats
    count: Floats
    pd: Floats
    lgd: Floats
    lgd_sd: Floats
    r2: Floats
    pattern: Ints  # a row of factors.patterns
    guarantor: Ints
    guarantor_lgd: Floats
    rating: Ints  # a place in the migration model's ratings
    is_call: Flags
    maturity: Floats
    coupon: Floats
    expiry: Floats
    strike: Floats
    values: Records | None = None  # whether it `has_own`, and those `by_rating`, per unit of ead
    parent_name: Records | None = None  # or None. A name, unlike a place, stays true when two books are joined
    contagion: Floats | None = None  # the chance of default that is asked for, given the parent's
    parent_tie: Floats | None = None  # the correlation of its pattern's return with its parent's, before any stress
    averaged: Flags | None = None  # in a sketch: it stands for so many that only its mean LGD matters

    def take(self, positions: Ints) -> "Terms":
        columns: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {k: v[positions] for k, v in columns.items() if isinstance(v, np.ndarray)}
        return replace(self, ids=self.ids.take(positions), **arrays)
