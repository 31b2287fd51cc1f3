"""Reads numbers as people write them: 1.234,56 or $1,234.56 or (500) or 1.25%."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Flags, Floats
from tailcap.portfolio.sheet import Cells, flags
from tailcap.portfolio.vocabulary import CURRENCY_CODES

_SPACES = " \u00a0\u2009\u202f"
_GAP = f"[{_SPACES}]*"
_SIGN = "[-+\u2212\u2013]?"
_MONEY = rf"(?:(?:[A-Z]{{0,2}}\p{{Sc}}|{CURRENCY_CODES}|kr\.?|zł|Kč|Ft|Fr\.){_GAP})?"
_PARTS = (
    rf"^\s*(?P<lead>{_SIGN}){_GAP}(?P<before>{_MONEY})(?P<open>\(?){_GAP}(?P<inside>{_MONEY})(?P<sign>{_SIGN}){_GAP}"
    rf"(?P<digits>[.,]?\d(?:[\d.,'’{_SPACES}]*[\d.,])?)(?P<exponent>(?:[eE][-+]?\d{{1,3}})?){_GAP}"
    rf"(?P<trail>-?){_GAP}(?P<percent>%?)(?P<after>{_MONEY})(?P<close>\)?)$"
)
_SAMPLE = 2000


def _grammar(mark: str) -> str:
    """Digits with this decimal mark, grouped in threes or in the Indian way."""
    other = "," if mark == "." else "."
    grouped = [rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+" for group in (other, "'’", _SPACES)]
    if mark == ".":
        grouped.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")
    return rf"^(?:(?:\d+|{'|'.join(grouped)})(?:[{mark}]\d*)?|[{mark}]\d+)$"


def _fits(digits: pa.Array, mark: str) -> Flags:
    return flags(pc.match_substring_regex(digits, _grammar(mark)))


def _written(cells: Cells) -> pa.ChunkedArray:
    """The cells that a person or a locale spelt."""
    return cells.values if cells.typed is None else cells.values.filter(~cells.typed)


def decimal_mark(columns: Sequence[Cells], point_is_decimal: bool) -> str | None:
    """The mark that most numbers of a file can only be read with, or None if none of them tells."""
    texts = [_written(cells) for cells in columns if cells.is_text]
    text = pa.chunked_array([chunk for column in texts for chunk in column.chunks], pa.string())
    if point_is_decimal and not pc.any(pc.match_substring(text, ",")).as_py():
        return "."
    sample = pa.chunked_array([chunk for column in texts for chunk in column[:_SAMPLE].chunks], pa.string())
    for cells in (sample, text):
        marked = cells.filter(pc.match_substring_regex(cells, "[.,]")).combine_chunks()
        digits = pc.struct_field(pc.extract_regex(marked, _PARTS), "digits")
        if lead := int(_fits(digits, ".").sum()) - int(_fits(digits, ",").sum()):
            return "." if lead > 0 else ","
    return None


@dataclass(frozen=True)
class Numerals:
    """A column read as numbers. `values` is NaN where a cell is empty or cannot be read."""

    values: Floats
    percent: Flags  # has a percent sign
    other_mark: Flags  # would be a number with the other decimal mark, or is one with both and they differ
    money: pa.Array | None = None  # each cell's currency sign, or null


def _floats(values: pa.ChunkedArray) -> Floats:
    # Adding zero makes a writable copy, and turns -0 into 0.
    floats: Floats = np.asarray(values.cast(pa.float64(), safe=False).fill_null(np.nan)) + 0.0
    return floats


def _plain(cells: Cells, mark: str | None) -> Floats | None:
    """The fast way, for a column of bare numbers."""
    values = cells.values
    if cells.is_text and mark != ".":
        if pc.any(pc.match_substring(_written(cells), ".")).as_py():
            return None
        values = pc.replace_substring(values, ",", ".") if mark else values
    try:
        _floats(values[:_SAMPLE])  # a cast that fails is slow, so fail early
        return _floats(values)
    except pa.ArrowInvalid:
        return None


def read_numerals(cells: Cells, mark: str | None, in_percent: bool = False) -> Numerals:
    """Read a column with the given decimal mark. With none, only cells that need none are read."""
    values = None if in_percent else _plain(cells, mark)
    if values is not None:
        return Numerals(values, np.zeros(len(values), bool), np.zeros(len(values), bool))
    typed = cells.typed if cells.is_text else cells.given
    text = cells.values.cast(pa.string())
    spelt = _decorated(text, mark, in_percent)
    if typed is None or mark == ".":
        return spelt
    values = np.where(typed, _decorated(text, ".", in_percent).values, spelt.values)
    return Numerals(values, spelt.percent, spelt.other_mark & ~typed, spelt.money)


def _decorated(text: pa.ChunkedArray, mark: str | None, in_percent: bool) -> Numerals:
    """Take each distinct text apart, and put it together again as a bare number."""
    coded = text.fill_null("").combine_chunks().dictionary_encode()
    # An accounting format shows zero as a currency sign and a dash.
    distinct = pc.replace_substring_regex(coded.dictionary, rf"^(\p{{Sc}}){_GAP}-$|^-{_GAP}(\p{{Sc}})$", r"\1\2 0")
    parts = pc.extract_regex(distinct, _PARTS)

    def part(name: str) -> pa.Array:
        return pc.struct_field(parts, name).fill_null("")

    def has(name: str) -> Flags:
        return flags(pc.not_equal(part(name), ""))

    digits, exponent, percent = part("digits"), part("exponent"), has("percent")
    point, comma = _fits(digits, "."), _fits(digits, ",")
    unmarked = point & ~flags(pc.match_substring_regex(digits, "[.,]"))
    fits = {".": point, ",": comma, None: unmarked}[mark]
    signs = pc.binary_join_element_wise(part("lead"), part("open"), part("sign"), part("trail"), "")
    well_formed = flags(pc.less_equal(pc.utf8_length(signs), 1)) & (has("open") == has("close"))

    bare = pc.replace_substring(pc.replace_substring_regex(digits, rf"[^\d{mark or ''}]", ""), ",", ".")
    # Moving the exponent, where dividing would round twice, makes 1.1% the very same number as 0.011.
    power = _floats(pc.if_else(has("exponent"), pc.utf8_slice_codeunits(exponent, 1), "0")).astype(np.int64)
    power -= 2 * (percent | in_percent)
    number = pc.binary_join_element_wise(bare, pa.array(power).cast(pa.string()), "e")
    values = _floats(pc.if_else(fits & well_formed, number, None))
    negative = ~flags(pc.is_in(signs, pa.array(["", "+"])))
    values = np.where(negative & (values > 0), -values, values)

    money = pc.utf8_trim(pc.binary_join_element_wise(part("before"), part("inside"), part("after"), ""), _SPACES)
    money = pc.if_else(pc.equal(money, ""), None, money)
    codes = np.asarray(coded.indices)
    other_mark = (point | comma) & ~fits & well_formed
    return Numerals(
        values[codes], percent[codes], other_mark[codes], money.take(codes) if money.null_count < len(money) else None
    )
