"""Herfindahl indices."""

import numpy as np

from tailcap.arrays import Floats
from tailcap.portfolio import Portfolio, grouping, grouping_names
from tailcap.schema.regulatory import Herfindahl


def herfindahl(portfolio: Portfolio, ead: Floats) -> Herfindahl | None:
    """A pool is `count` equal names. The rows that leave a tag empty make one group."""
    shares = np.abs(ead)
    if not (gross := shares.sum()):
        return None
    shares /= gross
    names = shares / np.sqrt(portfolio.count) if portfolio.count.max() > 1 else shares
    if len(portfolio.obligor.names) < len(portfolio):
        names = np.bincount(portfolio.obligor.codes, names)
    tags = [name for name in grouping_names(portfolio) if name not in ("position", "obligor")]
    by_tag = {tag: np.bincount(np.add(grouping(portfolio, tag).codes, 1, dtype=np.intp), shares) for tag in tags}
    return Herfindahl(by_name=float(names @ names), by_tag={tag: float(sums @ sums) for tag, sums in by_tag.items()})
