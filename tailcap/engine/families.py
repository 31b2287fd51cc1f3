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
from tailcap.sampling.planners import FACTOR_SAMPLERS, AnalyticPlanner, FactorPlanner, Planner, PoissonPlanner
from tailcap.sampling.sampled_law import SamplingEstimator
from tailcap.sampling.sampler import Sampler
from tailcap.sampling.schemes.exponential import exponential_shortfall
from tailcap.sampling.schemes.poisson import PoissonSampler, exact_exponential_shortfall
from tailcap.schema.fit import StreamFit
from tailcap.schema.request import ExponentialShortfall, Request
from tailcap.schema.result import Estimate

NewPlanner = Callable[[Any, Measures], Planner]
NewEstimator = Callable[[Any, StreamFit, Request], Estimator]


class Family(NamedTuple):
    """How one type of model is calculated."""

    model: Callable[[Terms], LossModel]
    planners: Mapping[str, NewPlanner]  # by method
    sampler_planner: NewPlanner  # for every other method
    exponential_shortfall: Callable[[Any, ExponentialShortfall, Request, Estimate], Estimate]


_COPULA = Family(CopulaModel, {}, FactorPlanner, exponential_shortfall)
_ANALYTIC = dict.fromkeys(("auto", "analytic"), AnalyticPlanner)
FAMILIES = {
    "gaussian": _COPULA,
    "student_t": _COPULA,
    "migration": _COPULA._replace(model=MigrationModel),
    "creditrisk_plus": Family(CreditRiskPlusModel, _ANALYTIC, PoissonPlanner, exact_exponential_shortfall),
}


def _sampling(sampler: Callable[[Any, Any], Sampler]) -> NewEstimator:
    return lambda model, fit, request: SamplingEstimator(model, sampler(model, fit.plan), fit, request)


def _analytic(model: CreditRiskPlusModel, fit: StreamFit, request: Request) -> Estimator:
    return ExactEstimator(ExactLaw(model, request.precision, model.loss_unit))


ESTIMATORS: dict[str, NewEstimator] = {
    **{kind: _sampling(sampler) for kind, sampler in FACTOR_SAMPLERS.items()},
    "poisson": _sampling(PoissonSampler),
    "analytic": _analytic,
}
