"""Herfindahl indices."""

import numpy as np

from tailcap.arrays import Floats
from tailcap.portfolio import Portfolio, grouping, grouping_names
from tailcap.schema.regulatory import Herfindahl


def herfindahl(portfolio: Portfolio, ead: Floats) -> Herfindahl | None:
    """A pool is `count` equal names. The rows that leave a tag empty make one group."""
    gross = np.abs(ead)
    if not gross.any():
        return None
    shares = gross / gross.sum()
    by_obligor = np.bincount(portfolio.obligor.codes, shares / np.sqrt(portfolio.count))
    tags = [name for name in grouping_names(portfolio) if name not in ("position", "obligor")]
    return Herfindahl(
        by_name=float(by_obligor @ by_obligor),
        by_tag={tag: float(np.square(np.bincount(grouping(portfolio, tag).codes + 1, shares)).sum()) for tag in tags},
    )
