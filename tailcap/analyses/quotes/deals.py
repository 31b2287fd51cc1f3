"""From a deal's records to terms, read and checked as in `changes.add`, but against a few of the book's rows only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from tailcap.analyses.quotes.grid import OutOfReachError
from tailcap.analyses.quotes.index import TextIndex
from tailcap.analyses.quotes.points import Obligor
from tailcap.arrays import Ints
from tailcap.errors import InputError
from tailcap.inputs.added import added_column_warnings
from tailcap.inputs.classes import offsets
from tailcap.inputs.resolve import resolve
from tailcap.inputs.tag_case import with_factor_cases_merged
from tailcap.inputs.terms import Terms
from tailcap.portfolio import Labels, Portfolio, labels, with_added
from tailcap.portfolio.book import ARRAY_FIELDS
from tailcap.portfolio.vocabulary import synonym_of
from tailcap.schema.base import Notice
from tailcap.schema.models import ModelSpec

Records = Sequence[Mapping[str, object]]

_MOST_HELD_ROWS = 5000
# Warnings on the book's own rows, which a few of them would wrongly set off.
_ON_THE_BOOK = {"duplicate_rows", "negative_balances", "dominant_position"}


@dataclass(frozen=True)
class Deal:
    """The first `own` rows are the book's: those of the deal's obligors, and one that sets how the rest are read."""

    portfolio: Portfolio
    terms: Terms
    own: int
    warnings: list[Notice]

    @property
    def rows(self) -> Ints:
        return np.arange(self.own, len(self.portfolio))

    @property
    def obligors(self) -> list[Obligor]:
        codes = self.terms.obligor
        rows = (np.flatnonzero(codes == code) for code in np.unique(codes[self.own :]))
        return [Obligor(own[own < self.own], own[own >= self.own]) for own in rows]


class DealReader:
    """Making one sorts the book's names. After that the book's size does not matter."""

    def __init__(self, book: Portfolio, model: ModelSpec) -> None:
        self._book, self._model, codes = book, model, book.obligor.codes
        self._ids = TextIndex(book.ids)
        self._obligors = self._ids if book.obligor.names.equals(book.ids) else TextIndex(book.obligor.names)
        self._rows, self._first = np.argsort(codes, kind="stable").astype(np.int32), offsets(np.bincount(codes))
        self._is_tied, guaranteed = np.zeros(len(book.obligor.names), bool), book.guarantor >= 0
        self._is_tied[codes[guaranteed]] = self._is_tied[book.guarantor[guaranteed]] = True
        self._has_weights = bool(book.weights.count_nonzero())
        self._pattern_row = int(book.weights.nonzero()[0][0]) if self._has_weights else 0
        self._lone_row = self._part([])
        self._usual = _ON_THE_BOOK | {notice.code for notice in self._resolved(self._lone_row, 1, []).warnings}

    def read(self, records: Records) -> Deal:
        try:
            return self._read(records)
        except OutOfReachError:
            raise
        except InputError as error:
            faults = [
                fault.model_copy(update={"detail": _renamed(fault.detail), "pointer": _renamed(fault.pointer or "")})
                for fault in error.faults
            ]
            raise InputError(_renamed(error.detail), faults) from None

    def _read(self, records: Records) -> Deal:
        keys = {key: synonym_of(key) for record in records for key in record}
        cells = [(keys[key], str(cell).strip()) for record in records for key, cell in record.items() if _filled(cell)]
        if any(meaning == "guarantor" for meaning, _ in cells):
            raise OutOfReachError("a guarantee ties two obligors together")
        # Numbered as a what-if would number them, and not from the few rows that they are read after.
        key = next((key for key, meaning in keys.items() if meaning == "id"), "id")
        records = [
            record if _filled(record.get(key)) else {**record, key: str(number)}
            for number, record in enumerate(records, len(self._book) + 1)
        ]
        named = pa.array([cell for meaning, cell in cells if meaning == "obligor"], pa.string())
        codes = self._obligors.places(named)
        part = self._part(codes) if max(codes, default=-1) >= 0 else self._lone_row
        whole = with_added(part, records)
        named = whole.obligor.names.take(np.unique(whole.obligor.codes[len(part) :]))
        if not set(found := self._obligors.places(named)) <= {-1, *codes}:  # named by its id, or spelt as a number
            part = self._part(codes := found)
            whole = with_added(part, records)
        self._check(whole, len(part), [code for code in codes if code >= 0])
        warnings = [*whole.warnings, *added_column_warnings(part, whole, records, self._model)]
        terms = self._resolved(whole, len(part), warnings)
        warnings += [notice for notice in terms.warnings if notice.code not in self._usual]
        renamed = [Notice(code=notice.code, detail=_renamed(notice.detail)) for notice in warnings]
        return Deal(whole, terms, len(part), renamed)

    def _resolved(self, whole: Portfolio, own: int, warnings: list[Notice]) -> Terms:
        return resolve(with_factor_cases_merged(whole, self._model, own, warnings), self._model, own)

    def _check(self, whole: Portfolio, own: int, codes: list[int]) -> None:
        for number, place in enumerate(self._ids.places(whole.ids[own:])):
            if place >= 0:
                detail = f"duplicate id: the portfolio has a position {whole.ids[own + number].as_py()!r}"
                raise InputError.at(f"/positions/{number}/id", f"{detail}. To lend it more, name its obligor")
        if self._is_tied[codes].any():
            raise OutOfReachError("one of its obligors gives or has a guarantee in the book")
        if not (self._has_weights or self._model.factor_columns) and whole.weights.count_nonzero():
            raise OutOfReachError("it has factor weights and the book has none, which changes how the book is read")
        if getattr(self._model, "pools", None) == "normal" and (whole.count[own:] > 1).any():
            raise OutOfReachError('it is a pool, and the model has "pools": "normal"')

    def _part(self, codes: list[int]) -> Portfolio:
        book, held = self._book, [self._rows[self._first[code] : self._first[code + 1]] for code in codes if code >= 0]
        rows = np.unique(np.concatenate([[self._pattern_row], *held]))
        if len(rows) > _MOST_HELD_ROWS:
            raise OutOfReachError(f"the book holds more than {_MOST_HELD_ROWS:,} positions of its obligors")
        arrays: dict[str, Any] = {name: getattr(book, name)[rows] for name in ARRAY_FIELDS}
        arrays["guarantor"] = np.full(len(rows), -1, np.int32)
        return replace(
            book,
            **arrays,
            ids=book.ids.take(rows),
            obligor=_taken(book.obligor, rows),
            rating=_taken(book.rating, rows),
            weights=book.weights[rows],
            tags={name: _taken(tag, rows) for name, tag in book.tags.items()},
            warnings=(),
        )


def _filled(cell: object) -> bool:
    return cell is not None and bool(str(cell).strip())


def _taken(column: Labels, rows: Ints) -> Labels:
    return labels.encode(pa.chunked_array([labels.decode(Labels(column.codes[rows], column.names))]))


def _renamed(text: str) -> str:
    return text.replace("/changes/add", "/positions").replace("changes.add", "positions")
