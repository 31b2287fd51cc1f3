"""Rows that are the same but for their id, where chance does not explain it.

Equal rows are ordinary in a stylised book, and among round amounts. They are a slip where an amount has too many
digits to have come up twice.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcap.arrays import Floats, Ints
from tailcap.inputs.classes import classes_of, row_classes
from tailcap.inputs.faults import PositionFaults
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice

_MOST_COPIES = 3  # more equal rows than this are a design
_BEYOND_CHANCE = 20  # times as many repeats as chance would give
_LEAST_AMOUNTS = 3  # distinct ones, below which a book is a toy
_SAMPLE = 256  # rows, for how often two cells of a column agree
_SIEVE_BITS = 20
_OTHER_FIGURES = ("count", "lgd_sd", "r2", "guarantor", "is_call", "maturity", "coupon", "expiry", "strike")


def duplicate_rows(portfolio: Portfolio, pd: Floats, rows: PositionFaults) -> Iterator[Notice]:
    ead, pd, lgd = (column[: rows.own] for column in (portfolio.ead, pd, portfolio.lgd))
    near = _candidates(ead, pd, lgd)
    if not len(near):
        return
    figures = classes_of(ead[near], pd[near], lgd[near])[0]
    copies = np.bincount(figures)[figures]
    repeated = (copies > 1) & (copies <= _MOST_COPIES) & (ead[near] != 0)
    near, figures = near[repeated], figures[repeated]
    if not len(near):
        return
    labels = [tag.codes[: rows.own] for tag in portfolio.tags.values()]
    labels += [portfolio.obligor.codes[: rows.own]] if "obligor" in portfolio.columns else []
    others = [np.nan_to_num(getattr(portfolio, name)[near]) for name in _OTHER_FIGURES if name in portfolio.columns]
    others += [row_classes(portfolio.weights[near])[0]] if portfolio.weights.nnz else []
    same, first = classes_of(figures, portfolio.rating.codes[near], *others, *(codes[near] for codes in labels))
    is_copy = first[same] != np.arange(len(near))
    # Rows with the same figures that differ in something else show how often figures agree by chance.
    if is_copy.sum() <= len(first) - len(np.unique(figures)):
        return
    copy, original = near[is_copy], near[first[same[is_copy]]]
    sample = np.arange(len(ead)) if len(ead) <= _SAMPLE else _drawn(len(ead))
    if len(np.unique(ead[sample])) < _LEAST_AMOUNTS:
        return
    sample = sample[~np.isin(sample, copy)] if len(copy) < len(ead) / 2 else sample
    distinct = len(ead) - len(copy)
    rest_agrees = np.prod([_agreement(column[sample]) for column in (pd, *labels)])
    pairs = distinct * (distinct - 1) / 2 * rest_agrees * _agreement(lgd[sample])
    digits = _significant_digits(ead[copy])
    if (np.bincount(digits)[digits] <= _BEYOND_CHANCE * pairs / 10.0**digits).all():
        return
    # Round amounts have many digits once they are converted from another currency, but they still repeat elsewhere.
    losses = np.delete(ead * lgd, copy)
    sharing = np.unique(losses[losses != 0], return_counts=True)[1]
    if len(copy) > _BEYOND_CHANCE * rest_agrees * (sharing @ (sharing - 1)) / 2:
        detail = (
            f"An earlier row is repeated, in all but its id, by {rows.counted(copy)} with an exposure of "
            f"{ead[copy].sum():,.10g}: {rows.rows(copy[:1])} is the same as {rows.rows(original[:1])}. "
            "Each is counted. If they are copies, delete them or use `skip_rows`."
        )
        yield Notice(code="duplicate_rows", detail=detail)


def _drawn(length: int) -> Ints:
    return np.unique(np.random.default_rng(0).integers(length, size=_SAMPLE))


def _candidates(ead: Floats, pd: Floats, lgd: Floats) -> Ints:
    """Every row whose three figures a few others share, and some more. Sorting short keys is the quickest way."""
    mixed = pd * np.pi
    mixed += lgd
    mixed += np.e
    mixed *= ead
    keys = mixed.view(np.uint64).astype(np.uint32)
    ordered = np.sort(keys)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(twice):
        return np.empty(0, np.int64)
    often = twice[_MOST_COPIES - 1 :][twice[_MOST_COPIES - 1 :] == twice[: 1 - _MOST_COPIES]]
    sieve, shift = np.zeros(1 << _SIEVE_BITS, bool), 32 - _SIEVE_BITS
    sieve[twice >> shift] = True
    sieve[often >> shift] = False
    return np.flatnonzero(sieve.take(keys >> shift))


def _agreement(cells: NDArray[Any]) -> float:
    """The chance that two cells are equal, never put at 0."""
    counts = np.unique(cells, return_counts=True)[1]
    return float((counts @ (counts - 1) + 1) / (len(cells) * (len(cells) - 1) + 1))


def _significant_digits(amounts: Floats) -> Ints:
    """Up to twelve."""
    size = np.maximum(np.abs(amounts), 1e-200)
    whole = np.rint(size * 10.0 ** (11 - np.floor(np.log10(size)))).astype(np.int64)
    digits: Ints = np.ones(len(whole), np.int64)
    for place in range(1, 12):
        digits += whole % 10**place != 0
    return digits
