"""A migration book as independent units: an issuer has a term for each rating that it can move to, and for default."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from tailcap.arrays import Floats
from tailcap.kernels.migration import MigrationBook
from tailcap.kernels.products import TERM, UNIT
from tailcap.models.base import FactorLossModel
from tailcap.models.conditional_pd import conditional_pd
from tailcap.models.joint_defaults import NEVER
from tailcap.models.migration.valuation import Valuations
from tailcap.models.units import Units, spans, summing_to_legs

_TAIL_DEPTH = 2.0  # deviations of the factor at which the chances of moves stand for those in the tail


def migration_units(model: FactorLossModel, book: MigrationBook, valuations: Valuations, thresholds: Floats) -> Units:
    """Losses are counted from what each position is worth at the same rates if its rating stays."""
    issuers, holdings, default = book.issuers, book.holdings, model.states - 1
    edges = np.pad(thresholds, ((0, 0), (1, 1)), constant_values=((0, 0), (NEVER, -NEVER)))[issuers["row"]]
    can_move = (edges[:, :-1] > edges[:, 1:]) & (np.arange(model.states) != issuers["rating"][:, None])
    slot, state = np.nonzero(can_move[:, ::-1])
    state = default - state  # worst first, so that each term starts at the threshold where the last one ended
    terms = np.zeros(len(slot), TERM)
    model.fill_loadings(terms, slot)
    terms["power"], terms["based"] = 1, True
    terms["lower"], terms["upper"] = edges[slot, state + 1], edges[slot, state]
    terms["closes"] = UNIT * (np.diff(slot, append=-1) != 0)
    drift = -_TAIL_DEPTH * terms["scale"]
    below, above = (conditional_pd(edges[slot, edge], drift, model.spread[slot]) for edge in (state + 1, state))

    # A random recovery is two pieces: the fall to the default-free value, and the LGD's share of that value.
    sizes = np.diff(model.first_leg)[slot]
    term, leg = np.repeat(np.arange(len(slot)), sizes), spans(model.first_leg[slot], sizes)
    is_random = (state[term] == default) & (holdings["lgd_sd"][leg] > 0)
    term, leg = np.repeat(term, 1 + is_random), np.repeat(leg, 1 + is_random)
    is_recovery = spans(np.zeros(len(is_random), np.int64), 1 + is_random) == 1
    held, legs_of = holdings[leg], np.diff(model.first_leg)
    rating, members = np.repeat(issuers["rating"], legs_of), np.repeat(issuers["count"], legs_of)
    kept_share = np.where((state[term] == default) & (held["lgd_sd"] == 0), 1 - held["lgd"], 1)
    now, then = holdings["valuation"] * model.states + rating, held["valuation"] * model.states + state[term]
    from_now, from_then = held["face"] * ~is_recovery, held["face"] * np.where(is_recovery, 1, -kept_share)

    @lru_cache(maxsize=4)
    def values(rate: float) -> Floats:
        basis = valuations.basis(np.array([rate]))[valuations.term_basis, 0]
        moves = csr_array((basis, np.arange(len(basis)), valuations.first_term), (len(valuations.values), len(basis)))
        by_valuation_and_state: Floats = (valuations.values + moves @ valuations.term_values).ravel()
        return by_valuation_and_state

    return Units(
        legs=np.arange(len(holdings)),
        terms=terms,
        tail_chance=above - below,
        count=issuers["count"][np.unique(slot)],
        piece_term=term,
        lgd=np.where(is_recovery, held["lgd"], 1.0),
        lgd_sd=held["lgd_sd"] * is_recovery,
        exposures=lambda rate: from_now * values(rate)[now][leg] + from_then * values(rate)[then],
        base_losses=lambda rate: holdings["face"] * members * (valuations.values.ravel()[now] - values(rate)[now]),
        to_legs=summing_to_legs(leg, members[leg], len(holdings)),
        moves_with_rates=bool(valuations.basis_rows and model.rate_law[1].any()),
    ).merged()
