"""A copula's book as independent units: single names and pools, and each guarantor together with its borrowers."""

import numpy as np
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Ints, Records
from tailcap.inputs.classes import offsets
from tailcap.kernels.products import BRANCH, FACTOR, TERM, UNIT
from tailcap.models.base import NEVER, FactorLossModel
from tailcap.models.units import Units, Unsuitable, spans, summing_to_legs

_MOST_GUARANTORS = 5  # in one web of guarantees; each doubles its branches


def copula_units(model: FactorLossModel, slots: Ints, places: Ints, legs: Records) -> Units:
    """Of some obligors, whose legs are these. From here on a slot or a leg is a place among them."""
    legs["owner"] = np.searchsorted(slots, legs["owner"])
    legs["guarantor"] = np.where(legs["guarantor"] < 0, -1, np.searchsorted(slots, legs["guarantor"]))
    first_leg = offsets(np.bincount(legs["owner"], minlength=len(slots)))
    threshold, count = model.threshold[slots], model.terms.count[model.leader[slots]]
    certain, amount = model.certain[model.position_of_leg[places]], legs["exposure"] * legs["lgd"]
    live = (amount != 0) & ~certain & (threshold > -NEVER)[legs["owner"]]
    web, guarantors, bit = _webs(legs[live & (legs["guarantor"] >= 0)], len(slots))

    # A term for every obligor of a web in every branch. Bit j of a branch says that the web's guarantor j defaults.
    slot = np.repeat(np.arange(len(web)), 1 << guarantors)
    branch = spans(np.zeros(len(web), np.int64), 1 << guarantors)
    if guarantors.any():
        order = np.lexsort((branch, web[slot]))
        slot, branch = slot[order], branch[order]
    is_guarantor = bit[slot] >= 0
    survives = is_guarantor & ~_is_set(branch, bit[slot])
    sizes = np.diff(first_leg)[slot]
    term, leg = np.repeat(np.arange(len(slot)), sizes), spans(first_leg[slot], sizes)
    backer = legs["guarantor"][leg]
    lost = live[leg] & ~survives[term] & ((backer < 0) | _is_set(branch[term], bit[backer]))
    term, leg = term[lost], leg[lost]
    kept = is_guarantor | (np.bincount(term, minlength=len(slot)) > 0)
    slot, branch, is_guarantor, survives = slot[kept], branch[kept], is_guarantor[kept], survives[kept]

    terms, members, in_web = np.zeros(len(slot), TERM), count[slot], guarantors[slot] > 0
    model.fill_loadings(terms, slots[slot])
    terms["based"], stressed = ~is_guarantor, model.stressed_pd_of(slots[slot])
    terms["lower"] = np.where(survives, threshold[slot], -NEVER)
    terms["upper"] = np.where(survives, NEVER, threshold[slot])
    terms["power"] = np.where(in_web, members, 1)
    ends_unit = np.diff(web[slot], append=-1) != 0
    terms["closes"] = np.where(ends_unit, UNIT, np.where(np.diff(branch, append=-1) != 0, BRANCH, FACTOR))
    exposures, leg_members = legs["exposure"][leg], count[legs["owner"]]
    base_losses = amount * leg_members * certain
    return Units(
        legs=places,
        terms=terms,
        tail_chance=stressed * np.where(in_web, stressed.sum() / max(len(stressed), 1), 1),
        count=np.where(in_web, 1, members)[ends_unit],
        piece_term=(np.cumsum(kept) - 1)[term],
        lgd=legs["lgd"][leg],
        lgd_sd=legs["lgd_sd"][leg],
        exposures=lambda rate: exposures,
        base_losses=lambda rate: base_losses,
        to_legs=summing_to_legs(leg, leg_members[leg], len(legs)),
    ).merged()


def _is_set(branch: Ints, bit: Ints) -> Flags:
    is_set: Flags = (branch >> np.maximum(bit, 0)) & 1 == 1
    return is_set


def _webs(backed: Records, size: int) -> tuple[Ints, Ints, Ints]:
    """By slot: the web of guarantees that it is in, how many guarantors that has, and which of them it is, or -1."""
    bit = np.full(size, -1)
    if not len(backed):
        return np.arange(size), np.zeros(size, np.int64), bit
    from scipy.sparse.csgraph import connected_components  # slow to import, and few books need it

    ties = csr_array((np.ones(len(backed)), (backed["owner"], backed["guarantor"])), (size, size))
    web, hubs = connected_components(ties, directed=False)[1], np.unique(backed["guarantor"])
    hubs, guarantors = hubs[np.argsort(web[hubs], kind="stable")], np.bincount(web[hubs], minlength=size)
    if guarantors.max() > _MOST_GUARANTORS:
        raise Unsuitable(
            f"{guarantors.max():,} guarantors are tied together by chains or shared borrowers, "
            f"and it takes at most {_MOST_GUARANTORS}"
        )
    bit[hubs] = spans(np.zeros(size, np.int64), guarantors)
    return web, guarantors[web], bit
