"""Builds a portfolio from a sheet of cells."""

from dataclasses import replace

import numpy as np

from tailcap.arrays import Floats
from tailcap.errors import MAX_FAULTS, InputError
from tailcap.portfolio.blob import content_hash
from tailcap.portfolio.book import Portfolio
from tailcap.portfolio.cells.headers import distinct_headers
from tailcap.portfolio.cells.selection import selected
from tailcap.portfolio.cells.sheet import Sheet, quoted, refusal
from tailcap.portfolio.cells.values import Values
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.row_ranges import RowRanges, spelt_rows
from tailcap.portfolio.rows.footers import with_footer_refused
from tailcap.portfolio.rows.layout import Layout
from tailcap.portfolio.rows.positions import positions_of
from tailcap.portfolio.rows.relations import appended, check_ids, check_obligors, with_guarantors
from tailcap.portfolio.rows.totals import likely_totals, totals_rows
from tailcap.portfolio.vocabulary import QUANTITIES, quantity
from tailcap.schema.base import Notice

_DECIMALS = 15  # so that a recovery of 0.7 is the very same book as an lgd of 0.3


def assemble(sheet: Sheet, options: ReadOptions, limits: Limits, base: Portfolio | None = None) -> Portfolio:
    """The sheet's positions, after those of `base` if there is one. Raises InputError with every fault found."""
    return _assemble(selected(sheet, options), options, limits, base)


def _assemble(sheet: Sheet, options: ReadOptions, limits: Limits, base: Portfolio | None) -> Portfolio:
    if not len(sheet.rows):
        if sheet.faults:
            raise refusal(sheet.faults)
        raise InputError("There are no positions: a portfolio needs at least one.")
    limits.check_shape(len(sheet.rows), len(sheet.headers))
    layout = Layout(sheet, options, limits)
    layout.require_essentials()
    values = Values(sheet, layout.columns, layout.defaults, options, numeric=filter(quantity, layout.columns))
    numbers = {name: values.numbers(name) for name in QUANTITIES}
    if layout.from_recovery:
        numbers["lgd"] = np.round(1 - numbers["lgd"], _DECIMALS)

    if base is None:
        rest = _without_totals(sheet, layout, values, numbers["ead"], options)
        if rest is not sheet:
            return _assemble(rest, options.model_copy(update={"totals": "keep"}), limits, None)
        rest = with_footer_refused(sheet, layout.columns, numbers["ead"])
        if rest is not sheet:
            return _assemble(rest, options, limits, None)
    _check_merges(sheet, layout, values)

    book = positions_of(sheet, layout, values, numbers, base)
    guarantors = values.text("guarantor")
    if base is not None:
        book = appended(base, book)
    check_ids(book, values.faults, values.length)
    check_obligors(book, values.faults, values.length)
    book = with_guarantors(book, guarantors, values.faults, values.length)
    values.faults.raise_any()
    warnings = (*book.warnings, *sheet.warnings, *layout.warnings, *values.warnings)
    return replace(book, warnings=warnings, sha256=content_hash(book) if base is None or base.sha256 else "")


def _without_totals(sheet: Sheet, layout: Layout, values: Values, ead: Floats, options: ReadOptions) -> Sheet:
    """The sheet less its totals rows. Unless the caller drops them, sure ones are faults and likely ones a warning."""
    if options.totals == "keep":
        return sheet
    sure, likely = totals_rows(layout.columns, ead, values.faults), likely_totals(layout.columns, ead)
    totals = sure | likely
    cure = "Set the option `totals` to 'drop' to leave such rows out, or to 'keep' if they are positions"
    if not sure.any() and options.totals is None:
        if likely.any():
            detail = (
                f"What look like totals were read as positions ({values.faults.places(likely)}), so the exposure is "
                f"{np.nansum(ead):,.10g} and not {np.nansum(ead[~likely]):,.10g}. {cure}."
            )
            values.warnings.append(Notice(code="possible_totals", detail=detail))
        return sheet
    if not totals.any():
        return sheet
    rest, rows = sheet.filter(~totals), sheet.rows[totals][:MAX_FAULTS].tolist()
    if options.totals == "drop":
        detail = f"Left out as totals: {spelt_rows(rows, int(totals.sum()), MAX_FAULTS)}."
        return replace(rest, warnings=[*sheet.warnings, Notice(code="totals_dropped", detail=detail)])
    detail = f"looks like a totals row, not a position. {cure}"
    return replace(rest, faults=[*sheet.faults, *(sheet.row_fault(row, detail) for row in rows)])


def _check_merges(sheet: Sheet, layout: Layout, values: Values) -> None:
    """A merged text holds for each of its rows. A merged number may do so, or be the sum over them."""
    headers = distinct_headers(sheet.headers)
    for name, column in layout.columns.items() if sheet.merged else ():
        merges = [merge for merge in sheet.merged if headers[merge.place] == column.header]
        merged = RowRanges(f"{merge.first_row}-{merge.last_row}" for merge in merges).has(sheet.rows)
        if quantity(name):
            detail = "is merged down over several rows. Unmerge it and fill each row, or list the column in `ignore`"
            starts = np.isin(sheet.rows, [merge.first_row for merge in merges])
            values.faults.add(merged & (starts | ~np.append(False, merged[:-1])), name, detail)
        elif merged.any():
            detail = f"Merged cells in {quoted(column.header)} were filled down ({values.faults.places(merged)})."
            values.warnings.append(Notice(code="merged_cells", detail=detail))
