"""Reads numbers as people write them: 1.234,56 or $1,234.56 or (500) or 1.25%."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Flags, Floats
from tailcap.portfolio.cells.sheet import Cells, trimmed
from tailcap.portfolio.labels import encode
from tailcap.portfolio.texts import flags
from tailcap.portfolio.vocabulary import CURRENCY_CODES

_SPACES = " \u00a0\u2009\u202f"
_GAP = f"[{_SPACES}]*"
_MINUS = "-\u2212\u2013"
_SIGN = f"[{_MINUS}+]?"
_MONEY = rf"(?:(?:[A-Z]{{0,2}}\p{{Sc}}|{CURRENCY_CODES}|kr\.?|zł|Kč|Ft|Fr\.){_GAP})?"
# "kr.5" is five kronor and not a half, so a full stop that ends a word is no part of a number.
_NUMBER = rf"(?:\B[.,])?\d(?:[\d.,'’{_SPACES}]*[\d.,])?(?:[eE][-+]?\d{{1,3}})?"
# What may stand around a number, which is here replaced by 0.
_FRAME = (
    rf"^\s*(?P<lead>{_SIGN}){_GAP}(?P<before>{_MONEY})(?P<open>\(?){_GAP}(?P<inside>{_MONEY})(?P<sign>{_SIGN}){_GAP}"
    rf"0{_GAP}(?P<trail>-?){_GAP}(?P<percent>%?)(?P<after>{_MONEY})(?P<close>\)?)$"
)
_SAMPLE = 2000


def _grammar(mark: str) -> str:
    """Digits with this decimal mark, grouped in threes or in the Indian way."""
    other = "," if mark == "." else "."
    grouped = [rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+" for group in (other, "'’", _SPACES)]
    if mark == ".":
        grouped.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")
    fraction = rf"(?:[{mark}]\d*)?"
    return rf"^(?:(?:\d+{fraction}|[{mark}]\d+)(?:[eE].*)?|(?:{'|'.join(grouped)}){fraction})$"


def _number_in(text: pa.Array) -> pa.Array:
    return pc.struct_field(pc.extract_regex(text, f"(?P<number>{_NUMBER})"), "number")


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
        digits = _number_in(marked)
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


def _floats(values: pa.Array | pa.ChunkedArray) -> Floats:
    floats, start = np.empty(len(values)), 0
    for chunk in values.chunks if isinstance(values, pa.ChunkedArray) else [values]:
        numbers = chunk.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)  # null becomes NaN
        np.add(numbers, 0.0, out=floats[start : start + len(chunk)])  # which turns -0 into 0
        start += len(chunk)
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
    """Part each distinct text into its number and the signs around it, of which a column has few kinds."""
    texts = encode(text.fill_null(""))
    # An accounting format shows zero as a currency sign and a dash.
    spelt = pc.replace_substring_regex(texts.names, rf"^(\p{{Sc}}){_GAP}-$|^-{_GAP}(\p{{Sc}})$", r"\1\2 0")
    number = _number_in(spelt)
    frames = encode(pa.chunked_array([pc.replace_substring_regex(spelt, _NUMBER, "0")]))
    sign, percent, money = _read_frames(frames.names)
    sign, percent = sign[frames.codes], percent[frames.codes]

    point, comma = _fits(number, "."), _fits(number, ",")
    fits = {".": point, ",": comma, None: point & ~flags(pc.match_substring_regex(number, "[.,]"))}[mark]
    values = sign * _magnitudes(pc.if_else(fits, number, None), mark, percent | in_percent) + 0.0
    other_mark = (point | comma) & ~fits & ~np.isnan(sign)
    money = money.take(frames.codes[texts.codes]) if money.null_count < len(money) else None
    return Numerals(values[texts.codes], percent[texts.codes], other_mark[texts.codes], money)


def _read_frames(frames: pa.Array) -> tuple[Floats, Flags, pa.Array]:
    """For each frame: 1, -1, or NaN if it is no number's; whether it has a percent sign; and its currency sign."""
    parts = pc.extract_regex(frames, _FRAME)

    def joined(*names: str) -> pa.Array:
        return pc.binary_join_element_wise(*(pc.struct_field(parts, name) for name in names), "")

    def one_of(text: pa.Array, *choices: str) -> Flags:
        return flags(pc.is_in(text, pa.array(choices)))

    signs = joined("lead", "open", "sign", "trail", "close")
    sign = np.select([one_of(signs, "", "+"), one_of(signs, "()", *_MINUS)], [1.0, -1.0], np.nan)
    return sign, one_of(joined("percent"), "%"), trimmed(joined("before", "inside", "after"))


def _magnitudes(numbers: pa.Array, mark: str | None, in_percent: Flags) -> Floats:
    for separator in ".,'’" + _SPACES:
        if separator != mark:
            numbers = pc.replace_substring(numbers, separator, "")
    numbers = pc.replace_substring(numbers, ",", ".")
    # Moving the exponent, where dividing would round twice, makes 1.1% the very same number as 0.011.
    has_exponent = flags(pc.match_substring_regex(numbers, "[eE]"))
    values = _floats(pc.binary_join_element_wise(numbers, pc.if_else(in_percent & ~has_exponent, "e-2", ""), ""))
    for index in np.flatnonzero(in_percent & has_exponent):
        values[index] = float(Decimal(numbers[index].as_py()).scaleb(-2))
    return values
