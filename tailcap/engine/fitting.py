"""Step one: from a prepared book and a request to a plan for each stream."""

import math
import time
from dataclasses import replace
from typing import Any, cast

import pyarrow as pa
import pyarrow.compute as pc

from tailcap.checks import fit_key
from tailcap.engine.families import FAMILIES, NewPlanner
from tailcap.engine.prepared import Prepared
from tailcap.models.units import Unsuitable
from tailcap.sampling.estimands import Measures
from tailcap.sampling.planners import FIT_CUT_SHORT, Effort
from tailcap.schema.base import fold
from tailcap.schema.fit import BASE, MAIN, Fit, FitParameters, StreamFit, shortfall_role
from tailcap.schema.methods import methods_for
from tailcap.schema.request import Method, PolynomialShortfall, Request
from tailcap.version import VERSION

_USUAL_PRECISION = 0.005  # a fit is tuned to no looser one, so that all ordinary requests share it
_FIT_SHARE = 0.7  # of `max_seconds`, after which a fit stops improving


def tuning(request: Request) -> dict[str, Any]:
    """What a fit depends on beyond `checks.fit_key`. Only `transform`, and the choice of it, depend on any more."""
    if request.method.name not in ("auto", "transform") or "transform" not in methods_for(request.model):
        return {}
    return {
        "precision": min(request.precision, _USUAL_PRECISION),
        "contributions": request.contributions,
        "scenarios": request.scenarios,
    }


def fit_deadline(request: Request) -> float:
    return time.monotonic() + _FIT_SHARE * (request.max_seconds or math.inf)


def fit_streams(prepared: Prepared, request: Request, sha256: str, stored: Fit | None, threads: int) -> Fit:
    """With `stored`, the main stream takes its plan, and only what depends on this book is worked out anew."""
    family, model = FAMILIES[request.model.type], prepared.main
    method = Method(name=stored.method, **stored.parameters["given"]) if stored else request.method
    deadline = fit_deadline(request)
    effort = Effort(
        min(request.precision, _USUAL_PRECISION), request.contributions, request.scenarios, threads, deadline
    )
    touched = prepared.books.stakes.obligors if prepared.base else None
    measures = Measures(tuple(sorted(request.confidence)), tuple(request.thresholds), touched=touched)
    # Version 0.1.0 stored no stream for an exact law.
    old = stored.streams(_renumbering(stored, prepared)).get(MAIN) if stored else None

    def for_levels(planner: NewPlanner) -> dict[str, StreamFit]:
        own = planner(model, measures, effort)
        main = (
            own.adopt(old, method, stored.confidence == list(measures.confidence))
            if stored and old
            else own.fit(method)
        )
        if not prepared.base:
            return {MAIN: main}
        return {MAIN: main, BASE: planner(prepared.base, replace(measures, thresholds=()), effort).follow(main, method)}

    try:
        streams = for_levels(family.planner(method))
    except Unsuitable:  # `auto` chose for the changed book a method that cannot do the base book
        streams = for_levels(family.sampler_planner)
    for number, asked in enumerate(request.shortfall_risk):
        if isinstance(asked, PolynomialShortfall):
            planner = family.planner(request.method)(model, Measures(shortfall=asked), effort)
            streams[shortfall_role(number)] = planner.fit(request.method)
    if effort.is_cut_short:
        streams[MAIN].warnings.append(FIT_CUT_SHORT)
    fit = _stored_form(streams, prepared, request, sha256, method)
    if tuned := tuning(request) | ({"cut_short": True} if effort.is_cut_short else {}):
        fit.parameters["tuned_for"] = tuned
    return fit


def _renumbering(stored: Fit, prepared: Prepared) -> dict[str, Any]:
    """Where a stored fit's factors and obligors are in this book, as `schema.plans` takes it."""
    then = {fold(name): place for place, name in enumerate(stored.parameters["factors"])}
    places = [then.get(fold(name), -1) for name in prepared.books.main.factors.names]
    places += [len(then)] * (stored.model_type == "student_t")
    named, obligors = stored.parameters["obligors"], prepared.books.portfolio.obligor.names
    keys = pc.index_in(pa.array(list(named), obligors.type), value_set=obligors).fill_null(-1).to_pylist()
    return {"places": places, "obligors": dict(zip(named.values(), keys, strict=True))}


def _stored_form(
    streams: dict[str, StreamFit], prepared: Prepared, request: Request, sha256: str, method: Method
) -> Fit:
    main, names = streams[MAIN], prepared.books.portfolio.obligor.names
    parameters = FitParameters(
        given=method.model_dump(exclude_none=True, exclude={"name"}),
        key=fit_key(sha256, request),
        factors=list(prepared.books.main.factors.names),
        obligors={names[key].as_py(): key for key in main.plan.obligors() if key >= 0},
        streams={role: stream.model_dump(mode="json") for role, stream in streams.items()},
    )
    return Fit(
        method=main.method,
        model_type=request.model.type,
        confidence=sorted(request.confidence),
        portfolio_sha256=sha256,
        engine_version=VERSION,
        parameters=cast(FitParameters, main.parameters | parameters),
        diagnostics={
            "reason": main.reason,
            "pilot": [{"loss": target.loss, "variance_gain": target.variance_gain} for target in main.coverage],
            "warnings": [notice.model_dump() for notice in main.warnings],
        },
    )
