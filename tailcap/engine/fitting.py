"""Step one: from a prepared book and a request to a plan for each stream."""

from dataclasses import replace
from typing import Any, cast

import pyarrow as pa
import pyarrow.compute as pc

from tailcap.checks import fit_key
from tailcap.engine.families import FAMILIES
from tailcap.engine.prepared import Prepared
from tailcap.models.base import LossModel
from tailcap.sampling.estimands import Measures
from tailcap.sampling.planners import Planner
from tailcap.schema.base import fold
from tailcap.schema.fit import BASE, MAIN, Fit, FitParameters, StreamFit, shortfall_role
from tailcap.schema.request import Method, PolynomialShortfall, Request
from tailcap.version import VERSION


def fit_streams(prepared: Prepared, request: Request, sha256: str, stored: Fit | None) -> Fit:
    """With `stored`, the main stream takes its plan, and only what depends on this book is worked out anew."""
    family, model = FAMILIES[request.model.type], prepared.main
    method = Method(name=stored.method, **stored.parameters["given"]) if stored else request.method

    def planner(book: LossModel, measures: Measures, method: Method) -> Planner:
        return family.planners.get(method.name, family.sampler_planner)(book, measures)

    touched = prepared.books.stakes.obligors if prepared.base else None
    measures = Measures(tuple(sorted(request.confidence)), tuple(request.thresholds), touched=touched)
    # Version 0.1.0 stored no stream for an exact law.
    if stored and (old := stored.streams(_renumbering(stored, prepared)).get(MAIN)):
        main = planner(model, measures, method).adopt(old, method, stored.confidence == list(measures.confidence))
    else:
        main = planner(model, measures, method).fit(method)
    streams = {MAIN: main}
    if prepared.base:
        streams[BASE] = planner(prepared.base, replace(measures, thresholds=()), method).follow(main, method)
    for number, asked in enumerate(request.shortfall_risk):
        if isinstance(asked, PolynomialShortfall):
            streams[shortfall_role(number)] = planner(model, Measures(shortfall=asked), request.method).fit(
                request.method
            )
    return _stored_form(streams, prepared, request, sha256, method)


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
