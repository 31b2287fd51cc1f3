"""The books of a stress's cases, and all that can be seen to be wrong with them before anything is calculated."""

from collections.abc import Iterator
from contextlib import contextmanager

from tailcap.checks import check_books
from tailcap.errors import Fault, InputError
from tailcap.inputs.changes import Books, resolve_books, with_changes
from tailcap.portfolio import Portfolio
from tailcap.schema.base import fold
from tailcap.schema.request import Request
from tailcap.schema.stress import StressCase, StressRequest

_FOR_A_CAPITAL_JOB = ("changes", "contributions", "shortfall_risk", "limits", "drivers", "quotes")


def base_request(request: StressRequest) -> Request:
    return Request.model_construct(**{name: getattr(request, name) for name in Request.model_fields})


def case_request(request: StressRequest, case: StressCase) -> Request:
    return base_request(request).model_copy(update={"model": case.model or request.model, "changes": case.changes})


def case_books(portfolio: Portfolio, base: Books, case: StressCase) -> Books:
    """Most cases only move the terms of the base, which then need not be resolved again."""
    if case.changes and not case.changes.add and case.model is None:
        return with_changes(base.portfolio, base.main, case.changes, len(portfolio))
    return resolve_books(portfolio, case.model or base.main.model, case.changes)


def check_stress(portfolio: Portfolio, base: Books, request: StressRequest) -> int:
    """Gives the most factors that any case has."""
    for name in _FOR_A_CAPITAL_JOB:
        if getattr(request, name):
            cure = (
                "Put them in each case" if name == "changes" else "Ask a capital job, with a case's changes, for them"
            )
            raise InputError.at(f"/{name}", f"A stress does not take {name}. {cure}.")
    seen: dict[str, int] = {}
    for number, case in enumerate(request.cases):
        if (first := seen.setdefault(fold(case.name), number)) != number:
            raise InputError.at(f"/cases/{number}/name", f"Cases {first} and {number} are both named {case.name!r}.")
    factors = 0
    for number, case in enumerate(request.cases):
        with in_case(number, case):
            books = case_books(portfolio, base, case)
            check_books(books, case_request(request, case))
        factors = max(factors, len(books.main.factors.names))
    return factors


@contextmanager
def in_case(number: int, case: StressCase) -> Iterator[None]:
    """Says which case an error is in, and points into it."""
    own = ("/changes", "/model") if case.model else ("/changes",)
    try:
        yield
    except InputError as error:
        faults = [
            fault.model_copy(update={"pointer": f"/cases/{number}{fault.pointer}"})
            if fault.pointer and fault.pointer.startswith(own)
            else fault
            for fault in error.faults
        ]
        detail = f"In the case {case.name!r}: {error.detail}"
        raise InputError(detail, faults or [Fault(pointer=f"/cases/{number}", detail=detail)]) from None
