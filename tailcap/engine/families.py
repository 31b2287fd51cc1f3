"""The tables that tie each type of model to its methods, and each kind of plan to its estimator."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from tailcap.inputs.terms import Terms
from tailcap.measures.exact_law import ExactEstimator, ExactLaw
from tailcap.measures.law import Estimator
from tailcap.models.base import LossModel
from tailcap.models.copula.model import CopulaModel
from tailcap.models.creditrisk_plus.model import CreditRiskPlusModel
from tailcap.models.migration.model import MigrationModel
from tailcap.sampling.estimands import Measures
from tailcap.sampling.planners import FACTOR_SAMPLERS, AnalyticPlanner, Effort, FactorPlanner, Planner, PoissonPlanner
from tailcap.sampling.sampled_law import SamplingEstimator
from tailcap.sampling.sampler import Sampler
from tailcap.sampling.schemes.exponential import exponential_shortfall
from tailcap.sampling.schemes.poisson import PoissonSampler, exact_exponential_shortfall
from tailcap.schema.fit import StreamFit
from tailcap.schema.request import ExponentialShortfall, Method, Request
from tailcap.schema.result import Estimate
from tailcap.transform.law import TransformEstimator
from tailcap.transform.planner import AutoPlanner, TransformPlanner

NewPlanner = Callable[[Any, Measures, Effort], Planner]
NewEstimator = Callable[[Any, StreamFit, Request, int], Estimator]  # the last is the count of threads


class Family(NamedTuple):
    """How one type of model is calculated."""

    model: Callable[[Terms], LossModel]
    planners: Mapping[str, NewPlanner]  # by method
    sampler_planner: NewPlanner  # for every other method
    exponential_shortfall: Callable[[Any, ExponentialShortfall, Request, Estimate], tuple[Estimate, dict[str, float]]]

    def planner(self, method: Method) -> NewPlanner:
        return self.planners.get(method.name, self.sampler_planner)


_COPULA = Family(
    CopulaModel, {"auto": AutoPlanner, "transform": TransformPlanner}, FactorPlanner, exponential_shortfall
)
_ANALYTIC = dict.fromkeys(("auto", "analytic"), AnalyticPlanner)
FAMILIES = {
    "gaussian": _COPULA,
    "student_t": _COPULA,
    "migration": _COPULA._replace(model=MigrationModel),
    "creditrisk_plus": Family(CreditRiskPlusModel, _ANALYTIC, PoissonPlanner, exact_exponential_shortfall),
}


def _sampling(sampler: Callable[[Any, Any], Sampler]) -> NewEstimator:
    return lambda model, fit, request, threads: SamplingEstimator(model, sampler(model, fit.plan), fit, request)


def _analytic(model: CreditRiskPlusModel, fit: StreamFit, request: Request, threads: int) -> Estimator:
    return ExactEstimator(ExactLaw(model, request.precision, model.loss_unit))


ESTIMATORS: dict[str, NewEstimator] = {
    **{kind: _sampling(sampler) for kind, sampler in FACTOR_SAMPLERS.items()},
    "poisson": _sampling(PoissonSampler),
    "analytic": _analytic,
    "transform": TransformEstimator,
}
