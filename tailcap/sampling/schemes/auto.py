"""`auto`: lines or the fitted mixture, whichever reaches a precision sooner by pilot variance and modelled cost.

The papers' shifts and twists are special cases of the mixture, whose shares are optimised, so they need no trial.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from tailcap.models.base import FactorLossModel
from tailcap.models.copula.model import CopulaModel
from tailcap.sampling.defensive_mixture import ShiftSampler
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import FactorSampler, Fitted
from tailcap.sampling.schemes.line import LineSampler, fit_line
from tailcap.sampling.schemes.mixture import fit_mixture
from tailcap.schema.methods import methods_for
from tailcap.schema.plans import LinePlan, ShiftPlan
from tailcap.schema.request import Method

# A line's relative second moment is near 1 where lines suit. Far above that, a few rare lines carry the estimate,
# and a short pilot of lines would not show it.
_UNEVEN_LINES = 4.0
# The mixture's effort is predicted on the pilot that it was optimised on, which flatters it.
_LINE_PREFERENCE = 1.5
_NEGLIGIBLE_EVENT = 1e-4  # of ES: a rare event that moves it by less may go unsampled
_DEVIATION_LENIENCE = 10  # on `_UNEVEN_LINES`, for the deviation, which has no precision to meet
_CLEARLY_FASTER = 1.2  # only for the wording of the reason


def fit_auto(model: FactorLossModel, pilot: Pilot, method: Method) -> Fitted[ShiftPlan | LinePlan]:
    mixture = fit_mixture(model, pilot, method)
    regions = pilot.regions
    twisted = "with twisted defaults" if mixture.plan.targets else "untwisted"
    described = f"a mixture over {regions} loss region{'s' * (regions > 1)}, {twisted}"
    if "line" not in methods_for(model.terms.model):
        return replace(mixture, reason=f"Lines do not apply to this model, so the scheme is {described}.")

    copula = cast(CopulaModel, model)
    line = fit_line(copula, pilot, method)
    sampler = LineSampler(copula, line.plan)
    weights = sampler.weights_at(pilot)
    limits = [
        (estimand, _UNEVEN_LINES * (_DEVIATION_LENIENCE if estimand is pilot.empirical.spread else 1))
        for estimand in pilot.empirical.estimands
    ]
    uneven = any(estimand.second_moment(weights) > limit for estimand, limit in limits)
    if uneven or _has_unsampled_event(sampler, pilot):
        reason = (
            f"Much of the tail comes from single names or from away from any one line, so the scheme is {described}."
        )
        return replace(mixture, reason=reason)
    ratio = ShiftSampler(model, mixture.plan).effort(pilot) / sampler.effort(pilot)
    if ratio * _LINE_PREFERENCE < 1:
        return replace(mixture, reason=f"By the pilots {described}, is {1 / ratio:.2g} times as fast as lines.")
    speed = f"{ratio:.3g} times as fast as" if ratio > _CLEARLY_FASTER else "about as fast as"
    return replace(line, reason=f"The tail lies along one direction, and by the pilots lines are {speed} a mixture.")


def _has_unsampled_event(sampler: FactorSampler, pilot: Pilot) -> bool:
    """Whether a rare event that lines only sample could alone pass VaR and move ES, unseen by the pilot."""
    rare, targets = pilot.rare, [target for target in pilot.empirical.targets if target.binding]
    sampled = np.array([other >= 0 or one not in sampler.exact_in for one, other in rare.obligors], bool)
    return any(
        (
            sampled
            & (rare.stakes > abs(target.loss))
            & (rare.stakes * rare.chances > _NEGLIGIBLE_EVENT * abs(target.loss) * target.chance)
        ).any()
        for target in targets
    )
