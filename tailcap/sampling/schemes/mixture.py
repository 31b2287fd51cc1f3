"""The fitted mixture: a normal law for every loss region and level, twisted where that pays, with a defensive part."""

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.models.base import FactorLossModel
from tailcap.sampling.defensive_mixture import ShiftPlan
from tailcap.sampling.normals import Normal, Normals
from tailcap.sampling.pilot.clusters import main_axes, narrowed, widened
from tailcap.sampling.pilot.stages import Survey, homes
from tailcap.sampling.sampler import Fitted
from tailcap.sampling.schemes.mean_shift import fit_two_step
from tailcap.schema.request import Method

_DEFENSIVE_SHARE = 0.03
# Spread over the clusters as the pilot weighed them, in case the optimum overfits it. Several regions get it twice.
_EVEN_SHARE = 0.1
_FORCED_SHARE = 0.05
_ALWAYS_FORCED = 0.002  # commoner defaults are forced only if the pilot shows that it pays
_LEAST_SHARE = 1e-3


def fit_mixture(model: FactorLossModel, survey: Survey, method: Method) -> Fitted:
    laws, prior = _candidates(survey)
    every, rarest = np.arange(len(survey.rare.chances)), np.flatnonzero(survey.rare.chances < _ALWAYS_FORCED)
    if method.target is not None:
        aimed = fit_two_step(model, survey, method).plan
        assert isinstance(aimed, ShiftPlan)
        return Fitted("mixture", _joined(_optimised(survey, laws, prior, len(survey.targets), every), aimed))
    plans = [
        _optimised(survey, laws, prior, twists, events)
        for twists in sorted({0, len(survey.targets)})
        for events in ([rarest, every] if len(rarest) < len(every) else [every])
    ]
    plan = min(plans, key=lambda plan: plan.sampler(model).effort(survey))
    counts = {"laws": len(plan.laws), "twists": len(plan.targets), "forced_defaults": len(plan.forced)}
    return Fitted("mixture", plan, parameters=counts)


def _candidates(survey: Survey) -> tuple[list[Normal], Floats]:
    """The model's own law first; then each cluster, wide and narrow; then the scouts."""
    laws, prior = [Normal.at(survey.scouts[0])], [0.0]
    for means, weights, deviations in survey.clusters:
        between = main_axes(means, weights) if survey.regions > 1 else None
        for mean, weight, deviation in zip(means, weights, deviations, strict=True):
            laws.append(Normal.at(mean))
            prior.append(weight * (1 if between is None else 0.25))
            if between is not None:
                laws.append(widened(mean, between))
                prior.append(weight * 0.75)
            if deviation < 0.85 and weight > 0.05 and mean.any():
                laws.append(narrowed(mean, 1.1 * deviation))
                prior.append(0.0)
    laws += [Normal.at(scout) for scout in survey.scouts[1:]]
    return laws, np.pad(prior, (0, len(laws) - len(prior))) / (sum(prior) or 1)


def _optimised(survey: Survey, laws: list[Normal], prior: Floats, twists: int, events: Ints) -> ShiftPlan:
    """The shares that minimise the figures' summed relative variances. That is convex in them."""
    stake = np.zeros(survey.y.shape[1])
    for need in survey.outlook.needs:
        stake += need.sensitivity**2 * need.share * need.value
    by_law = Normals(laws).ratios(survey.y)
    by_way = np.vstack([survey.ways[: 1 + twists], survey.ways[1 + len(survey.targets) + events]])
    # Every rare event keeps a share: it costs little, and guards against what the pilot cannot see.
    guards = homes(laws, survey.rare)[:, events] * min(_FORCED_SHARE / max(len(events), 1), _DEFENSIVE_SHARE / 3)
    fixed = np.hstack(
        [np.outer(_EVEN_SHARE * min(survey.regions, 2) * prior, np.full(1 + twists, 1 / (1 + twists))), guards]
    )
    fixed[0, 0] += _DEFENSIVE_SHARE
    free = np.ones(fixed.shape)
    free[:, 1 + twists :] = ((guards > 0) * len(laws) + 1) / (2 * max(len(events), 1))
    for _ in range(25):
        free *= (1 - fixed.sum()) / free.sum()
        density = (((fixed + free).T @ by_law) * by_way).sum(axis=0)
        pull = by_law @ (by_way * (stake / density / density)).T + 1e-300
        free *= np.sqrt(pull / pull.max())
    free *= (1 - fixed.sum()) / free.sum()
    shares = fixed + free
    kept = (free.sum(axis=1) >= _LEAST_SHARE) | fixed.any(axis=1)
    used = np.ones(len(by_way), bool)
    used[1 : 1 + twists] = free.sum(axis=0)[1 : 1 + twists] >= 2 * _LEAST_SHARE
    means = np.array([law.mean for law in laws])
    weighted = means * np.sqrt(shares.sum(axis=1, keepdims=True))
    return ShiftPlan(
        laws=[law for law, keep in zip(laws, kept, strict=True) if keep],
        targets=[target for target, use in zip(survey.targets[:twists], used[1:], strict=False) if use],
        forced=[survey.rare.obligors[event] for event in events],
        shares=shares[kept][:, used].tolist(),
        leading=np.linalg.svd(weighted[kept], full_matrices=False)[2].tolist(),
    )


def _joined(fitted: ShiftPlan, aimed: ShiftPlan) -> ShiftPlan:
    """Half the scenarios by the fitted mixture, and half at the caller's target."""
    ours, theirs = np.array(fitted.shares), np.array(aimed.shares)
    above = np.insert(ours, [1] * len(aimed.targets), 0.0, axis=1)
    below = np.pad(theirs, ((0, 0), (0, ours.shape[1] - 1)))
    both = {"laws": fitted.laws + aimed.laws, "targets": aimed.targets + fitted.targets}
    return fitted.model_copy(update=both | {"shares": np.vstack([above, below]).tolist()})
