"""The job's limits that a deal adds to."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.analyses.limits import Holdings, limit_groups
from tailcap.analyses.quotes.deals import Deal
from tailcap.analyses.quotes.index import TextIndex
from tailcap.arrays import Floats, sums_by
from tailcap.inputs.changes import Books
from tailcap.measures.intervals import around
from tailcap.schema.base import fold
from tailcap.schema.limits import Limit
from tailcap.schema.models import ModelSpec
from tailcap.schema.quotes import TouchedLimit

_ROUNDING = 1e-12  # of a sum, which must not turn a limit that is exactly used into a breach


def group_amounts(limits: Sequence[Limit], holdings: Holdings) -> list[pa.Table]:
    """For each limit, what every one of its groups holds."""
    tables, highest = [], max(level.confidence for level in holdings.levels)
    for number, limit in enumerate(limits):
        keys, group = limit_groups(number, limit, holdings.books)
        amount, error = holdings.amounts(limit.measure, limit.confidence or highest, group, len(keys))
        tables.append(pa.table({"key": keys.fill_null(""), "amount": amount, "error": error}))
    return tables


class KeptLimits:
    def __init__(self, limits: Sequence[Limit], tables: Sequence[pa.Table], model: ModelSpec) -> None:
        self.limits, self._tables, self._caseless = limits, tables, {"rating", *map(fold, model.factor_columns)}
        keys = (table["key"].combine_chunks() for table in tables)
        self._keys = [TextIndex(self._compared(limit, own)) for limit, own in zip(limits, keys, strict=True)]

    def _compared(self, limit: Limit, keys: pa.Array) -> pa.Array:
        """A rating or a factor is one group however it is capitalised."""
        keys = keys.fill_null("")
        return pc.utf8_lower(keys) if fold(limit.by or "") in self._caseless else keys

    def touched(self, deal: Deal, added: Sequence[Mapping[str, tuple[Floats, Floats]]]) -> Iterator[TouchedLimit]:
        """`added` has, for each limit and by measure, what each of the deal's positions adds and its standard error."""
        books = Books(deal.portfolio, np.arange(len(deal.portfolio)) >= deal.own, deal.terms, None)
        for number, (limit, table, index) in enumerate(zip(self.limits, self._tables, self._keys, strict=True)):
            keys, of_position = limit_groups(number, limit, books)
            if (of_position == len(keys)).all():
                continue
            amounts, errors = (sums_by(of_position[deal.own :], values) for values in added[number][limit.measure])
            for group, place in enumerate(index.places(self._compared(limit, keys))):
                before, error = (table[name][place].as_py() if place >= 0 else 0.0 for name in ("amount", "error"))
                amount = around(before + float(amounts[group]), math.hypot(error, errors[group]))
                yield TouchedLimit(
                    **limit.model_dump(include={"name", "measure", "by", "max"}),
                    key=keys[group].as_py(),
                    before=before,
                    amount=amount,
                    use=amount.value / limit.max if limit.max else None,
                    breached=amount.value > limit.max * (1 + _ROUNDING),
                )
