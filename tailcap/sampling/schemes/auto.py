"""`auto`: lines or the fitted mixture, whichever reaches a precision sooner by pilot variance and modelled cost.

The paper's shifts and twists are special cases of the mixture, whose shares are optimised, so they need no trial.
"""

from dataclasses import replace

import numpy as np

from tailcap.models.base import FactorLossModel
from tailcap.models.copula.model import CopulaModel
from tailcap.sampling.defensive_mixture import ShiftPlan
from tailcap.sampling.pilot.stages import Survey
from tailcap.sampling.sampler import FactorSampler, Fitted
from tailcap.sampling.schemes.line import LinePlan, fit_line
from tailcap.sampling.schemes.mixture import fit_mixture
from tailcap.schema.request import Method

# A line's relative second moment is near 1 where lines suit. Far above that, a few rare lines carry the estimate,
# and a short pilot of lines would not show it.
_UNEVEN_LINES = 4.0
# The mixture's effort is predicted on the pilot that it was optimised on, which flatters it.
_LINE_PREFERENCE = 1.5
_WILD = 1e-4  # of ES


def fit_auto(model: FactorLossModel, survey: Survey, method: Method) -> Fitted:
    mixture = fit_mixture(model, survey, method)
    assert isinstance(mixture.plan, ShiftPlan)
    regions = survey.regions
    twisted = "with twisted defaults" if mixture.plan.targets else "untwisted"
    described = f"a mixture over {regions} loss region{'s' * (regions > 1)}, {twisted}"
    if not isinstance(model, CopulaModel):
        return replace(mixture, reason=f"Lines do not apply to this model, so the scheme is {described}.")

    line = fit_line(model, survey, method)
    assert isinstance(line.plan, LinePlan)
    sampler = line.plan.sampler(model)
    weights = sampler.weights_at(survey)
    limits = [(need, _UNEVEN_LINES * (10 if need is survey.outlook.spread else 1)) for need in survey.outlook.needs]
    if any(need.second_moment(weights) > limit for need, limit in limits) or _has_wild_card(sampler, survey):
        reason = (
            f"Much of the tail comes from single names or from away from any one line, so the scheme is {described}."
        )
        return replace(mixture, reason=reason)
    ratio = mixture.plan.sampler(model).effort(survey) / sampler.effort(survey)
    if ratio * _LINE_PREFERENCE < 1:
        return replace(mixture, reason=f"By the pilots {described}, is {1 / ratio:.2g} times as fast as lines.")
    speed = f"{ratio:.3g} times as fast as" if ratio > 1.2 else "about as fast as"
    return replace(line, reason=f"The tail lies along one direction, and by the pilots lines are {speed} a mixture.")


def _has_wild_card(sampler: FactorSampler, survey: Survey) -> bool:
    """Whether a rare event that lines only sample could alone pass VaR and move ES, unseen by the pilot."""
    rare, peaks = survey.rare, [peak for peak in survey.outlook.peaks if peak.binding]
    sampled = np.array([other >= 0 or one not in sampler.exact_in for one, other in rare.obligors], bool)
    return any(
        (
            sampled
            & (rare.stakes > abs(peak.loss))
            & (rare.stakes * rare.chances > _WILD * abs(peak.loss) * peak.chance)
        ).any()
        for peak in peaks
    )
