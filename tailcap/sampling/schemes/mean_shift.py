"""Glasserman and Li's schemes (2005), as Dunkel and Weber (2007) state them. The equation numbers are the latter's.

`mean_shift` draws y from N(μ, I), `twisting` twists the defaults given y (22), and `two_step` does both. A scenario's
estimate (24) is

    g(L) · exp(−θ(y)·L + ψ(θ(y), y)) · exp(−μ·y + |μ|²/2),

where ψ is the conditional cumulant generating function (20) and θ(y) twists the mean loss to the target x (21). μ is
the tail-bound optimum (30): the y that maximises ψ(θ(y), y) − θ(y)·x − |y|²/2. El Harrak (2017) has the same two steps
in chapters 3 and 4, and Grundke (2006) extends them to migration in section 4.1.

We depart from them in four ways. A defensive share of the scenarios comes from the model's own law, and several levels
share one run, so the weight is that of a mixture (`defensive_mixture`). θ is solved on buckets, and capped for large
names (`kernels.twist`). The t copula's shock is shifted too.
"""

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.names import look_up_names
from tailcap.kernels.twist import PER_TARGET
from tailcap.models.base import FactorLossModel
from tailcap.sampling.defensive_mixture import DEFENSIVE_SHARE, ShiftSampler, defended
from tailcap.sampling.pilot.regions import most_likely_point, principal_directions
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import Fitted
from tailcap.schema.base import Notice
from tailcap.schema.plans import Normal, ShiftPlan
from tailcap.schema.request import Method

_MOST_TARGETS = 4  # levels with a shift and a twist of their own, each of which costs time in every scenario
_MISSED_SHARE = 0.02  # of the tail: with more left to the defensive scenarios, the fit warns
_SEARCHED_REGIONS = 6  # the heaviest, from which the optimum is sought: each takes a climb


def fit_mean_shift(model: FactorLossModel, pilot: Pilot, method: Method) -> Fitted[ShiftPlan]:
    means = _means(pilot, method, _free_axes(pilot.model, method.components))
    return shifted("mean_shift", model, pilot, defended([Normal.at(mean) for mean in means]))


def fit_two_step(model: FactorLossModel, pilot: Pilot, method: Method) -> Fitted[ShiftPlan]:
    means = _means(pilot, method, _free_axes(pilot.model, method.components))
    plan = defended([Normal.at(mean) for mean in means], [twist for _, twist in chosen_twists(pilot, method)])
    return shifted("two_step", model, pilot, plan)


def fit_twisting(model: FactorLossModel, pilot: Pilot, method: Method) -> Fitted[ShiftPlan]:
    """The factors keep their law. Only the t copula's shock is shifted."""
    means = _means(pilot, method, model.shock_axes)
    twists = [twist for _, twist in chosen_twists(pilot, method)]
    plan = defended([Normal.at(mean) for mean in means], twists)
    return Fitted("twisting", plan, parameters={"target": [loss for loss, _ in twists]})


def chosen_twists(pilot: Pilot, method: Method) -> list[tuple[int, tuple[float, float]]]:
    """(target, (loss, reach)) for the caller's target, or else for each level, or for a few spread among many."""
    empirical = pilot.empirical
    losses = np.array([target.loss for target in empirical.targets])
    median = empirical.quantile(0.5)
    least_reach = max((reach for _, reach in pilot.twists[:1]), default=1.0)

    def twist(loss: float) -> tuple[float, float]:
        # A VaR no higher than the median leaves no target but the rare losses beyond it.
        return (loss, loss - median) if loss - median > 1e-6 * least_reach else (median + least_reach, least_reach)

    if method.target is not None:
        return [(int(np.abs(losses - method.target).argmin()), (method.target, twist(method.target)[1]))]
    spread = np.unique(np.linspace(0, len(losses) - 1, _MOST_TARGETS).round().astype(int))
    return [(int(target), twist(float(losses[target]))) for target in np.argsort(losses, kind="stable")[spread]]


def tail_bound_optimum(pilot: Pilot, target: int, twist: tuple[float, float], free: Floats, fixed: Floats) -> Floats:
    """The best mean that differs from `fixed` only along the orthonormal rows of `free`."""

    def bound(y: Floats) -> Floats:
        log_bound: Floats = pilot.model.summary_at(y, np.array([twist]))[PER_TARGET + 1]
        return log_bound

    regions = pilot.clusters[target][0][:_SEARCHED_REGIONS]
    found = [most_likely_point(bound, fixed + free.T @ (free @ centre), free) for centre in regions]
    return max(found, key=lambda point: point[1])[0]


def _means(pilot: Pilot, method: Method, free: Floats) -> list[Floats]:
    model, fixed = pilot.model, np.zeros(pilot.model.dimensions)
    if method.mu is not None:
        factors = model.terms.factors
        named = np.nan_to_num(look_up_names(factors.names, method.mu))
        fixed[: model.factor_count] = np.linalg.pinv(factors.space.root.T, rcond=1e-6) @ named
        free = model.shock_axes
    return [tail_bound_optimum(pilot, target, twist, free, fixed) for target, twist in chosen_twists(pilot, method)]


def _free_axes(model: FactorLossModel, components: int | None) -> Floats:
    """The leading principal components of the factors' correlation, with ties settled by the book; and the shock."""
    everything, size = np.eye(model.dimensions), model.factor_count
    if components is None:
        return everything
    root, by_exposure = model.terms.factors.space.root, principal_directions(model)[:, :size]
    tie_breaker = by_exposure.T @ (by_exposure * np.linspace(1e-6, 0, len(by_exposure))[:, None])
    leading = np.linalg.eigh(root @ root.T + tie_breaker)[1].T[::-1][:components]
    return np.vstack([leading @ everything[:size], everything[size:]])


def shifted(name: str, model: FactorLossModel, pilot: Pilot, plan: ShiftPlan, *warnings: Notice) -> Fitted[ShiftPlan]:
    """Describe a plan with one shift a level, and warn if part of the tail is left to its defensive scenarios."""
    root = model.terms.factors.space.root
    means = [np.array(law.mean[: model.factor_count]) @ root for law in plan.laws[1:]]
    parameters = {
        "mu": [dict(zip(model.terms.factors.names, mean.tolist(), strict=True)) for mean in means],
        "target": [loss for loss, _ in plan.targets],
    }
    neglected = ShiftSampler(model, plan).weights(pilot.y) > 0.5 / DEFENSIVE_SHARE
    missed = max(float(target.estimands[0].share @ neglected) for target in pilot.empirical.targets)
    if missed > _MISSED_SHARE:
        detail = (
            f"About {missed:.0%} of the tail lies in a loss region that {name} shifts away from. Only the defensive "
            "scenarios reach it, so the run converges slowly and a short one is too low. Use auto or mixture."
        )
        warnings = (*warnings, Notice(code="missed_region", detail=detail))
    return Fitted(name, plan, parameters=parameters, warnings=warnings)
