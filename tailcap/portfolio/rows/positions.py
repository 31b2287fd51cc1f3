"""The positions of a sheet, each checked alone."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csc_array, csr_array

from tailcap.arrays import Flags, Floats, Ints
from tailcap.portfolio import labels
from tailcap.portfolio.book import Labels, Portfolio, constant, is_constant
from tailcap.portfolio.cells.sheet import Sheet, listing, quoted
from tailcap.portfolio.cells.values import Values
from tailcap.portfolio.rows.layout import Layout
from tailcap.portfolio.texts import flags
from tailcap.portfolio.vocabulary import MEANINGS, WEIGHT_PREFIX, has_meaning, is_weight
from tailcap.schema.base import Notice


def positions_of(
    sheet: Sheet, layout: Layout, values: Values, numbers: dict[str, Floats], base: Portfolio | None
) -> Portfolio:
    """The rows, each checked alone. Guarantors and the hash are still to come."""
    ids = _ids(values, first=1 + (len(base) if base else 0)).combine_chunks()
    ratings = values.text("rating")
    factor_names, weights = _weights(layout, values)
    is_call = _calls(values)
    _check_rows(values, numbers, is_call, rated=ratings is not None)
    _warn_of_unused(values, numbers, is_call)
    tags = {name: values.text(name) for name in layout.columns if not has_meaning(name)}
    count = _counts(numbers.pop("count"))
    return Portfolio(
        ids=ids,
        rows=sheet.rows.astype(np.int64, copy=False),
        obligor=_obligors(values, ids),
        rating=labels.no_labels(values.length) if ratings is None else labels.merge_cases(labels.encode(ratings)),
        count=count,
        factor_names=factor_names,
        weights=weights,
        guarantor=constant(np.int32(-1), values.length),
        is_call=is_call,
        tags={name: labels.merge_twins(labels.encode(text)) for name, text in tags.items() if text is not None},
        columns=frozenset(name for name in MEANINGS if values.given(name).any()),
        currency=_currency(values, base.currency if base else None),
        warnings=(),
        sha256="",
        **numbers,
    )


def _ids(values: Values, first: int) -> pa.ChunkedArray:
    ids = values.text("id")
    if ids is not None and not ids.null_count:
        return ids
    numbered = pa.chunked_array([np.arange(first, first + values.length)]).cast(pa.string())
    return numbered if ids is None else pc.coalesce(ids, numbered)


def _counts(counts: Floats) -> Ints:
    if is_constant(counts):
        return constant(np.int64(counts[0]), len(counts))
    return np.nan_to_num(counts, nan=1).astype(np.int64)


def _obligors(values: Values, ids: pa.Array) -> Labels:
    text = values.text("obligor")
    if text is None:
        return labels.encode_ids(ids)
    obligors = labels.merge_twins(labels.encode(pc.coalesce(text, ids)))
    lower = labels.encode(pa.chunked_array([pc.utf8_lower(obligors.names)]))
    if len(lower.names) < len(obligors.names):
        alike = obligors.names.filter(lower.codes == np.bincount(lower.codes).argmax())[:2].to_pylist()
        detail = f"Obligors whose names differ only in case, such as {listing(alike)}, do not default together."
        values.warnings.append(Notice(code="similar_obligors", detail=detail))
    return obligors


def _natural_order(name: str) -> list[str]:
    """Sorts F2 before F10."""
    return [*(part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)), "", name]


def _weights(layout: Layout, values: Values) -> tuple[tuple[str, ...], csr_array]:
    """Factors are sorted by name, so that the order of a file's columns moves no figure."""
    titles = {name: title for name, (title, _) in layout.defaults.items()}
    titles |= {name: column.title for name, column in layout.columns.items()}
    names = sorted(filter(is_weight, titles), key=_natural_order)
    if not names:
        return (), csr_array((values.length, 0))
    rows: list[Ints] = [np.empty(0, np.int32)]
    entries: list[Floats] = [np.empty(0)]
    for name in names:
        column = np.nan_to_num(values.numbers(name))
        rows.append(np.flatnonzero(column).astype(np.int32))
        entries.append(column[rows[-1]])
    starts = np.cumsum([len(part) for part in rows])
    weights = csc_array((np.concatenate(entries), np.concatenate(rows), starts), (values.length, len(names)))
    return tuple(titles[name].strip()[len(WEIGHT_PREFIX) :].strip() for name in names), weights.tocsr()


