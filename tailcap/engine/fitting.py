"""Step one: from a prepared book and a request to a plan for each stream."""

from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Floats
from tailcap.checks import fit_key
from tailcap.engine.prepared import Prepared
from tailcap.engine.streams import BASE, MAIN, Sight, StreamFit, shortfall_role
from tailcap.measures.exact_law import ExactLaw
from tailcap.models.base import FactorLossModel, LossModel
from tailcap.models.creditrisk_plus.lattice import Lattice, Outline, locate
from tailcap.models.creditrisk_plus.model import CreditRiskPlusModel
from tailcap.sampling.bin_edges import place_knots
from tailcap.sampling.estimands import Aims, Outlook, Peak, read_outlook
from tailcap.sampling.pilot.stages import Survey, survey_book
from tailcap.sampling.sampler import FactorSampler, Fitted, Plan
from tailcap.sampling.schemes.poisson import PoissonSampler, fit_poisson
from tailcap.schema.base import Notice, fold
from tailcap.schema.methods import SCHEMES
from tailcap.schema.request import Method, PolynomialShortfall, Request
from tailcap.schema.result import Fit
from tailcap.version import VERSION

ANALYTIC = "analytic"
_ORDINARY = 2.0  # times the mean: how high the points of an ordinary line are weighed
_HITS_TO_BE_SEEN = 2
_MINDED_NAMES = 2
_STALE_VARIANCE, _STALE_MOVE = 2.0, 0.25


@dataclass(frozen=True)
class Pilot:
    """What is known of one book's tail before the run: from a survey, or under CreditRisk+ from the exact law."""

    model: LossModel
    aims: Aims
    outlook: Outlook
    survey: Survey | None

    @classmethod
    def of(cls, model: LossModel, aims: Aims) -> "Pilot":
        if isinstance(model, FactorLossModel):
            survey = survey_book(model, aims)
            return cls(model, aims, survey.outlook, survey)
        assert isinstance(model, CreditRiskPlusModel)
        return cls(model, aims, _exact_outlook(model, aims), None)

    def fit(self, method: Method) -> Fitted:
        if isinstance(self.model, CreditRiskPlusModel):
            return fit_poisson(self.model, self.outlook, method)
        module, function = SCHEMES[method.name].fit.split(":")
        fitted: Fitted = getattr(import_module(f"tailcap.sampling.schemes.{module}"), function)(
            self.model, self.survey, method
        )
        return fitted

    def weights(self, plan: Plan) -> Floats:
        """What the plan would weigh each of the pilot's points at."""
        sampler = plan.sampler(self.model)
        if isinstance(sampler, PoissonSampler):
            return sampler.weights(self.outlook.loss)
        assert isinstance(sampler, FactorSampler) and self.survey
        return sampler.weights_at(self.survey)

    def serves(self, plan: Plan, made_for: list[float], own: Plan) -> bool:
        """Whether a plan that was made for other losses is nearly as good here as this book's own."""
        here = [peak.loss for peak in self.outlook.peaks if peak.binding]
        if len(here) == len(made_for) and not np.allclose(here, made_for, rtol=_STALE_MOVE, atol=0):
            return False
        theirs, ours = plan.sampler(self.model), own.sampler(self.model)
        if isinstance(theirs, FactorSampler) and isinstance(ours, FactorSampler) and self.survey:
            return theirs.effort(self.survey) <= _STALE_VARIANCE * ours.effort(self.survey)
        return True

    def stream(self, fitted: Fitted) -> StreamFit:
        weights = self.weights(fitted.plan)
        return StreamFit(
            method=fitted.method,
            reason=fitted.reason,
            parameters=fitted.parameters or {},
            warnings=list(fitted.warnings),
            plan=fitted.plan,
            knots=place_knots(self.outlook, self.aims.thresholds, self.model.loss_range).tolist(),
            sights=[_sight(peak, weights) for peak in self.outlook.peaks if peak.binding],
        )


def _sight(peak: Peak, weights: Floats) -> Sight:
    unseen, counts = np.zeros(48), 2.0 ** np.arange(48)
    for need in peak.needs:
        # The points that a run is least likely to draw come first. It draws each share / (value · weight) of the time.
        counted = need.share > 0
        share, rarity = need.share[counted], (need.value * weights)[counted]
        order = np.argsort(-rarity, kind="stable")
        hits = np.append(0, np.cumsum((share / np.maximum(rarity, 1e-300))[order]))
        # An ordinary scenario takes a missed one's place, so only what a point carries beyond that is lost.
        lost = share * np.maximum(1 - _ORDINARY / np.maximum(rarity, 1e-300), 0)
        unseen = np.maximum(unseen, np.interp(_HITS_TO_BE_SEEN / counts, hits, np.append(0, np.cumsum(lost[order]))))
    unseen[unseen < 1e-7] = 0
    variance = peak.needs[0].second_moment(weights) - 1
    gain = (1 / peak.chance - 1) / variance if variance > 0.5 else None
    return Sight(
        loss=peak.loss, scale=peak.scale, unseen=unseen[: np.count_nonzero(unseen) + 1].tolist(), variance_gain=gain
    )


