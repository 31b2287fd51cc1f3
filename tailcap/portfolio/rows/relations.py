"""What ties rows together: ids, obligors and guarantors.

Only the last `fresh` rows of a book come from the sheet being read; any before them were checked earlier.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Ints
from tailcap.portfolio import labels
from tailcap.portfolio.book import ARRAY_FIELDS, Portfolio, constant
from tailcap.portfolio.cells.faults import Faults
from tailcap.portfolio.cells.sheet import listing, mapping, quoted
from tailcap.portfolio.texts import flags, surely_distinct
from tailcap.portfolio.vocabulary import WEIGHT_PREFIX
from tailcap.schema.base import fold

_FEW_ROWS = 2


def appended(base: Portfolio, extra: Portfolio) -> Portfolio:
    """The rows of both. The base's rows, codes and factors keep their places."""
    spellings = {fold(name): name for name in base.factor_names}
    spellings |= {fold(name): name for name in extra.factor_names if fold(name) not in spellings}
    order = list(spellings)

    places = np.array([order.index(fold(name)) for name in extra.factor_names], np.int32)
    ours, theirs = base.weights, extra.weights
    starts = np.append(ours.indptr, ours.nnz + theirs.indptr[1:])
    entries = np.append(ours.data, theirs.data), np.append(ours.indices, places[theirs.indices]), starts
    weights = csr_array(entries, (len(base) + len(extra), len(order)))
    weights.sort_indices()

    untagged = labels.no_labels(len(base)), labels.no_labels(len(extra))
    extra = replace(extra, rows=extra.rows + base.rows[-1])
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(base, name), getattr(extra, name)]) for name in ARRAY_FIELDS
    }
    return replace(
        base,
        ids=pa.concat_arrays([base.ids, extra.ids]),
        obligor=labels.concatenate(base.obligor, extra.obligor),
        rating=labels.merge_cases(labels.concatenate(base.rating, extra.rating)),
        factor_names=tuple(spellings.values()),
        weights=weights,
        tags={
            name: labels.concatenate(base.tags.get(name, untagged[0]), extra.tags.get(name, untagged[1]))
            for name in {**base.tags, **extra.tags}
        },
        columns=base.columns | extra.columns,
        currency=extra.currency,
        **arrays,
    )


def _place(book: Portfolio, row: int, faults: Faults, fresh: int) -> str:
    index = row - (len(book) - fresh)
    return faults.place(index) if index >= 0 else f"position {quoted(book.ids[row].as_py())} of the portfolio"


def check_ids(book: Portfolio, faults: Faults, fresh: int) -> None:
    if book.obligor.names.equals(book.ids) or surely_distinct(book.ids):  # names are distinct
        return
    ids = labels.encode(pa.chunked_array([book.ids]))
    first = labels.first_rows(ids)[ids.codes[-fresh:]]
    faults.add(
        first != np.arange(len(book) - fresh, len(book)),
        "id",
        lambda index: (
            f"duplicate id: {quoted(book.ids[first[index]].as_py())} is also the id of "
            f"{_place(book, first[index], faults, fresh)}"
        ),
    )


def check_obligors(book: Portfolio, faults: Faults, fresh: int) -> None:
    """Each row must agree with the first row of its obligor."""
    if len(book.obligor.names) == len(book):
        return
    first = labels.first_rows(book.obligor)[book.obligor.codes[-fresh:]]

    def refuse(name: str, differs: Flags) -> None:
        spoilt = np.concatenate([np.zeros(len(book) - fresh, bool), faults.spoilt(name)])
        faults.add(
            differs & ~spoilt[first] & ~faults.spoilt("id"),
            name,
            lambda index: (
                f"the rows of obligor {quoted(book.obligor.names[book.obligor.codes[first[index]]].as_py())} must "
                f"agree on {name}, and this one differs from {_place(book, first[index], faults, fresh)}"
            ),
        )

    for name, column in (("pd", book.pd), ("rating", book.rating.codes), ("r2", book.r2), ("count", book.count)):
        own, theirs = column[-fresh:], column[first]
        refuse(name, (own != theirs) & ~(np.isnan(own) & np.isnan(theirs)))
    rows, factors = (book.weights[-fresh:] != book.weights[first]).nonzero()
    for factor in np.unique(factors):
        differs = np.zeros(fresh, bool)
        differs[rows[factors == factor]] = True
        refuse(WEIGHT_PREFIX + fold(book.factor_names[factor]), differs)


def with_guarantors(book: Portfolio, names: pa.ChunkedArray | None, faults: Faults, fresh: int) -> Portfolio:
    """The book with the guarantors of its fresh rows looked up, and their LGDs resolved."""
    if names is None and len(book) == fresh:
        return replace(book, guarantor_lgd=constant(1.0, fresh))
    guarantor, multiplier = book.guarantor.copy(), book.guarantor_lgd.copy()
    if names is not None:
        codes = labels.find(names, book.obligor.names)
        found = codes >= 0
        own_row = labels.first_rows(book.obligor)[codes]
        _refuse_other_content(names, found & (codes != book.obligor.codes[-fresh:]), faults)
        faults.add(
            flags(names.is_valid()) & ~found,
            "guarantor",
            lambda index: (
                f"guarantor {quoted(names[index].as_py())} is not an obligor of this portfolio: "
                f"it needs a row of its own, whose ead may be 0. {_as_tag(faults)}"
            ),
        )
        faults.add(codes == book.obligor.codes[-fresh:], "guarantor", "an obligor cannot be its own guarantor")
        faults.add(found & (book.count[own_row] > 1), "guarantor", "a pool cannot be a guarantor")
        inherits = found & np.isnan(multiplier[-fresh:])
        faults.add(
            inherits & _has_several_lgds(book)[codes],
            "guarantor_lgd",
            "is required, since the guarantor's own rows differ in lgd",
        )
        guarantor[-fresh:] = codes
        multiplier[-fresh:] = np.where(inherits, book.lgd[own_row], multiplier[-fresh:])
    multiplier[guarantor < 0] = 1.0
    return replace(book, guarantor=guarantor, guarantor_lgd=multiplier)


def _as_tag(faults: Faults) -> str:
    return (
        "If the column holds something else, such as countries, keep it as a tag with "
        f"{mapping('backer', faults.header('guarantor'))} or leave it out with `ignore`"
    )


def _refuse_other_content(names: pa.ChunkedArray, usable: Flags, faults: Faults) -> None:
    """One fault for a column most of whose cells name no other obligor."""
    unusable = flags(names.is_valid()) & ~usable
    if (count := np.count_nonzero(unusable)) > max(_FEW_ROWS, int(usable.sum())):
        detail = (
            f"{count:,} cells name no other obligor of this portfolio, such as "
            f"{listing(names.filter(unusable).unique()[:3].to_pylist())}. A guarantor needs a row of its own, "
            f"whose ead may be 0. {_as_tag(faults)}"
        )
        faults.add_for_column(unusable, "guarantor", detail)


def _has_several_lgds(book: Portfolio) -> Flags:
    """By obligor. An LGD that could not be read differs from none."""
    codes: Ints = book.obligor.codes
    differs = np.abs(book.lgd - book.lgd[labels.first_rows(book.obligor)[codes]]) > 0
    return np.bincount(codes[differs], minlength=len(book.obligor.names)) > 0
