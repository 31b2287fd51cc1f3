"""A large book compressed to a few hundred names and pools, on which sampling plans are fitted.

Only the speed of a run depends on how faithful the sketch is: the figures come from the whole book.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from tailcap.arrays import Floats, Ints, sums_by
from tailcap.inputs.classes import classes_of
from tailcap.models.base import FactorLossModel
from tailcap.models.cycle.factor import FactorLgd

_WORTH_COMPRESSING = 2500  # obligors. These three trade a better plan against the time of a fit
_KEPT_WHOLE = 128  # the largest names by each of three measures
_GROUPS_KEPT = 16  # the largest by each of two measures; the rest lose their ties and count as single names
_POOLS = 384  # for all the rest, at most
_LEAST_POOLS, _POOLS_PER_KIND = 64, 8  # names of one sign and like loadings differ only in PD, which a few bands follow
_THINNED_TO = 50_000  # names, which leave each pool a hundred to take its size from
_sketches: WeakKeyDictionary[FactorLossModel, FactorLossModel] = WeakKeyDictionary()
_LEAST_MIGRATION_PD = 1e-3  # under migration a name that cannot default still loses on rates and downgrades
_SAMPLED_ROWS, _MAIN_AXES = 1024, 12  # rows of loadings, and axes of their scatter, that place the neighbourhoods
_FINEST_WIDTH, _WIDENING = 0.04, 1.4  # of a neighbourhood, which grows until there are few enough
_ROWS_AT_ONCE = 50_000  # bounds the memory of their distances


def sketch(model: FactorLossModel) -> FactorLossModel:
    """The model itself if it is small."""
    if (~model.tied).sum() <= _WORTH_COMPRESSING:
        return model
    if model not in _sketches:
        _sketches[model] = _compress(_with_few_groups(model))
    return _sketches[model]


def _compress(model: FactorLossModel) -> FactorLossModel:
    terms, (among, times) = model.terms, _thinned(model)
    size, stake, pd = np.abs(model.size[among]), model.stake[among], model.stressed_pd_of(among)
    count, whole = terms.count[model.leader[among]], model.tied[among]
    for rank in (stake * (pd > 0), stake**2 * pd * (1 - pd), size * count * pd):
        whole[np.argpartition(-rank, _KEPT_WHOLE)[:_KEPT_WHOLE]] = True
    times[whole] = 1
    mass = size * count * times * np.maximum(pd, _LEAST_MIGRATION_PD if terms.model.type == "migration" else 0)
    rest = np.flatnonzero(~whole & (mass > 0))
    members, scale, slots = count.copy(), np.ones(len(size)), np.flatnonzero(whole)
    if len(rest):
        kind = classes_of(
            _neighbourhoods(model, among, mass)[model.loading[among[rest]]], np.sign(model.size[among[rest]])
        )[0]
        order = np.argsort(kind + np.minimum(pd[rest], 0.999))
        rest, kind = rest[order], kind[order]
        chosen, pool = _cut_into_pools(kind, mass[rest])
        chosen = rest[chosen]
        total, squares = sums_by(pool, mass[rest]), sums_by(pool, mass[rest] * size[rest])
        per_member = mass[chosen] / (size[chosen] * count[chosen] * times[chosen])
        # The pool has the mean and variance of its names at their stressed PDs.
        members[chosen] = np.clip(np.round(total**2 / (squares * per_member)), 1, 1e9)
        scale[chosen] = total / mass[chosen] * times[chosen]
        slots = np.concatenate([slots, chosen])
    legs = model.first_leg[among[slots] + 1] - model.first_leg[among[slots]]
    slot = np.repeat(slots, legs)
    within = np.arange(len(slot)) - np.repeat(np.cumsum(legs) - legs, legs)
    small = terms.take(model.position_of_leg[model.first_leg[among[slot]] + within])
    # An LGD's own noise averages out in a pool, and is slow to draw. But a factor LGD moves only within its own law.
    lgd_sd = np.where(whole[slot] | isinstance(model.cycle, FactorLgd), small.lgd_sd, 0.0)
    pooled = replace(small, ead=small.ead * scale[slot], count=members[slot], lgd_sd=lgd_sd, averaged=~whole[slot])
    return type(model)(pooled)


def _with_few_groups(model: FactorLossModel) -> FactorLossModel:
    terms = model.terms
    if model.parent is None or terms.parent_name is None:
        return model
    parents = np.unique(model.parent[model.parent >= 0])
    if len(parents) <= 2 * _GROUPS_KEPT:
        return model
    stake, pd = model.stake[parents], model.stressed_pd_of(parents)
    kept = np.concatenate([parents[np.argsort(-rank)[:_GROUPS_KEPT]] for rank in (stake * (pd > 0), stake**2 * pd)])
    names = terms.parent_name.copy()
    names[~np.isin(model.parent, kept)[model.slots_of(terms.obligor)]] = None
    return type(model)(replace(terms, parent_name=names))


def _thinned(model: FactorLossModel) -> tuple[Ints, Floats]:
    """The slots to draw the sketch from, and how many each stands for: of a huge book's small names, only a sample."""
    stride = 1 + len(model.leader) // _THINNED_TO
    if stride == 1:
        return np.arange(len(model.leader)), np.ones(len(model.leader))
    sizes = model.stake * model.terms.count[model.leader] if model.terms.count.max() > 1 else model.stake
    is_large = (sizes >= np.quantile(sizes[::stride], 1 - 0.5 / stride)) | model.tied
    is_kept = is_large.copy()
    is_kept[::stride] = True
    among = np.flatnonzero(is_kept)
    return among, np.where(is_large[among], 1.0, stride)


def _neighbourhoods(model: FactorLossModel, among: Ints, mass: Floats) -> Ints:
    """A label for each row of loadings, shared by rows that are close along the main axes of their scatter."""
    rows = len(model.row_scale)
    if rows <= _POOLS // 2:
        return np.arange(rows)
    root, weight = model.terms.factors.space.root, sums_by(model.loading[among], mass, rows)
    sample = np.searchsorted(np.cumsum(weight), np.linspace(0, weight.sum(), _SAMPLED_ROWS + 2)[1:-1])
    slopes = model.loadings[sample] @ root.T
    slopes -= slopes.mean(axis=0)
    axes = np.linalg.eigh(slopes.T @ slopes)[1][:, -_MAIN_AXES:]
    place, width = model.loadings @ (root.T @ axes), _FINEST_WIDTH
    while len(classes_of(*np.round(place[sample] / width).T)[1]) > _POOLS // 4:
        width *= _WIDENING
    centres = place[sample[classes_of(*np.round(place[sample] / width).T)[1]]]
    parts = np.array_split(place, 1 + rows // _ROWS_AT_ONCE)
    return np.concatenate([np.argmax(part @ centres.T - (centres**2).sum(axis=1) / 2, axis=1) for part in parts])


def _cut_into_pools(kind: Ints, mass: Floats) -> tuple[Ints, Ints]:
    """Runs of about equal mass within each kind. Gives each run's middle entry, and each entry's run."""
    passed, bands = np.cumsum(mass), np.clip(_POOLS_PER_KIND * (kind[-1] + 1), _LEAST_POOLS, _POOLS)
    band = np.floor((passed - mass / 2) / passed[-1] * bands)
    starts = np.concatenate([[True], (np.diff(kind) != 0) | (np.diff(band) != 0)])
    first = np.flatnonzero(starts)
    last = np.append(first[1:], len(mass)) - 1
    middle = np.searchsorted(passed, (passed[first] - mass[first] + passed[last]) / 2)
    return np.clip(middle, first, last), np.cumsum(starts) - 1