def _exact_outlook(model: CreditRiskPlusModel, aims: Aims) -> Outlook:
    law = model.law
    if aims.shortfall:
        outline = ExactLaw(law, 1.0, None).shortfall_outline(aims.shortfall)
    else:
        outline = locate(law, 1 - max(aims.confidence))
        farthest = min(max(aims.thresholds, default=0), model.loss_range[1])
        outline = Outline(law, farthest) if farthest > outline.aim else outline
    lattice = Lattice(outline, max(outline.unit_for(np.inf), outline.length / 2**15))
    loss = np.append(lattice.loss, lattice.beyond_moment / (lattice.beyond or 1))
    weight = np.append(lattice.mass, lattice.beyond)
    return read_outlook(loss[weight > 0], weight[weight > 0], aims, law.mean, np.inf, is_law=True)


def fit_streams(prepared: Prepared, request: Request, sha256: str, stored: Fit | None) -> Fit:
    """With `stored`, the main stream takes its plan, and only what depends on this book is worked out anew."""
    method, model, names = request.method, prepared.main, prepared.books.portfolio.obligor.names
    if stored:
        method = Method(name=stored.method, **stored.parameters["given"])
    streams: dict[str, StreamFit] = {}
    if not (isinstance(model, CreditRiskPlusModel) and method.name in ("auto", ANALYTIC)):
        aims = Aims(tuple(sorted(request.confidence)), tuple(request.thresholds))
        pilot = Pilot.of(model, aims)
        fitted = _adopted(pilot, stored, method, names) if stored else pilot.fit(method)
        if prepared.base and len(touched := prepared.books.stakes.obligors) <= _MINDED_NAMES:
            fitted = replace(fitted, plan=fitted.plan.minding(touched.tolist()))
        streams[MAIN] = pilot.stream(fitted)
        if prepared.base:
            streams[BASE] = _base_stream(Pilot.of(prepared.base, replace(aims, thresholds=())), streams[MAIN], method)
        for number, asked in enumerate(request.shortfall_risk):
            if isinstance(asked, PolynomialShortfall):
                pilot = Pilot.of(model, Aims(shortfall=asked))
                streams[shortfall_role(number)] = pilot.stream(pilot.fit(request.method if stored else method))
    main = streams.get(MAIN)
    pilot_figures = [sight.model_dump(include={"loss", "variance_gain"}) for sight in main.sights] if main else []
    return Fit(
        method=main.method if main else ANALYTIC,
        model_type=request.model.type,
        confidence=sorted(request.confidence),
        portfolio_sha256=sha256,
        engine_version=VERSION,
        parameters={
            **(main.parameters if main else {}),
            "given": method.model_dump(exclude_none=True, exclude={"name"}),
            "key": fit_key(sha256, request),
            "factors": list(model.terms.factors.names),
            "obligors": {names[key].as_py(): key for key in (main.plan.obligors() if main else ()) if key >= 0},
            "streams": {role: stream.model_dump(mode="json") for role, stream in streams.items()},
        },
        diagnostics={
            "reason": main.reason if main else "CreditRisk+ has an exact law, so nothing need be sampled.",
            "pilot": pilot_figures,
            "warnings": [notice.model_dump() for notice in main.warnings] if main else [],
        },
    )


def _base_stream(pilot: Pilot, changed: StreamFit, method: Method) -> StreamFit:
    """One plan for both books makes their scenarios the same, unless the change is too large for that."""
    fitted = pilot.fit(method)
    if pilot.serves(
        changed.plan, [sight.loss for sight in changed.sights], fitted.plan.minding(changed.plan.obligors())
    ):
        fitted = replace(fitted, plan=changed.plan)
    return pilot.stream(fitted)


def _adopted(pilot: Pilot, stored: Fit, method: Method, obligors: pa.Array) -> Fitted:
    then = {fold(name): place for place, name in enumerate(stored.parameters["factors"])}
    places = [then.get(fold(name), -1) for name in pilot.model.terms.factors.names]
    places += [len(then)] * (stored.model_type == "student_t")
    named = stored.parameters["obligors"]
    keys = pc.index_in(pa.array(list(named), obligors.type), value_set=obligors).fill_null(-1).to_pylist()
    context = {"places": places, "obligors": dict(zip(named.values(), keys, strict=True))}
    old = StreamFit.model_validate(stored.parameters["streams"][MAIN], context=context)
    fresh = pilot.fit(method)
    warnings = list(fresh.warnings)
    same_levels = stored.confidence == list(pilot.aims.confidence)
    if not pilot.serves(old.plan, [sight.loss for sight in old.sights] if same_levels else [], fresh.plan):
        detail = (
            "The stored fit has gone stale: this book's tail has moved from the one that it was fitted on. The figures "
            "are still unbiased, but a new fit, made by leaving out fit_id, may reach the precision much sooner."
        )
        warnings.append(Notice(code="stale_fit", detail=detail))
    return Fitted(old.method, old.plan, "The request named a stored fit.", old.parameters, tuple(warnings))
