"""From one book and its risk measures to a stream's fit: afresh, or by a plan that was made for another book."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tailcap.arrays import Floats
from tailcap.measures.exact_law import ExactLaw
from tailcap.models.base import FactorLossModel, LossModel
from tailcap.models.creditrisk_plus.lattice import Lattice, Outline, locate
from tailcap.models.creditrisk_plus.model import CreditRiskPlusModel
from tailcap.sampling.bin_edges import place_bin_edges
from tailcap.sampling.coverage import target_coverage
from tailcap.sampling.defensive_mixture import ShiftSampler
from tailcap.sampling.estimands import EmpiricalLaw, Measures, find_targets
from tailcap.sampling.pilot.stages import run_pilot
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import FactorSampler, Fitted
from tailcap.sampling.schemes import auto, delta_gamma, eigen_scaling, line, mean_shift, mixture, plain, rotational
from tailcap.sampling.schemes.poisson import PoissonSampler, fit_poisson
from tailcap.schema.base import Notice
from tailcap.schema.fit import StreamFit
from tailcap.schema.plans import AnalyticPlan, AnyPlan
from tailcap.schema.request import Method

SCHEMES: dict[str, Callable[[Any, Pilot, Method], Fitted[AnyPlan]]] = {
    "auto": auto.fit_auto,
    "plain": plain.fit_plain,
    "line": line.fit_line,
    "mixture": mixture.fit_mixture,
    "mean_shift": mean_shift.fit_mean_shift,
    "twisting": mean_shift.fit_twisting,
    "two_step": mean_shift.fit_two_step,
    "rotational": rotational.fit_rotational,
    "eigen_scaling": eigen_scaling.fit_eigen_scaling,
    "delta_gamma": delta_gamma.fit_delta_gamma,
    "three_step": delta_gamma.fit_three_step,
}
FACTOR_SAMPLERS: dict[str, Callable[[Any, Any], FactorSampler]] = {  # by kind of plan
    "shifts": ShiftSampler,
    "line": line.LineSampler,
    "radial": rotational.RadialSampler,
    "eigen": eigen_scaling.EigenSampler,
}

# A plan from another book is stale if it takes this many times as long as a new one, or a target has moved this far.
_STALE_EFFORT, _STALE_MOVE = 2.0, 0.25
_MOST_INTEGRATED = 2  # of the names that a what-if touches; each doubles a line's points
_LATTICE_POINTS = 2**15  # of the exact law that stands in for a pilot, which need only place the targets
STORED_REASON = "The request named a stored fit."
STALE_FIT = Notice(
    code="stale_fit",
    detail="The stored fit has gone stale: this book's tail has moved from the one that it was fitted on. The figures "
    "are still right, but a new fit, made by leaving out fit_id, may reach the precision much sooner.",
)
FIT_CUT_SHORT = Notice(
    code="fit_cut_short",
    detail="max_seconds cut the fit short. The intervals allow for what it had found by then, but its search may have "
    "missed a way to large losses. Allow more time before you rely on these figures.",
)


@dataclass
class Effort:
    """What a request says of how good and how quick its answer must be. `threads` changes no digit."""

    precision: float
    contributions: bool
    scenarios: int | None
    threads: int
    deadline: float = math.inf  # by `time.monotonic`
    is_cut_short: bool = False  # the deadline has changed a fit

    def has_time_for(self, seconds: float = 0.0) -> bool:
        """To be asked only of a step that would otherwise be taken."""
        has_time = time.monotonic() + seconds <= self.deadline
        self.is_cut_short |= not has_time
        return has_time


class Planner(ABC):
    """Fits streams for one book and one set of risk measures."""

    @abstractmethod
    def fit(self, method: Method) -> StreamFit: ...

    @abstractmethod
    def adopt(self, stored: StreamFit, method: Method, same_levels: bool) -> StreamFit:
        """Use another book's plan, with a warning if it has gone stale."""

    @abstractmethod
    def follow(self, changed: StreamFit, method: Method) -> StreamFit:
        """For the base book of a what-if: the changed book's plan if that serves, so that both share their luck."""


