"""Who uses the capital: each grouping whole for a workbook, and its largest groups for a page."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.schema.base import fold
from tailcap_app.report.cells import Cell, Style, Table, group_name, number, percent
from tailcap_app.report.groupings import credit_order
from tailcap_app.report.source import ReportSource

_LARGEST_NAMES, _LARGEST_GROUPS = 15, 12
_LONGEST_SCALE = 40  # ratings, which are printed whole: agencies have 21, and a lender may have five to a letter


class Column(NamedTuple):
    heading: str
    style: Style = "amount"


# Expected loss is exact, so the error of a group's capital is that of its VaR.
COLUMNS = {
    "ead": Column("Exposure"),
    "ead_share": Column("Exposure share", "share"),
    "economic_capital": Column("Capital"),
    "var_std_error": Column("Capital std. error"),
    "capital_share": Column("Capital share", "share"),
    "es": Column("ES"),
    "es_std_error": Column("ES std. error"),
    "allocated_capital": Column("Allocated capital"),
    "var": Column("VaR"),
    "expected_loss": Column("Expected loss"),
    "unexpected_loss": Column("Unexpected loss"),
}
_PRINTED = list(COLUMNS)[:7]
_BARS = {1 + _PRINTED.index("ead_share"): "exposure", 1 + _PRINTED.index("capital_share"): "capital"}


@dataclass(frozen=True)
class Grouping:
    """Every group at the highest level, with a `key` and the `COLUMNS`."""

    by: str
    groups: pa.Table
    total: dict[str, float | None]
    is_rating: bool
    note: str


def grouping(source: ReportSource, by: str) -> Grouping:
    assert source.contributions is not None
    top = source.top
    groups = source.contributions.table(by, top.confidence)
    for name, part, whole in (
        ("ead_share", "ead", source.result.exposure),
        ("capital_share", "economic_capital", top.economic_capital.value),
    ):
        # A share of a negative total would have the wrong sign.
        groups = groups.append_column(
            name, pc.divide(groups[part], pa.scalar(whole if whole > 0 else None, pa.float64()))
        )
    order = _credit_order(source, fold(by), groups)
    total = _sums(groups) | {"var_std_error": top.var.std_error, "es_std_error": top.es.std_error}
    note = f"Contributions at {percent(top.confidence)}, in {'credit order' if order else 'order of ES'}."
    return Grouping(by, groups.take(order) if order else groups, total, bool(order), note)


def _credit_order(source: ReportSource, by: str, groups: pa.Table) -> list[int] | None:
    if by in ("position", "id", "obligor") or groups.num_rows > _LONGEST_SCALE:
        return None
    keys = [key or "" for key in groups["key"].to_pylist()]
    if (order := credit_order(keys, source.request.model)) or by != "rating":
        return order
    # A bank's own scale, which the model does not have: the book's PDs tell its order.
    book = source.positions
    rated = (book.rating.codes >= 0) & ~np.isnan(book.pd)
    sums, counts = (
        np.bincount(book.rating.codes[rated], weights, len(book.rating.names)) for weights in (book.pd[rated], None)
    )
    pds = {
        fold(name): total / count
        for name, total, count in zip(book.rating.names.to_pylist(), sums, counts, strict=True)
        if count
    }
    return sorted(range(len(keys)), key=lambda place: pds.get(fold(keys[place]), np.inf)) if pds else None


def _sums(groups: pa.Table) -> dict[str, float | None]:
    return {name: None if name.endswith("std_error") else pc.sum(groups[name]).as_py() for name in COLUMNS}


def groupings(source: ReportSource) -> list[str]:
    """Those worth a table, the few rows by tag before the many by name."""
    known = source.contributions.groupings if source.contributions else []
    wanted = [by for by in known if fold(by) not in source.not_groups]
    return sorted(wanted, key=lambda by: (by == "position", by == "obligor"))


def largest(source: ReportSource, by: str, limit: int) -> Table:
    """The `limit` largest groups, and one row for the rest, so that the columns add up."""
    whole = grouping(source, by)
    groups = whole.groups
    # A last row that sums a single group would only hide its name.
    shown = groups.num_rows if whole.is_rating or groups.num_rows <= limit + 1 else limit

    def row(name: str, figures: dict[str, float | None]) -> list[Cell]:
        return [name, *(number(figures[field], COLUMNS[field].style) for field in _PRINTED)]

    rows = [row(group_name(group["key"] or ""), group) for group in groups.slice(0, shown).to_pylist()]
    if rest := groups.num_rows - shown:
        rows.append(row(f"All {rest:,} others", _sums(groups.slice(shown))))
    columns = [by, *(COLUMNS[field].heading for field in _PRINTED)]
    return Table(f"By {by}", columns, rows, total=row("Total", whole.total), bars=_BARS, drawn_rows=shown)


def printed(source: ReportSource) -> list[Table]:
    wanted = sorted((by for by in groupings(source) if by != "position"), key=lambda by: by != "obligor")
    found = [largest(source, by, _LARGEST_NAMES if by == "obligor" else _LARGEST_GROUPS) for by in wanted]
    return [table for table in found if len(table.rows) > 1]


def explanation(source: ReportSource) -> str:
    text = (
        f"Contributions at {percent(source.top.confidence)} add up to the book's figures. Capital is the contribution "
        "to value at risk less expected loss. The largest expected shortfall (ES) comes first, and ratings are in "
        "credit order."
    )
    if source.not_groups:
        text += f" Not tabulated, as they hold amounts, dates or near-unique text: {', '.join(source.not_groups)}."
    return text
