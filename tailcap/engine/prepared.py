"""Books prepared for the kernels, with the last few kept so that a second question starts at once."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass

from tailcap.engine.families import FAMILIES
from tailcap.inputs.changes import Books, resolve_books
from tailcap.models.base import LossModel
from tailcap.portfolio import Portfolio
from tailcap.schema.request import Request

_KEPT_BOOKS, _KEPT_POSITIONS = 8, 2_500_000


@dataclass(frozen=True)
class Prepared:
    books: Books
    main: LossModel
    base: LossModel | None


_kept: OrderedDict[tuple[str, str], Prepared] = OrderedDict()
_lock = threading.Lock()
_seconds = 0.0


def prepare(portfolio: Portfolio, request: Request) -> Prepared:
    global _seconds
    key = (portfolio.sha256, request.model_dump_json(include={"model", "changes"}))
    with _lock:
        if key not in _kept:
            began = time.monotonic()
            books, build = resolve_books(portfolio, request.model, request.changes), FAMILIES[request.model.type].model
            _kept[key] = Prepared(books, build(books.main), build(books.base) if books.base else None)
            _seconds += time.monotonic() - began
        _kept.move_to_end(key)
        while len(_kept) > 1 and (len(_kept) > _KEPT_BOOKS or _positions_kept() > _KEPT_POSITIONS):
            _kept.popitem(last=False)
        return _kept[key]


def seconds_preparing() -> float:
    """All that this process has spent on books that were not kept."""
    return _seconds


def forget() -> None:
    """Drop every kept book, so that a benchmark can time a first question."""
    with _lock:
        _kept.clear()


def _positions_kept() -> int:
    return sum(len(prepared.books.portfolio) * (1 + bool(prepared.base)) for prepared in _kept.values())
