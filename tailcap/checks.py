"""All that can be seen to be wrong with a request before anything is simulated. Nothing here loads numba."""

import hashlib
import json

from tailcap.errors import InputError
from tailcap.inputs.changes import Books, resolve_books
from tailcap.inputs.names import index_by_name, named_column, place_of
from tailcap.inputs.resolve import check_model
from tailcap.portfolio import Portfolio
from tailcap.schema.fit import Fit
from tailcap.schema.methods import check_method
from tailcap.schema.models import Copula, CreditRiskPlus
from tailcap.schema.request import ExponentialShortfall, Request
from tailcap.version import VERSION

__all__ = ["check_books", "check_fit", "check_model", "check_request", "fit_key"]

# Raised whenever a change to fitting should make jobs fit afresh. Stored fits stay usable by their id.
_FITTING_REVISION = 2


def check_request(portfolio: Portfolio, request: Request) -> None:
    check_books(resolve_books(portfolio, request.model, request.changes), request)


def check_books(books: Books, request: Request) -> None:
    """The checks that are left once the model has been applied to the portfolio."""
    method = request.method
    check_method(method.name, request.model, "/method/name")
    if isinstance(request.model, CreditRiskPlus):
        for name in ("mu", "components"):
            if getattr(method, name) is not None:
                raise InputError.at(
                    f"/method/{name}", f"under creditrisk_plus the twist follows from target, not {name}"
                )
    _check_exponential_shortfall(books, request)
    _check_limits(books, request)
    _check_quotes(request)
    names = books.main.factors.names
    index_by_name(method.mu or {}, "method", "mu")
    for name in method.mu or {}:
        place_of(name, names, "factor", "method", "mu", name)
    if method.components is not None and method.components > len(names):
        raise InputError.at("/method/components", f"there are only {len(names)} factors")


def _check_quotes(request: Request) -> None:
    if request.quotes and request.changes:
        what_if = "price a deal by a what-if job, with its positions in changes.add"
        raise InputError.at("/quotes", f"quotes are against the book as it stands: leave out changes, or {what_if}")


def _check_limits(books: Books, request: Request) -> None:
    index_by_name((limit.name for limit in request.limits), "limits")
    for number, limit in enumerate(request.limits):
        for tag in limit.where:
            named_column(books.portfolio, tag, "limits", number, "where", tag)
        if limit.by is not None:
            named_column(books.portfolio, limit.by, "limits", number, "by")
        if limit.confidence is not None and not (limit.is_on_tail and limit.confidence in request.confidence):
            levels = f"the request's levels are {', '.join(map(str, request.confidence))}"
            detail = levels if limit.is_on_tail else f"{limit.measure} has no confidence; es and allocated_capital do"
            raise InputError.at(f"/limits/{number}/confidence", detail)


def _check_exponential_shortfall(books: Books, request: Request) -> None:
    for number, asked in enumerate(request.shortfall_risk):
        if not isinstance(asked, ExponentialShortfall):
            continue
        # It needs the LGD's moment generating function far into the tail, where no table of a moving LGD reaches.
        if isinstance(request.model, Copula) and request.model.lgd:
            detail = (
                "exponential shortfall risk does not suit a model with lgd; polynomial shortfall risk, VaR and ES do"
            )
            raise InputError.at(f"/shortfall_risk/{number}", detail)
        if isinstance(request.model, CreditRiskPlus):
            from tailcap.models.creditrisk_plus.poisson_mixture import PoissonMixture  # loads scipy.optimize

            limit = PoissonMixture.of(books.main).pole * asked.unit
            if asked.beta >= limit:
                detail = (
                    f"exponential shortfall risk is infinite for this book at beta {asked.beta:g}: under "
                    f"creditrisk_plus E[exp(beta L / unit)] has a finite value only for beta below {limit:.6g}"
                )
                raise InputError.at(f"/shortfall_risk/{number}/beta", detail)


def check_fit(fit: Fit, request: Request) -> None:
    """Refuse a stored fit that cannot serve the request."""
    if fit.model_type != request.model.type:
        raise InputError.at("/fit_id", f"that fit is for a {fit.model_type} model, not {request.model.type}")
    if request.method.name not in ("auto", fit.method):
        raise InputError.at("/fit_id", f"that fit is of the method {fit.method}, not {request.method.name}")
    check_method(fit.method, request.model, "/fit_id")
    given = request.method.model_dump(exclude_none=True, exclude={"name"})
    if given and given != fit.parameters["given"]:
        raise InputError.at("/method", "a stored fit brings its own parameters: leave out these, or fit_id")


def fit_key(portfolio_sha256: str, request: Request) -> str:
    """A hash of all that a fit depends on. The seed, the precision and the caps are no part of it."""
    asked = request.model_dump(mode="json", include={"model", "method", "shortfall_risk", "changes"})
    asked |= {"confidence": sorted(request.confidence), "thresholds": sorted(set(request.thresholds))}
    text = json.dumps([portfolio_sha256, VERSION, _FITTING_REVISION, asked])
    return hashlib.sha256(text.encode()).hexdigest()
