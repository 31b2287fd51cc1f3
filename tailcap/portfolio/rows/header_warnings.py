"""Headers that are legal, and suggest that a column is not read as its owner means it."""

import re
from collections.abc import Iterator, Mapping

from tailcap.portfolio.cells.sheet import Column, Sheet, mapping, quoted, trim
from tailcap.portfolio.options import ReadOptions
from tailcap.portfolio.vocabulary import RECOVERY, WEIGHT_PREFIX, has_meaning, quantity, resembles, says_recovery
from tailcap.schema.base import Notice

_NUMBER = re.compile(r"[-+(]?[$€£¥]? ?\d[\d.,' ]*(?:[eE][-+]?\d+)? ?[$€£¥%]?\)?")
_YEAR = re.compile(r"(?:19|20)\d\d")
NO_HEADER_CURE = (
    "If the file has no header, set the option `header_row` to 0: its columns are then `column 1` and so on"
)


def header_warnings(sheet: Sheet, columns: Mapping[str, Column], options: ReadOptions) -> Iterator[Notice]:
    if header_is_like_a_row(sheet, columns, options):
        detail = f"Row {sheet.header_row} was taken as the header, but looks like a position. {NO_HEADER_CURE}."
        yield Notice(code="header_like_a_position", detail=detail)
    lgd = columns.get("lgd")
    if lgd and not lgd.is_recovery and says_recovery(lgd.header):
        detail = (
            f"Column {quoted(lgd.header)} was read as lgd, the share that is lost, but its name says recovery. "
            f"If it is the share that is recovered, read it with {mapping(RECOVERY, lgd.header)} instead."
        )
        yield Notice(code="recovery_as_lgd", detail=detail)
    for tag, column in columns.items():
        if not has_meaning(tag):
            yield from _lookalikes(tag, column, columns)


def header_is_like_a_row(sheet: Sheet, columns: Mapping[str, Column], options: ReadOptions) -> bool:
    """Whether a column of numbers has a number for its header. Years are headers where most others are words."""
    if options.header_row is not None or sheet.pointer:
        return False
    numbers = [header for header in map(trim, sheet.headers) if _NUMBER.fullmatch(header)]
    if all(_YEAR.fullmatch(number) for number in numbers) and len(numbers) != 1:
        return False
    amounts = [column.header.partition(" (")[0] for name, column in columns.items() if quantity(name)]
    return any(header in numbers for header in amounts) or (not amounts and bool(numbers))


def _lookalikes(tag: str, column: Column, columns: Mapping[str, Column]) -> Iterator[Notice]:
    meant = resembles(tag)
    if tag.startswith(("w-", "w.", "w ", "weight_")):
        meant = WEIGHT_PREFIX + tag.removeprefix("weight")[1:].lstrip("-. ")
    if meant and meant not in columns and (meant != "rating" or "pd" not in columns):
        detail = (
            f"Column {quoted(column.header)} is kept as a tag and moves no figure. "
            f"If it means {quoted(meant)}, rename it or say so with {mapping(meant, column.header)}."
        )
        yield Notice(code="possible_misspelling", detail=detail)
    elif tag == "position":
        detail = (
            f"Grouping by position gives single positions, not the tag {quoted(column.header)}. "
            f"Rename it with {mapping('NAME', column.header)}."
        )
        yield Notice(code="tag_hidden", detail=detail)
