"""log E[e^(βL) | y] in closed form, from which exponential shortfall risk follows.

This is done in logarithms and float64, since βL may run to millions.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, gammaln, hyp1f1, log_ndtr, logsumexp, ndtr

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.inputs.classes import classes_of
from tailcap.models.base import FactorLossModel
from tailcap.models.copula.model import CopulaModel
from tailcap.models.migration.model import MigrationModel

LogMoment = Callable[[Floats, np.random.Generator], Floats]

_CELLS_AT_ONCE = 2_000_000
_LARGEST_RATE_MOVE = 14.0  # deviations; further out the series for bond prices runs away


def conditional_log_moment(model: FactorLossModel, beta: float) -> LogMoment:
    """A function of points y. With guarantors it is the log of an unbiased estimate, and uses the generator."""
    if isinstance(model, MigrationModel):
        at_once, width = _migration(model, beta), len(model.slot) * model.states
    else:
        assert isinstance(model, CopulaModel)
        at_once, width = _copula(model, beta), len(model.leader)

    def in_parts(y: Floats, random: np.random.Generator) -> Floats:
        parts = np.array_split(y, min(y.shape[1], 1 + y.shape[1] * width // _CELLS_AT_ONCE), axis=1)
        return np.concatenate([at_once(part, random) for part in parts])

    return in_parts


def log_severity_moment(s: Floats, mean: Floats, sd: Floats) -> Floats:
    """log E[e^(s · LGD)] for a Beta LGD, or a fixed one where `sd` is 0."""
    s, mean, sd = np.broadcast_arrays(s, mean, sd)
    result, random = s * mean, sd > 0
    s, mean, size = s[random], mean[random], mean[random] * (1 - mean[random]) / sd[random] ** 2 - 1
    # Kummer's transformation keeps the argument negative, where the function lies between 0 and 1.
    near, depth = np.where(s > 0, 1 - mean, mean) * size, np.abs(s)
    value = hyp1f1(near, size, -np.minimum(depth, 1e8))
    limit = gammaln(size) - gammaln(size - near) - near * np.log(np.maximum(depth, 1e-300))
    far = np.maximum(np.minimum(limit, -near * np.log1p(depth / size)), -depth * near / size)
    result[random] = np.maximum(s, 0) + np.where(
        (value > 1e-290) & (depth < 1e8), np.log(np.maximum(value, 1e-300)), far
    )
    return result


def _log_mixture(score: Floats, gain: Floats) -> Floats:
    """log(1 − p + p · e^gain) for p = Φ(score)."""
    score, gain = np.broadcast_arrays(score, gain)
    result: Floats = np.log1p(ndtr(score) * np.expm1(np.clip(gain, -15, 15)))
    if (steep := np.abs(gain) > 15).any():
        result[steep] = np.logaddexp(log_ndtr(-score[steep]), log_ndtr(score[steep]) + gain[steep])
    return result


def _drifts(model: FactorLossModel, slots: Ints, y: Floats) -> Floats:
    space = model.terms.factors.space
    named = space.root.T @ y[: model.factor_count] + space.offset[:, None]
    drifts: Floats = (model.loadings @ named)[model.loading[slots]]
    return drifts


def _copula(model: CopulaModel, beta: float) -> LogMoment:
    obligors, legs = model.book.obligors, model.book.legs
    size, backed = len(obligors), legs["guarantor"] >= 0
    gains = log_severity_moment(beta * legs["exposure"], legs["lgd"], legs["lgd_sd"])
    own = sums_by(legs["owner"], gains * ~backed, size)
    # Obligors that are alike and have no ties are done once.
    kind, slots = classes_of(
        model.loading, model.threshold, own, obligors["is_normal"], model.tied * np.arange(1, size + 1)
    )
    members, own, normal = sums_by(kind, obligors["count"]), own[slots, None], obligors["is_normal"][slots]
    ends = (kind[legs["owner"][backed]], kind[legs["guarantor"][backed]])
    ties = csr_array((gains[backed], ends), shape=(len(slots), len(slots)))
    guarantors, pairs = np.unique(ends[1]), ties.tocoo()

    def raised_by(score: Floats, rows: Ints, by: Ints) -> Floats:
        """[kind, point]: how much the default of `by` raises the log moment of the `rows` that it is tied to."""
        step = _log_mixture(score[rows], own[rows] + pairs.data[:, None]) - _log_mixture(score[rows], own[rows])
        raised: Floats = csr_array((members[rows], (by, np.arange(len(by)))), shape=(len(slots), len(by))) @ step
        return raised

    def log_moment(y: Floats, random: np.random.Generator) -> Floats:
        score = (np.outer(model.threshold[slots], model.shock(y[-1])) - _drifts(model, slots, y)) / model.spread[
            slots, None
        ]
        score, gain = np.clip(score, -1e9, 1e9), own
        if len(guarantors):
            # Guarantors are drawn under the twist that is exact when no borrower has two of them.
            tilt = (own + raised_by(score, pairs.row, pairs.col) + raised_by(score, pairs.col, pairs.row))[guarantors]
            odds = log_ndtr(score[guarantors]) - log_ndtr(-score[guarantors])
            failed = np.zeros_like(score)
            failed[guarantors] = random.random(tilt.shape) < expit(odds + tilt)
            gain = own + ties @ failed
        terms = _log_mixture(score, gain)
        if len(guarantors):
            terms[guarantors] = failed[guarantors] * (gain[guarantors] - tilt) + _log_mixture(score[guarantors], tilt)
        p = ndtr(score[normal])
        terms[normal] = p * gain[normal] * (1 + (1 - p) * gain[normal] / 2)
        return members @ terms

    return log_moment


def _migration(model: MigrationModel, beta: float) -> LogMoment:
    terms, (centre, slope), issuers = model.terms, model.rate_law, model.book.issuers
    new_severity = np.diff(terms.lgd_sd[model.leader], prepend=-1) != 0
    slots = np.flatnonzero(~(issuers["same_odds"] & issuers["same_losses"]) | new_severity)
    members = np.add.reduceat(issuers["count"], slots)
    positions = np.flatnonzero(np.isin(model.slot, slots))
    owner = np.searchsorted(slots, model.slot[positions])
    by_owner = csr_array((np.ones(len(positions)), (owner, np.arange(len(positions)))))
    per_member, lgd, lgd_sd = (column[positions, None] for column in (beta / terms.count, terms.lgd, terms.lgd_sd))

    def log_moment(y: Floats, random: np.random.Generator) -> Floats:
        factor = centre + np.clip(slope @ y, -_LARGEST_RATE_MOVE, _LARGEST_RATE_MOVE)
        gains = [per_member * model.position_losses(state, factor, positions) for state in range(model.states)]
        twin = model.valuations.at(model.states - 1, factor, model.valuations.of_position[positions])
        at_stake = per_member * terms.ead[positions, None] * twin
        gains[-1] += log_severity_moment(at_stake, lgd, lgd_sd) - at_stake * lgd
        chances = np.maximum(model.state_chances(slots, _drifts(model, slots, y), model.spread[slots]), 0)
        with np.errstate(divide="ignore"):
            logs = np.log(chances) + np.array([by_owner @ gain for gain in gains])
        total: Floats = members @ logsumexp(logs, axis=0)
        return total

    return log_moment