def _calls(values: Values) -> Flags:
    text = values.text("instrument")
    if text is None:
        return constant(False, values.length)
    kinds = pc.replace_substring_regex(pc.utf8_lower(labels.as_seen(text)), "[ -]", "_")
    is_call = flags(pc.equal(kinds, "bond_call"))
    values.faults.add(
        flags(pc.not_equal(kinds, "bond")) & ~is_call,
        "instrument",
        'must be bond or bond_call. To keep other kinds as a tag, rename it: `columns` {"product": "instrument"}',
    )
    return is_call


def _currency(values: Values, currency: str | None) -> str | None:
    text = values.text("currency")
    if text is None:
        return currency
    text = pc.utf8_upper(pc.utf8_trim_whitespace(text))
    currency = currency or str(text.drop_null()[0].as_py())
    malformed = flags(pc.invert(pc.match_substring_regex(text, r"^\PC{1,30}$")))
    values.faults.add(malformed, "currency", "must be a short name, such as EUR")
    detail = (
        f"the currency must be the same in every row, and it is {quoted(currency)} elsewhere. "
        "If the amounts are already converted, rename the column with `columns` to keep it as a tag"
    )
    values.faults.add(flags(pc.not_equal(text, currency)), "currency", detail)
    return currency


def _check_rows(values: Values, numbers: dict[str, Floats], is_call: Flags, rated: bool) -> None:
    faults = values.faults
    for name in ("ead", "lgd"):
        faults.add(~values.given(name), name, "is required, and the cell is empty")
    faults.add(~(values.given("pd") | (values.given("rating") & rated)), "pd", "a position needs a pd or a rating")
    lgd, lgd_sd = numbers["lgd"], numbers["lgd_sd"]
    ceiling = np.sqrt(lgd * (1 - lgd)) if values.given("lgd_sd").any() else lgd_sd
    faults.add(
        (lgd_sd > 0) & (lgd_sd * (1 + 1e-12) >= ceiling),
        "lgd_sd",
        lambda index: (
            f"no Beta law has mean {lgd[index]:g} and this deviation: "
            f"lgd_sd must be 0 or below √(lgd · (1 − lgd)) = {ceiling[index]:.6g}"
        ),
    )
    for name in ("expiry", "strike"):
        faults.add(is_call & ~values.given(name), name, "is required for a bond_call")
    if is_call.any():
        faults.add(is_call & np.isnan(numbers["expiry"]), "expiry", "is a date, which needs the option `as_of`")
    faults.add(is_call & (numbers["expiry"] > numbers["maturity"]), "expiry", "is after the maturity of the bond")


def _warn_of_unused(values: Values, numbers: dict[str, Floats], is_call: Flags) -> None:
    unused = {
        "guarantor_lgd": (~values.given("guarantor"), "has no guarantor"),
        "expiry": (~is_call, "is not a bond_call"),
        "strike": (~is_call, "is not a bond_call"),
        "coupon": (is_call, "is a bond_call, whose bond has no coupon"),
    }
    for name, (idle, reason) in unused.items():
        written = values.written(name)
        if written.any() and (rows := np.flatnonzero(idle & written & (numbers[name] != 0))).size:
            detail = (
                f"{name} is not used where a position {reason}: "
                f"{len(rows):,} in all, the first at {values.faults.place(rows[0])}."
            )
            values.warnings.append(Notice(code="value_not_used", detail=detail))
