"""Recognises the notes below a table, so that they get one fault that says how to leave them out."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tailcap.arrays import Floats
from tailcap.errors import Fault
from tailcap.portfolio.cells.sheet import Column, Sheet, shown

_PROSE_CHARACTERS = 25  # longer than an id that stands alone in a row


def with_footer_refused(sheet: Sheet, columns: Mapping[str, Column], ead: Floats) -> Sheet:
    """The sheet itself, unless the rows below its last amount are all too empty to be positions."""
    if sheet.pointer or "ead" not in columns:
        return sheet
    has_amount = columns["ead"].cells.given & ~np.isnan(ead)
    if not has_amount.any():
        return sheet
    end = len(ead) - int(has_amount[::-1].argmax())
    if not np.isnan(ead[end:]).all():  # they take the default amount
        return sheet
    last_row = int(sheet.rows[end - 1])
    filled = sum(cells.given[end:].astype(int) for cells in sheet.cells)
    after_gap = end < len(ead) and sheet.rows[end] > last_row + 1 and np.all(filled < len(sheet.cells))
    if not after_gap and np.any(filled > max(1, (len(sheet.cells) - 1) // 2)):
        return sheet
    cure = f"leave it out with the option `skip_rows` {last_row + 1}-"
    if end == len(ead):
        return _with_hint(sheet, last_row, f"If the table ends at row {last_row} and the rest is a footer, {cure}")
    texts = [shown(cells.values[end].as_py()) for cells in sheet.cells]
    text = next(filter(None, texts), "")
    is_clear = after_gap or len(text) > _PROSE_CHARACTERS
    what = "starts what looks like a footer, not positions" if is_clear else "has no amount, nor has any row below it"
    detail = f"{what}. If the table ends at row {last_row} and the rest is a footer, {cure}"
    fault = Fault(row=int(sheet.rows[end]), value=text[:200], detail=detail)
    return replace(sheet.filter(sheet.rows <= last_row), faults=[*sheet.faults, fault])


def _with_hint(sheet: Sheet, last_row: int, hint: str) -> Sheet:
    """Rows of another width are faults already."""
    below = [(fault.row or 0) > last_row and hint not in fault.detail for fault in sheet.faults]
    if not any(below):
        return sheet
    faults = [
        fault.model_copy(update={"detail": f"{fault.detail}. {hint}"}) if is_below else fault
        for fault, is_below in zip(sheet.faults, below, strict=True)
    ]
    return replace(sheet, faults=faults)
