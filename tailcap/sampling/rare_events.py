"""Defaults that are rare but large enough to matter on their own, such as a highly rated sovereign's.

No shift or twist serves many such names of different sizes at once. So a share of the scenarios is given to each,
in which it is made to default. Given y, that part's dQ/dP is 1/p(y) where the event has happened and 0 elsewhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from tailcap.arrays import Floats, Ints
from tailcap.models.base import FactorLossModel
from tailcap.models.conditional_pd import default_score
from tailcap.sampling.normals import unit

_RARE = 0.03  # a commoner default turns up often enough unforced
_SMALL_BOOK = 48  # events: all of so few are taken, whatever their size
_OF_EACH_RANKING = 16  # events kept from a larger book: each costs time in every scenario
_LARGE = 2  # deviations of the rest of the book
# The grid on which an event's likeliest point is sought. It is coarse, as the point only centres a law of variance 1.
_FARTHEST, _DEPTH_STEP, _STRESS_STEP, _BLENDS = 8, 0.2, 0.4, (0, 0.3, 0.5, 0.7, 1)


@dataclass(frozen=True)
class RareEvents:
    """Each is one obligor's default, or a borrower's and its guarantor's."""

    obligors: list[tuple[int, int]]  # their keys; the second is -1 for one alone
    points: Floats  # rows: the likeliest y given the event
    chances: Floats  # as if the two were independent
    stakes: Floats  # the size of what each loses


def rare_events(model: FactorLossModel) -> RareEvents:
    pairs, pair_size = model.guaranteed_loans()
    slots = np.vstack([np.column_stack([np.arange(len(model.size)), np.full(len(model.size), -1)]), pairs])
    size = np.abs(np.concatenate([model.stake, pair_size]))
    chance = np.append((model.terms.pd * model.terms.count)[model.leader], 1)[slots].prod(axis=1)
    chosen = np.flatnonzero((size > 0) & (chance > 0) & (chance < _RARE))
    if len(chosen) > _SMALL_BOOK:
        # Large means large against the scatter of the rest of the book, without its few largest names.
        variances = (size**2 * chance * np.maximum(1 - chance, 0))[np.argsort(-size, kind="stable")]
        chosen = chosen[size[chosen] >= _LARGE * np.sqrt(variances[_SMALL_BOOK // 2 :].sum())]
        rankings = (size, size * chance, size**2 * chance)
        leaders = [chosen[np.argsort(-rank[chosen], kind="stable")[:_OF_EACH_RANKING]] for rank in rankings]
        chosen = chosen if len(chosen) <= _SMALL_BOOK else np.unique(np.concatenate(leaders))
    events, first = np.unique(slots[chosen], axis=0, return_index=True)
    keys = np.append(model.terms.obligor[model.leader], -1)[events]
    return RareEvents(
        [(one, other) for one, other in keys.tolist()],
        _likeliest_points(model, events),
        chance[chosen[first]],
        size[chosen[first]],
    )


def _likeliest_points(model: FactorLossModel, events: Ints) -> Floats:
    """By a search over depths against the two parties' loadings, and over the t copula's shock."""
    points = np.zeros((len(events), model.dimensions))
    stresses = -np.arange(0, _FARTHEST if model.has_shock else _STRESS_STEP, _STRESS_STEP)
    depths = np.arange(0, _FARTHEST, _DEPTH_STEP)
    depth, stress, blend = (grid.ravel() for grid in np.meshgrid(depths, stresses, _BLENDS))
    shock, drifts = model.shock(stress[None]), model.loadings @ model.terms.factors.space.offset
    for row, event in enumerate(events):
        slots = event[event >= 0]
        tried = slice(None) if len(slots) == 2 else slice(None, None, len(_BLENDS))
        slopes = model.directions(model.loading[slots])
        towards = unit(slopes)
        y = -depth[tried, None] * unit(np.outer(1 - blend[tried], towards[0]) + np.outer(blend[tried], towards[-1]))
        drift = drifts[model.loading[slots], None] + slopes @ y.T
        scores = default_score(model.threshold[slots, None], drift, model.spread[slots, None], shock[tried])
        heights = log_ndtr(scores).sum(axis=0) - (depth**2 + stress**2)[tried] / 2
        points[row] = y[heights.argmax()]
        points[row, -1] += stress[tried][heights.argmax()]
    return points
