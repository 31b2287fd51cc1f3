"""The fitted mixture: a normal law for every loss region and level, twisted where that pays, with a defensive part.

The estimator is that of `defensive_mixture`. The shares s minimise, on the pilot,

    Σ over estimands of sensitivity² · E_P[(g / E[g])² / Σⱼ sⱼ · dQⱼ/dP],

which is the figures' summed relative variance but for a constant. It is convex in s, since 1/x is. At its minimum the
slopes in all the free shares in use are equal, so each round multiplies a share by the root of its slope's size.
The parts are the shifts and twists of `mean_shift` and the forced defaults of `rare_events`. Mixing them is ours.
"""

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.models.base import FactorLossModel
from tailcap.sampling.defensive_mixture import ShiftSampler
from tailcap.sampling.normals import Normals
from tailcap.sampling.pilot.clusters import main_axes, narrowed, widened
from tailcap.sampling.pilot.stages import nearest_laws
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import Fitted
from tailcap.sampling.schemes.mean_shift import fit_two_step
from tailcap.schema.plans import Normal, ShiftPlan
from tailcap.schema.request import Method

_DEFENSIVE_SHARE = 0.03  # from the model's own law, so that no weight exceeds 34
# Spread over the clusters as the pilot weighed them, in case the optimum overfits it. Several regions get it twice.
_EVEN_SHARE = 0.1
_FORCED_SHARE = 0.05  # kept for all rare events together, whatever the pilot says: a guard against scenarios wasted
_ALWAYS_FORCED = 0.002  # commoner defaults are forced only if the pilot shows that it pays
_LEAST_SHARE = 1e-3  # a part with less is dropped, as every part costs time in every scenario
_WIDENED_SHARE = 0.75  # of a cluster's even share, where there are several regions: the ridges against the centres
# A cluster also gets a narrow law if its deviation is below the first and its weight above the second.
_NARROW_DEVIATION, _NARROW_WEIGHT = 0.85, 0.05
_NARROW_MARGIN = 1.1  # on that deviation, since too narrow a law costs more than too wide a one
_ROUNDS = 25  # of the shares' iteration: nearness to the optimum against the time of a fit


def fit_mixture(model: FactorLossModel, pilot: Pilot, method: Method) -> Fitted[ShiftPlan]:
    laws, prior = _candidates(pilot)
    every, rarest = np.arange(len(pilot.rare.chances)), np.flatnonzero(pilot.rare.chances < _ALWAYS_FORCED)
    if method.target is not None:
        at_target = fit_two_step(model, pilot, method).plan
        return Fitted("mixture", _joined(_optimised(pilot, laws, prior, len(pilot.twists), every), at_target))
    plans = [
        _optimised(pilot, laws, prior, twists, events)
        for twists in sorted({0, len(pilot.twists)})
        for events in ([rarest, every] if len(rarest) < len(every) else [every])
    ]
    plan = min(plans, key=lambda plan: ShiftSampler(model, plan).effort(pilot))
    counts = {"laws": len(plan.laws), "twists": len(plan.targets), "forced_defaults": len(plan.forced)}
    return Fitted("mixture", plan, parameters=counts)


def _candidates(pilot: Pilot) -> tuple[list[Normal], Floats]:
    """The model's own law first; then each cluster, wide and narrow; then the pilot's starting points."""
    laws, prior = [Normal.at(pilot.starts[0])], [0.0]
    for means, weights, deviations in pilot.clusters:
        between = main_axes(means, weights) if pilot.regions > 1 else None
        for mean, weight, deviation in zip(means, weights, deviations, strict=True):
            laws.append(Normal.at(mean))
            prior.append(weight * (1 if between is None else 1 - _WIDENED_SHARE))
            if between is not None:
                laws.append(widened(mean, between))
                prior.append(weight * _WIDENED_SHARE)
            if deviation < _NARROW_DEVIATION and weight > _NARROW_WEIGHT and mean.any():
                laws.append(narrowed(mean, _NARROW_MARGIN * deviation))
                prior.append(0.0)
    laws += [Normal.at(start) for start in pilot.starts[1:]]
    return laws, np.pad(prior, (0, len(laws) - len(prior))) / (sum(prior) or 1)


def _optimised(pilot: Pilot, laws: list[Normal], prior: Floats, twists: int, events: Ints) -> ShiftPlan:
    """The shares that minimise the figures' summed relative variances. That is convex in them."""
    importance = np.zeros(pilot.y.shape[1])
    for estimand in pilot.empirical.estimands:
        importance += estimand.sensitivity**2 * estimand.share * estimand.value
    by_law = Normals(laws).ratios(pilot.y)
    by_way = np.vstack([pilot.ways[: 1 + twists], pilot.ways[1 + len(pilot.twists) + events]])
    # Every rare event keeps a share: it costs little, and guards against what the pilot cannot see.
    guards = nearest_laws(laws, pilot.rare)[:, events] * min(_FORCED_SHARE / max(len(events), 1), _DEFENSIVE_SHARE / 3)
    fixed = np.hstack(
        [np.outer(_EVEN_SHARE * min(pilot.regions, 2) * prior, np.full(1 + twists, 1 / (1 + twists))), guards]
    )
    fixed[0, 0] += _DEFENSIVE_SHARE
    free = np.ones(fixed.shape)
    free[:, 1 + twists :] = ((guards > 0) * len(laws) + 1) / (2 * max(len(events), 1))
    for _ in range(_ROUNDS):
        free *= (1 - fixed.sum()) / free.sum()
        density = (((fixed + free).T @ by_law) * by_way).sum(axis=0)
        pull = by_law @ (by_way * (importance / density / density)).T + 1e-300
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
        targets=[twist for twist, use in zip(pilot.twists[:twists], used[1:], strict=False) if use],
        forced=[pilot.rare.obligors[event] for event in events],
        shares=shares[kept][:, used].tolist(),
        leading=np.linalg.svd(weighted[kept], full_matrices=False)[2].tolist(),
    )


def _joined(fitted: ShiftPlan, at_target: ShiftPlan) -> ShiftPlan:
    """Half the scenarios by the fitted mixture, and half at the caller's target."""
    ours, theirs = np.array(fitted.shares), np.array(at_target.shares)
    above = np.insert(ours, [1] * len(at_target.targets), 0.0, axis=1)
    below = np.pad(theirs, ((0, 0), (0, ours.shape[1] - 1)))
    both = {"laws": fitted.laws + at_target.laws, "targets": at_target.targets + fitted.targets}
    return fitted.model_copy(update=both | {"shares": np.vstack([above, below]).tolist()})
