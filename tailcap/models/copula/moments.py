"""log E[e^(βL) | y] under a copula, in closed form but for guarantors and parents.

This is done in logarithms and float64, since βL may run to millions.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, log_ndtr, ndtr

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.inputs.classes import classes_of
from tailcap.kernels.copula import CopulaBook
from tailcap.models.base import FactorLossModel, LogMoment
from tailcap.models.conditional_pd import default_score
from tailcap.models.severity import log_severity_moment

_STEEP_GAIN = 15  # past this, 1 + p · (e^gain − 1) may cancel or overflow, and the slower sum of logarithms is used
_SURE = 1e9  # a score at which default is certain


def _log_mixture(score: Floats, gain: Floats) -> Floats:
    """log(1 − p + p · e^gain) for p = Φ(score)."""
    score, gain = np.broadcast_arrays(score, gain)
    result: Floats = np.log1p(ndtr(score) * np.expm1(np.clip(gain, -_STEEP_GAIN, _STEEP_GAIN)))
    if (steep := np.abs(gain) > _STEEP_GAIN).any():
        result[steep] = np.logaddexp(log_ndtr(-score[steep]), log_ndtr(score[steep]) + gain[steep])
    return result


def copula_log_moment(model: FactorLossModel, book: CopulaBook, beta: float) -> LogMoment:
    obligors, legs = book.obligors, book.legs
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

    child = np.flatnonzero(obligors["parent"][slots] >= 0)
    parents, parent_of = np.unique(kind[obligors["parent"][slots[child]]], return_inverse=True)
    children_of = csr_array((members[child], (parent_of, np.arange(len(child)))), shape=(len(parents), len(child)))

    def scores(threshold: Floats, among: Ints, y: Floats) -> Floats:
        score = default_score(threshold[among, None], model.drifts(among, y), model.spread[among, None], model.shock(y))
        return np.clip(score, -_SURE, _SURE)

    def settle_parents(score: Floats, y: Floats, random: np.random.Generator) -> Floats:
        """Draw them under the twist that is exact for a plain group, and set the scores to suit. Gives log dP/dQ."""
        alone, pulled = (scores(obligors[name], slots[child], y) for name in ("threshold", "threshold_with_parent"))
        score[child] = pulled
        tilt = own[parents] + children_of @ (_log_mixture(pulled, own[child]) - _log_mixture(alone, own[child]))
        tilt += raised_by(score, pairs.row, pairs.col)[parents]
        fallen = random.random(tilt.shape) < expit(log_ndtr(score[parents]) - log_ndtr(-score[parents]) + tilt)
        ratio: Floats = (_log_mixture(score[parents], tilt) - fallen * tilt).sum(axis=0)
        score[child], score[parents] = np.where(fallen[parent_of], pulled, alone), np.where(fallen, _SURE, -_SURE)
        return ratio

    def log_moment(y: Floats, random: np.random.Generator) -> Floats:
        score, gain = scores(model.threshold, slots, y), own
        ratio = settle_parents(score, y, random) if len(child) else 0.0
        if len(guarantors):
            # Guarantors are drawn under the twist that is exact when no borrower has two of them.
            tilt = (own + raised_by(score, pairs.row, pairs.col) + raised_by(score, pairs.col, pairs.row))[guarantors]
            log_odds = log_ndtr(score[guarantors]) - log_ndtr(-score[guarantors])
            failed = np.zeros_like(score)
            failed[guarantors] = random.random(tilt.shape) < expit(log_odds + tilt)
            gain = own + ties @ failed
        terms = _log_mixture(score, gain)
        if len(guarantors):
            terms[guarantors] = failed[guarantors] * (gain[guarantors] - tilt) + _log_mixture(score[guarantors], tilt)
        p = ndtr(score[normal])
        terms[normal] = p * gain[normal] * (1 + (1 - p) * gain[normal] / 2)
        return members @ terms + ratio

    return log_moment
