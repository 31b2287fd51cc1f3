"""Dunkel and Weber's scheme (2007) for CreditRisk+: one twist of the Poisson counts and the gamma factors together.

The counts are twisted by θ (47) and each factor by the τ of their (52). A scenario's estimate is then
g(L) · exp(ψ(θ) − θL), by (53), where ψ′(θ) is the target (54). With θ = 0 it is plain Monte Carlo.

We mix a θ for each target with a defensive share of θ = 0 (`defensive_mixture`), and cap θ so that float32 holds it.
"""

import numpy as np

from tailcap.arrays import Floats
from tailcap.kernels.copula import Draw
from tailcap.measures.shortfall import exponential_capital
from tailcap.models.creditrisk_plus.model import CreditRiskPlusModel
from tailcap.sampling.defensive_mixture import DEFENSIVE_SHARE
from tailcap.sampling.estimands import EmpiricalLaw, twist_targets
from tailcap.sampling.normals import bounded_exp, choose, standard_normals
from tailcap.sampling.sampler import DRAWING_COST, Fitted, Sampler, Scenarios
from tailcap.schema.plans import PoissonPlan
from tailcap.schema.request import ExponentialShortfall, Method, Request
from tailcap.schema.result import Estimate

_LARGEST_EXPONENT = 80.0  # of θ · amount, which the kernel raises e to in float32
_CHOOSING_SEED = 2**59  # the gamma factors take the job's own factor stream


class PoissonSampler(Sampler):
    def __init__(self, model: CreditRiskPlusModel, plan: PoissonPlan) -> None:
        self._model, law, size = model, model.law, len(plan.targets)
        self.cost = model.cost() + 2 * DRAWING_COST
        steepest = _LARGEST_EXPONENT / (law.amount.max() or 1)
        self.thetas = np.minimum([0.0, *map(law.saddle_point, plan.targets)], steepest)
        self._shares = np.array([DEFENSIVE_SHARE, *[(1 - DEFENSIVE_SHARE) / size] * size] if size else [1.0])
        self._cumulants = np.array([law.cumulant(theta) for theta in self.thetas])
        self._factor_scales = np.column_stack([1 / (1 - law.variance * law.growth(theta)) for theta in self.thetas])

    def weights(self, loss: Floats) -> Floats:
        weights: Floats = 1 / (self._shares @ bounded_exp(np.outer(self.thetas, loss) - self._cumulants[:, None]))
        return weights

    def scenarios(self, seed: int, blocks: range) -> Scenarios:
        twist = choose(self._shares, standard_normals(_CHOOSING_SEED + seed, blocks, 1, quasi=False)[0])
        systematic = self._model.systematic(seed, blocks, self.thetas[twist], self._factor_scales[:, twist])
        draw = Draw(seed, blocks.start, systematic)
        loss = self._model.losses(draw)
        return Scenarios(draw, loss, self.weights(loss))


def fit_poisson(model: CreditRiskPlusModel, empirical: EmpiricalLaw, method: Method) -> Fitted[PoissonPlan]:
    if method.name == "plain":
        return Fitted("plain", PoissonPlan(targets=[]))
    fitted = [loss for loss, _ in twist_targets(empirical, np.inf)]
    plan = PoissonPlan(targets=fitted if method.target is None else [method.target])
    return Fitted(
        "two_step", plan, parameters={"target": plan.targets, "theta": PoissonSampler(model, plan).thetas[1:].tolist()}
    )


def exact_exponential_shortfall(
    model: CreditRiskPlusModel, asked: ExponentialShortfall, request: Request, deviation: Estimate
) -> tuple[Estimate, dict[str, float]]:
    return Estimate.exact(exponential_capital(model.law.cumulant(asked.beta / asked.unit), asked)), {}
