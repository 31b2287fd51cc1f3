"""The public functions, which also take what a notebook has to hand: data frames and dicts."""

import os
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from tailcap import portfolio as books
from tailcap.errors import Fault, InputError
from tailcap.inputs.faults import pointer
from tailcap.portfolio import Limits, Portfolio, ReadOptions
from tailcap.schema.attribution import Attribution
from tailcap.schema.fit import Fit
from tailcap.schema.request import Request
from tailcap.schema.result import Progress
from tailcap.schema.stress import StressRequest, StressResult

if TYPE_CHECKING:
    from tailcap.engine import Outcome

Shape = TypeVar("Shape", bound=BaseModel)


def calculate(
    portfolio: object,
    request: Request | Mapping[str, Any] | None = None,
    *,
    fit: Fit | Mapping[str, Any] | None = None,
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> "Outcome":
    """Answer a request in this process, on all its cores unless `threads` says otherwise.

    The portfolio may also be a data frame, a dict of columns or a list of dicts, and the request a dict of its fields.
    `fit` reuses the plan of an earlier outcome. Raises `InputError` for bad input.
    """
    question, stored = _parsed(Request, request, "request"), _parsed(Fit, fit, "fit")
    _check_run(threads, on_progress)
    book = _as_book(portfolio)
    from tailcap import engine  # brings in numba

    return engine.calculate(book, question, fit=stored, threads=threads, on_progress=on_progress)


def stress(
    portfolio: object,
    request: Mapping[str, Any],
    *,
    fit: Fit | Mapping[str, Any] | None = None,
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> StressResult:
    """Set named cases beside a book. The request is that of `calculate`, with `cases`: `[{name, changes, model}]`."""
    question, stored = _parsed(StressRequest, request, "request"), _parsed(Fit, fit, "fit")
    if question is None:
        raise _wrong_type("request", "a dict with cases", request)
    _check_run(threads, on_progress)
    book = _as_book(portfolio)
    from tailcap.engine import stress as engine

    return engine.stress(book, question, fit=stored, threads=threads, on_progress=on_progress)


def attribute(
    earlier: object,
    later: object,
    request: Request | Mapping[str, Any] | None = None,
    *,
    to_model: Mapping[str, Any] | None = None,
    by: str | None = None,
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Attribution:
    """Explain why capital moved from one book to another, whose positions are matched by `id`.

    The request, with one level, is for both. `to_model` is the later book's model, and `by` a tag to split the move by.
    """
    question = _parsed(Request, request, "request") or Request()
    swapped = _parsed(Request, None if to_model is None else {"model": to_model}, "later model")
    if not isinstance(by, str | None):
        raise _wrong_type("by", "the name of a column", by)
    _check_run(threads, on_progress)
    before, after, model = _as_book(earlier), _as_book(later), swapped.model if swapped else None
    from tailcap.engine import attribution as engine

    return engine.attribute(before, after, question, to_model=model, by=by, threads=threads, on_progress=on_progress)


def read_portfolio(
    source: bytes | str | os.PathLike[str],
    options: ReadOptions | Mapping[str, Any] | None = None,
    limits: Limits | None = None,
) -> Portfolio:
    """Read and check a CSV, xlsx, Parquet or JSON file, given as bytes or by its path. Its content tells the format.

    Raises `InputError`, which lists the faults by row and column.
    """
    if not isinstance(source, bytes | bytearray | memoryview | str | os.PathLike):
        raise _wrong_type("source", "a path or bytes (a data frame goes to portfolio_from_table)", source)
    return books.read_portfolio(source, _parsed(ReadOptions, options, "options"), _checked(limits))


def portfolio_from_table(
    table: object, options: ReadOptions | Mapping[str, Any] | None = None, limits: Limits | None = None
) -> Portfolio:
    """Check positions given as anything that `pyarrow.table` takes, such as a dict of columns or a data frame."""
    return books.portfolio_from_table(table, _parsed(ReadOptions, options, "options"), _checked(limits))


def _check_run(threads: object, on_progress: object) -> None:
    if threads is not None and not (isinstance(threads, Integral) and int(threads) >= 0):
        raise TypeError(f"threads must be a whole number of cores, or None for all, not {threads!r}")
    if on_progress is not None and not callable(on_progress):
        raise _wrong_type("on_progress", "a function", on_progress)


def _as_book(positions: object) -> Portfolio:
    if isinstance(positions, Portfolio):
        return positions
    if isinstance(positions, list | tuple):
        return books.portfolio_from_records(positions)
    if isinstance(positions, Mapping):
        return books.portfolio_from_table(dict(positions))
    if not any(hasattr(positions, name) for name in ("columns", "__arrow_c_stream__")):
        wanted = "a data frame, a dict of columns, a list of dicts, or what read_portfolio gives for a file"
        raise _wrong_type("portfolio", wanted, positions)
    return books.portfolio_from_table(positions)


def _checked(limits: object) -> Limits | None:
    if limits is None or isinstance(limits, Limits):
        return limits
    raise _wrong_type("limits", "a Limits", limits)


def _parsed(shape: type[Shape], given: object, argument: str) -> Shape | None:
    if given is None or isinstance(given, shape):
        return given
    if not isinstance(given, Mapping):
        raise _wrong_type(argument, f"a {shape.__name__} or a dict", given)
    try:
        return shape.model_validate(dict(given))
    except ValidationError as error:
        faults = [
            Fault(pointer=_place(given, fault["loc"], fault["type"]), detail=fault["msg"].removeprefix("Value error, "))
            for fault in error.errors()
        ]
        raise InputError(f"Cannot use the {argument}.", faults) from None


def _place(document: Any, steps: tuple[int | str, ...], kind: str) -> str:
    """Pydantic's steps also name the member of each union. Keep those that the document has, or should have."""
    kept = []
    for step in steps:
        if step in (
            document if isinstance(document, Mapping) else range(len(document)) if isinstance(document, list) else ()
        ):
            document = document[step]
            kept.append(step)
    return pointer(*kept, *(steps[-1:] if kind == "missing" else ()))


def _wrong_type(argument: str, wanted: str, given: object) -> TypeError:
    return TypeError(f"{argument} must be {wanted}, not {type(given).__name__}")
