"""From a deal's records to terms, read and checked as in `changes.add`, but against a few of the book's rows only."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from tailcap.analyses.quotes.grid import OutOfReachError
from tailcap.analyses.quotes.index import TextIndex
from tailcap.analyses.quotes.ties import named_parents, parent_column, unit_numbers
from tailcap.analyses.quotes.units import Obligor
from tailcap.arrays import Ints
from tailcap.errors import InputError
from tailcap.inputs.added import added_column_warnings
from tailcap.inputs.classes import offsets
from tailcap.inputs.resolve import resolve
from tailcap.inputs.tag_case import with_factor_cases_merged
from tailcap.inputs.terms import Terms
from tailcap.portfolio import Labels, Portfolio, with_added
from tailcap.portfolio.book import ARRAY_FIELDS
from tailcap.portfolio.vocabulary import synonym_of
from tailcap.schema.base import Notice, fold
from tailcap.schema.models import FactorLgd, ModelSpec

Records = Sequence[Mapping[str, object]]

_MOST_HELD_ROWS = 5000
# Warnings on the book's own rows, which a few of them would wrongly set off.
_ON_THE_BOOK = {"duplicate_rows", "negative_balances", "dominant_position"}


@dataclass(frozen=True)
class Deal:
    """The first `own` rows are the book's: those of the deal's units, and one or two that set how the rest are read."""

    portfolio: Portfolio
    terms: Terms
    own: int
    unit: Ints  # by obligor: see `unit_numbers`
    warnings: list[Notice]

    @property
    def rows(self) -> Ints:
        return np.arange(self.own, len(self.portfolio))

    @property
    def units(self) -> list[list[Obligor]]:
        """Those that it adds to."""
        codes, units = self.terms.obligor, defaultdict(list)
        for code in np.flatnonzero(np.isin(self.unit, self.unit[codes[self.own :]])):
            rows = np.flatnonzero(codes == code)
            units[self.unit[code]].append(Obligor(rows[rows < self.own], rows[rows >= self.own]))
        return list(units.values())


class DealReader:
    """Making one sorts the book's names. After that the book's size does not matter."""

    def __init__(self, book: Portfolio, model: ModelSpec) -> None:
        self._book, self._model, codes = book, model, book.obligor.codes
        self._ids = TextIndex(book.ids)
        self._obligors = self._ids if book.obligor.names.equals(book.ids) else TextIndex(book.obligor.names)
        parents = named_parents(book, model)
        self._unit, self._has_parent = unit_numbers(book, parents), np.zeros(len(book.obligor.names), bool)
        self._has_parent[codes[parents >= 0]], units = True, self._unit[codes]
        self._rows, self._first = np.argsort(units, kind="stable").astype(np.int32), offsets(np.bincount(units))
        self._parent_tag = fold(parent_column(model) or "")
        self._has_weights = bool(book.weights.count_nonzero())
        # Whether any row has weights, or a random LGD, decides how all are read.
        self._pattern_rows = [int(book.weights.nonzero()[0][0]) if self._has_weights else 0]
        if isinstance(getattr(model, "lgd", None), FactorLgd):
            self._pattern_rows.append(int(book.lgd_sd.argmax()))
        self._bare = self._part([])
        usual = resolve(with_factor_cases_merged(self._bare, model, len(self._bare), []), model, len(self._bare))
        self._factors, self._usual = usual.factors, _ON_THE_BOOK | {notice.code for notice in usual.warnings}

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
        # Numbered as a what-if would number them, and not from the few rows that they are read after.
        key = next((key for key, meaning in keys.items() if meaning == "id"), "id")
        records = [
            record if _filled(record.get(key)) else {**record, key: str(number)}
            for number, record in enumerate(records, len(self._book) + 1)
        ]
        naming = [key for key in keys if keys[key] in ("obligor", "guarantor") or fold(key) == self._parent_tag]
        cells = [record[key] for record in records for key in naming if _filled(record.get(key))]
        named = [str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() for cell in cells]
        codes = self._codes(pa.array(named, pa.string()))
        part = self._part(codes) if codes else self._bare
        whole = with_added(part, records)
        obligors = self._obligors.places(whole.obligor.names.take(whole.obligor.codes[len(part) :]))
        if not set(obligors) <= {-1, *codes}:  # named by its id
            part = self._part([*codes, *(code for code in obligors if code >= 0)])
            whole = with_added(part, records)
        own, model = len(part), self._model
        parents = named_parents(whole, model)
        unit = unit_numbers(whole, parents)
        self._check(whole, own, unit)
        if any(code >= 0 and not self._has_parent[code] for code in np.array(obligors)[parents[own:] >= 0]):
            raise OutOfReachError("it gives a parent to an obligor of the book, which changes the loans that it has")
        warnings = [*whole.warnings, *added_column_warnings(part, whole, records, model)]
        terms = resolve(with_factor_cases_merged(whole, model, own, warnings), model, own, self._factors)
        warnings += [notice for notice in terms.warnings if notice.code not in self._usual]
        renamed = [Notice(code=notice.code, detail=_renamed(notice.detail)) for notice in warnings]
        return Deal(whole, terms, own, unit, renamed)

    def _codes(self, names: pa.Array) -> list[int]:
        return [code for code in self._obligors.places(names) if code >= 0]

    def _check(self, whole: Portfolio, own: int, unit: Ints) -> None:
        for number, place in enumerate(self._ids.places(whole.ids[own:])):
            if place >= 0:
                detail = f"duplicate id: the portfolio has a position {whole.ids[own + number].as_py()!r}"
                raise InputError.at(f"/positions/{number}/id", f"{detail}. To lend it more, name its obligor")
        if not (self._has_weights or self._model.factor_columns) and whole.weights.count_nonzero():
            raise OutOfReachError("it has factor weights and the book has none, which changes how the book is read")
        if getattr(self._model, "pools", None) == "normal":
            units = unit[whole.obligor.codes]
            if (whole.count[np.isin(units, units[own:])] > 1).any():
                raise OutOfReachError('it is a pool or is tied to one, and the model has "pools": "normal"')

    def _part(self, codes: list[int]) -> Portfolio:
        """The rows of these obligors' units. The pattern rows are cut loose from theirs, unless it is one of those."""
        book, units = self._book, np.unique(self._unit[codes])
        if (self._first[units + 1] - self._first[units]).sum() > _MOST_HELD_ROWS:
            detail = f"the book holds more than {_MOST_HELD_ROWS:,} positions of its obligors and those tied to them"
            raise OutOfReachError(detail)
        held = (self._rows[self._first[unit] : self._first[unit + 1]] for unit in units)
        rows = np.unique(np.concatenate([self._pattern_rows, *held]))
        own = book.obligor.codes[rows]
        is_held, obligor = np.isin(self._unit[own], units), _taken(book.obligor.names, own)
        arrays: dict[str, Any] = {name: getattr(book, name)[rows] for name in ARRAY_FIELDS}
        recoded = dict(zip(own.tolist(), obligor.codes.tolist(), strict=True))
        guarantors = np.where(is_held, arrays["guarantor"], -1).tolist()
        arrays["guarantor"] = np.array([recoded.get(code, -1) for code in guarantors], np.int32)
        tags = {
            name: _taken(tag.names, np.where(is_held | (name != self._parent_tag), tag.codes[rows], -1))
            for name, tag in book.tags.items()
        }
        return replace(
            book,
            **arrays,
            ids=book.ids.take(rows),
            obligor=obligor,
            rating=_taken(book.rating.names, book.rating.codes[rows]),
            weights=book.weights[rows],
            tags=tags,
            warnings=(),
            sha256="",
        )


def _filled(cell: object) -> bool:
    return cell is not None and bool(str(cell).strip())


def _taken(names: pa.Array, codes: Ints) -> Labels:
    used = [code for code in dict.fromkeys(codes.tolist()) if code >= 0]
    places = {code: place for place, code in enumerate(used)}
    recoded = np.array([places.get(code, -1) for code in codes.tolist()], np.int32)
    return Labels(recoded, pa.array([names[code] for code in used], names.type))


def _renamed(text: str) -> str:
    return text.replace("/changes/add", "/positions").replace("changes.add", "positions")
