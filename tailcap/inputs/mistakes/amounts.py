"""Exposures with a sign or a size that was probably not meant."""

from collections.abc import Iterator

import numpy as np

from tailcap.arrays import sums_by
from tailcap.inputs.faults import PositionFaults
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice

# Shorts are "a few" up to either share. A book that means to be short has more of them, and larger ones.
_FEW_ROWS, _SMALL_AMOUNT = 0.05, 0.02
# The share of the book that is odd for one name, by the least number of names: a total is half, a slip of units more.
_ODD_SHARES = {10: 0.499, 3: 0.9}


def stray_shorts(portfolio: Portfolio, rows: PositionFaults) -> Iterator[Notice]:
    ead = portfolio.ead[: rows.own]
    if ead.min() >= 0:
        return
    short = np.flatnonzero((ead < 0) & ~portfolio.is_call[: rows.own])
    if len(short) > 1 and ead.max() <= 0:
        detail = "Every exposure is negative, so the whole book is short and gains from defaults. Loans are positive."
        yield Notice(code="negative_balances", detail=detail)
        return
    if len(portfolio.obligor.names) < len(portfolio):  # a hedge of the same obligor's loan is meant
        obligor = portfolio.obligor.codes[: rows.own]
        short = short[sums_by(obligor, ead)[obligor[short]] < 0]
    amount = -ead[short].sum()
    if len(short) and (len(short) <= _FEW_ROWS * len(ead) or amount <= _SMALL_AMOUNT * (ead.sum() + amount)):
        detail = (
            f"The exposure is negative in {rows.counted(short)}, by {amount:,.10g} in all. That is a short, which "
            "gains when the name defaults. If these are credit balances, set them to 0 or use `skip_rows`."
        )
        yield Notice(code="negative_balances", detail=detail)


def dominant_position(portfolio: Portfolio, rows: PositionFaults) -> Iterator[Notice]:
    ead, count = portfolio.ead[: rows.own], portfolio.count[: rows.own]
    largest = int(ead.argmax())
    if ead[largest] <= 0 or count[largest] > 1 or ead[largest] < min(_ODD_SHARES.values()) * ead.sum():
        return
    share, names = ead[largest] / np.abs(ead).sum(), count[ead != 0].sum()
    if any(names >= least and share >= odd for least, odd in _ODD_SHARES.items()):
        detail = (
            f"Position {portfolio.ids[largest].as_py()!r} ({rows.rows(np.array([largest]))}) is {share:.1%} of the "
            "book's exposure. If it is a total, leave it out with `skip_rows`; if it is a pool, give its count; "
            "and check that it is in the same unit as the rest."
        )
        yield Notice(code="dominant_position", detail=detail)
