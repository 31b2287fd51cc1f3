"""A copula's book as independent units: single names and pools, and each guarantor or parent with its dependants."""

import numpy as np
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Floats, Ints, Records
from tailcap.inputs.classes import offsets
from tailcap.kernels.products import BRANCH, FACTOR, TERM, UNIT
from tailcap.models.base import FactorLossModel
from tailcap.models.joint_defaults import NEVER
from tailcap.models.units import Units, Unsuitable, spans, summing_to_legs

_MOST_HUBS = 5  # guarantors and parents in one web; each doubles its branches


def copula_units(model: FactorLossModel, slots: Ints, places: Ints, legs: Records, thresholds: Floats) -> Units:
    """Of some obligors, with these legs and thresholds[whether the parent defaults, obligor].

    From here on a slot or a leg is a place among them.
    """
    legs["owner"] = np.searchsorted(slots, legs["owner"])
    legs["guarantor"] = np.where(legs["guarantor"] < 0, -1, np.searchsorted(slots, legs["guarantor"]))
    first_leg = offsets(np.bincount(legs["owner"], minlength=len(slots)))
    threshold, count = model.threshold[slots], model.terms.count[model.leader[slots]]
    certain, amount = model.certain[model.position_of_leg[places]], legs["exposure"] * legs["lgd"]
    live = (amount != 0) & ~certain & (threshold > -NEVER)[legs["owner"]]
    backed, parent = legs[live & (legs["guarantor"] >= 0)], np.full(len(slots), -1)
    if model.parent is not None:
        matters = np.bincount(np.append(legs["owner"][live], backed["guarantor"]), minlength=len(slots)) > 0
        parent = np.where(matters & (model.parent[slots] >= 0), np.searchsorted(slots, model.parent[slots]), -1)
    children = np.flatnonzero(parent >= 0)
    ties = np.append(backed["owner"], children), np.append(backed["guarantor"], parent[children])
    web, hubs, bit = _webs(*ties, len(slots))

    # A term for every obligor of a web in every branch. Bit j of a branch says that the web's hub j defaults.
    slot = np.repeat(np.arange(len(web)), 1 << hubs)
    branch = spans(np.zeros(len(web), np.int64), 1 << hubs)
    if hubs.any():
        order = np.lexsort((branch, web[slot]))
        slot, branch = slot[order], branch[order]
    is_hub = bit[slot] >= 0
    survives = is_hub & ~_is_set(branch, bit[slot])
    sizes = np.diff(first_leg)[slot]
    term, leg = np.repeat(np.arange(len(slot)), sizes), spans(first_leg[slot], sizes)
    backer = legs["guarantor"][leg]
    limit = thresholds[((parent[slot] >= 0) & _is_set(branch, bit[parent[slot]])).astype(int), slot]
    lost = live[leg] & (~survives & (limit > -NEVER))[term] & ((backer < 0) | _is_set(branch[term], bit[backer]))
    term, leg = term[lost], leg[lost]
    kept = is_hub | (np.bincount(term, minlength=len(slot)) > 0)
    slot, branch, is_hub, survives, limit = slot[kept], branch[kept], is_hub[kept], survives[kept], limit[kept]

    terms, members, in_web = np.zeros(len(slot), TERM), count[slot], hubs[slot] > 0
    model.fill_loadings(terms, slots[slot])
    terms["based"], stressed = ~is_hub, model.stressed_pd_of(slots[slot])
    terms["lower"] = np.where(survives, limit, -NEVER)
    terms["upper"] = np.where(survives, NEVER, limit)
    terms["power"] = np.where(in_web, members, 1)
    ends_unit = np.diff(web[slot], append=-1) != 0
    terms["closes"] = np.where(ends_unit, UNIT, np.where(np.diff(branch, append=-1) != 0, BRANCH, FACTOR))
    exposures, leg_members = legs["exposure"][leg], count[legs["owner"]]
    piece_term = (np.cumsum(kept) - 1)[term]
    if model.cycle:
        terms["nodes"][piece_term[model.cycle.moves[model.position_of_leg[places[leg]]]]] = 1
    base_losses = amount * leg_members * certain
    return Units(
        legs=places,
        terms=terms,
        tail_chance=stressed * np.where(in_web, stressed.sum() / max(len(stressed), 1), 1),
        count=np.where(in_web, 1, members)[ends_unit],
        piece_term=piece_term,
        has_parents=len(children) > 0,
        piece_leg=leg if model.cycle else None,
        lgd=legs["lgd"][leg],
        lgd_sd=legs["lgd_sd"][leg],
        exposures=lambda rate: exposures,
        base_losses=lambda rate: base_losses,
        to_legs=summing_to_legs(leg, leg_members[leg], len(legs)),
    ).merged()


def _is_set(branch: Ints, bit: Ints) -> Flags:
    is_set: Flags = (branch >> np.maximum(bit, 0)) & 1 == 1
    return is_set


def _webs(dependants: Ints, hub_of: Ints, size: int) -> tuple[Ints, Ints, Ints]:
    """By slot: its web, how many hubs (guarantors and parents) that has, and which of them it is, or -1."""
    bit = np.full(size, -1)
    if not len(hub_of):
        return np.arange(size), np.zeros(size, np.int64), bit
    from scipy.sparse.csgraph import connected_components  # slow to import, and few books need it

    ties = csr_array((np.ones(len(hub_of)), (dependants, hub_of)), (size, size))
    web, hubs = connected_components(ties, directed=False)[1], np.unique(hub_of)
    hubs, counts = hubs[np.argsort(web[hubs], kind="stable")], np.bincount(web[hubs], minlength=size)
    if counts.max() > _MOST_HUBS:
        raise Unsuitable(
            f"{counts.max():,} guarantors or parents are tied together by chains or shared borrowers, "
            f"and it takes at most {_MOST_HUBS}"
        )
    bit[hubs] = spans(np.zeros(size, np.int64), counts)
    return web, counts[web], bit
