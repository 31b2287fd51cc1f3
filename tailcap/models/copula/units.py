"""A copula's book as independent units: single names and pools, and each guarantor together with its borrowers."""

import numpy as np
from scipy.sparse import csr_array

from tailcap.arrays import Flags, Ints
from tailcap.kernels.copula import CopulaBook
from tailcap.kernels.products import BRANCH, FACTOR, TERM, UNIT
from tailcap.models.base import NEVER, FactorLossModel
from tailcap.models.units import Units, Unsuitable, spans, summing_to_legs

_MOST_GUARANTORS = 5  # in one web of guarantees; each doubles its branches


def copula_units(model: FactorLossModel, book: CopulaBook) -> Units:
    obligors, legs = book.obligors, book.legs
    if obligors["is_normal"].any():
        raise Unsuitable('the model has "pools": "normal", which only a sampler draws')
    certain, amount = model.certain[model.position_of_leg], legs["exposure"] * legs["lgd"]
    live = (amount != 0) & ~certain & (model.threshold > -NEVER)[legs["owner"]]
    web, guarantors, bit = _webs(book, live)

    # A term for every obligor of a web in every branch. Bit j of a branch says that the web's guarantor j defaults.
    slot = np.repeat(np.arange(len(web)), 1 << guarantors)
    branch = spans(np.zeros(len(web), np.int64), 1 << guarantors)
    if guarantors.any():
        order = np.lexsort((branch, web[slot]))
        slot, branch = slot[order], branch[order]
    is_guarantor = bit[slot] >= 0
    survives = is_guarantor & ~_is_set(branch, bit[slot])
    sizes = np.diff(model.first_leg)[slot]
    term, leg = np.repeat(np.arange(len(slot)), sizes), spans(model.first_leg[slot], sizes)
    backer = legs["guarantor"][leg]
    lost = live[leg] & ~survives[term] & ((backer < 0) | _is_set(branch[term], bit[backer]))
    term, leg = term[lost], leg[lost]
    kept = is_guarantor | (np.bincount(term, minlength=len(slot)) > 0)
    slot, branch, is_guarantor, survives = slot[kept], branch[kept], is_guarantor[kept], survives[kept]

    terms, members, in_web = np.zeros(len(slot), TERM), obligors["count"][slot], guarantors[slot] > 0
    terms["loading"], terms["spread"], terms["based"] = model.loading[slot], model.spread[slot], ~is_guarantor
    terms["lower"] = np.where(survives, model.threshold[slot], -NEVER)
    terms["upper"] = np.where(survives, NEVER, model.threshold[slot])
    terms["power"] = np.where(in_web, members, 1)
    ends_unit = np.diff(web[slot], append=-1) != 0
    terms["closes"] = np.where(ends_unit, UNIT, np.where(np.diff(branch, append=-1) != 0, BRANCH, FACTOR))
    exposures, leg_members = legs["exposure"][leg], obligors["count"][legs["owner"]]
    base_losses = amount * leg_members * certain
    return Units(
        terms=terms,
        tail_chance=model.stressed_pd[slot] * np.where(in_web, model.stressed_pd.mean(), 1),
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


def _webs(book: CopulaBook, live: Flags) -> tuple[Ints, Ints, Ints]:
    """By slot: the web of guarantees that it is in, how many guarantors that has, and which of them it is, or -1."""
    size, backed = len(book.obligors), book.legs[book.backed[live[book.backed]]]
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