class SamplerPlanner(Planner):
    def __init__(self, model: LossModel, measures: Measures, effort: Effort) -> None:
        self.model, self.measures, self.effort = model, measures, effort

    @cached_property
    @abstractmethod
    def empirical(self) -> EmpiricalLaw:
        """What is known of the tail before the run."""

    @abstractmethod
    def _fitted(self, method: Method) -> Fitted[AnyPlan]: ...

    @abstractmethod
    def _weights(self, plan: AnyPlan) -> Floats:
        """What the plan would weigh each point of `empirical` at."""

    def _is_slower(self, plan: AnyPlan, own: AnyPlan) -> bool:
        return False

    def fit(self, method: Method) -> StreamFit:
        return self._stream(self._integrating(self._fitted(method)))

    def adopt(self, stored: StreamFit, method: Method, same_levels: bool) -> StreamFit:
        fresh = self._fitted(method)
        serves = self._serves(stored.plan, [target.loss for target in stored.coverage] * same_levels, fresh.plan)
        warnings = fresh.warnings if serves else (*fresh.warnings, STALE_FIT)
        adopted = Fitted(stored.method, stored.plan, STORED_REASON, stored.parameters, warnings)
        return self._stream(self._integrating(adopted))

    def follow(self, changed: StreamFit, method: Method) -> StreamFit:
        fitted, made_for = self._fitted(method), [target.loss for target in changed.coverage]
        if self._serves(changed.plan, made_for, fitted.plan.integrating(changed.plan.obligors())):
            fitted = replace(fitted, plan=changed.plan)
        return self._stream(fitted)

    def _integrating(self, fitted: Fitted[AnyPlan]) -> Fitted[AnyPlan]:
        touched = self.measures.touched
        few = touched is not None and len(touched) <= _MOST_INTEGRATED
        return replace(fitted, plan=fitted.plan.integrating(np.asarray(touched).tolist())) if few else fitted

    def has_moved(self, made_for: list[float]) -> bool:
        """Whether the targets are far from these losses, for which a plan was made."""
        here = [target.loss for target in self.empirical.targets if target.binding]
        return len(here) == len(made_for) and not np.allclose(here, made_for, rtol=_STALE_MOVE, atol=0)

    def _serves(self, plan: AnyPlan, made_for: list[float], own: AnyPlan) -> bool:
        return not self.has_moved(made_for) and not self._is_slower(plan, own)

    def _stream(self, fitted: Fitted[AnyPlan]) -> StreamFit:
        weights = self._weights(fitted.plan)
        return StreamFit(
            method=fitted.method,
            reason=fitted.reason,
            parameters=fitted.parameters or {},
            warnings=list(fitted.warnings),
            plan=fitted.plan,
            bin_edges=place_bin_edges(self.empirical, self.measures.thresholds, self.model.loss_range).tolist(),
            coverage=[target_coverage(target, weights) for target in self.empirical.targets if target.binding],
        )


class FactorPlanner(SamplerPlanner):
    """For the samplers of a model with normal factors, all of which start from a pilot."""

    model: FactorLossModel

    @cached_property
    def pilot(self) -> Pilot:
        return run_pilot(self.model, self.measures, self.effort.has_time_for)

    @cached_property
    def empirical(self) -> EmpiricalLaw:
        return self.pilot.empirical

    def sampler(self, plan: AnyPlan) -> FactorSampler:
        return FACTOR_SAMPLERS[plan.kind](self.model, plan)

    def _fitted(self, method: Method) -> Fitted[AnyPlan]:
        return SCHEMES[method.name](self.model, self.pilot, method)

    def _weights(self, plan: AnyPlan) -> Floats:
        return self.sampler(plan).weights_at(self.pilot)

    def _is_slower(self, plan: AnyPlan, own: AnyPlan) -> bool:
        return self.sampler(plan).effort(self.pilot) > _STALE_EFFORT * self.sampler(own).effort(self.pilot)


class PoissonPlanner(SamplerPlanner):
    """For the samplers of CreditRisk+, which need no pilot: the exact law stands in for one."""

    model: CreditRiskPlusModel

    @cached_property
    def empirical(self) -> EmpiricalLaw:
        model, measures = self.model, self.measures
        if measures.shortfall:
            outline = ExactLaw(model, 1.0, None).shortfall_outline(measures.shortfall)
        else:
            outline = locate(model.law, 1 - max(measures.confidence))
            farthest = min(max(measures.thresholds, default=0), model.loss_range[1])
            outline = Outline(model.law, farthest) if farthest > outline.target else outline
        lattice = Lattice(outline, max(outline.unit_for(np.inf), outline.length / _LATTICE_POINTS))
        loss = np.append(lattice.loss, lattice.beyond_moment / (lattice.beyond or 1))
        weight = np.append(lattice.mass, lattice.beyond)
        return find_targets(loss[weight > 0], weight[weight > 0], measures, model.law.mean, np.inf, is_law=True)

    def _fitted(self, method: Method) -> Fitted[AnyPlan]:
        return fit_poisson(self.model, self.empirical, method)

    def _weights(self, plan: Any) -> Floats:
        return PoissonSampler(self.model, plan).weights(self.empirical.loss)


class AnalyticPlanner(Planner):
    def __init__(self, model: LossModel, measures: Measures, effort: Effort) -> None:
        reason = "CreditRisk+ has an exact law, so nothing need be sampled."
        self._fit = StreamFit(method="analytic", reason=reason, plan=AnalyticPlan())

    def fit(self, method: Method) -> StreamFit:
        return self._fit

    def adopt(self, stored: StreamFit, method: Method, same_levels: bool) -> StreamFit:
        return self._fit

    def follow(self, changed: StreamFit, method: Method) -> StreamFit:
        return self._fit
