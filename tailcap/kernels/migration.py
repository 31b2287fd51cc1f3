"""Mark-to-market losses under rating migration, scenario by scenario.

The kernels know no finance. A position's value in each state is a constant plus a few multiples of basis rows,
functions of the rate factor that the model works out for each systematic state.
"""

from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints, Records
from tailcap.kernels.conditional_pd import default_score
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import Lanes, any_lane, double, load, maximum, minimum, single, store, where
from tailcap.kernels.random import POOL, SEVERITY, obligor_bits
from tailcap.kernels.severity import severity_sum
from tailcap.kernels.special import expm1, log1p, normal_cdf, uniform
from tailcap.kernels.systematic import REACH, THETA, Loadings, cell, forcing_ratio, is_forced, put, systematic_return
from tailcap.kernels.twist import Buckets, add_to_bucket, clear_buckets, odds_shift, summarise_block
from tailcap.kernels.variates import BINOMIAL_TURNS, binomial

# `same_chances` and `same_losses` say that the obligor before has the same transition chances, or loss in each state.
ISSUER = np.dtype(
    [
        ("count", "f8"), ("key", "i8"), ("loading", "i4"), ("row", "i4"), ("spread", "f4"), ("first_leg", "i4"),
        ("end_leg", "i4"), ("bucket", "i2"), ("rating", "i2"), ("same_chances", "?"), ("same_losses", "?"),
    ],
    align=True,
)  # fmt: skip
HOLDING = np.dtype([("face", "f8"), ("lgd", "f8"), ("lgd_sd", "f8"), ("key", "i8"), ("valuation", "i4")], align=True)

CHANCE, LOSS, SAMPLED, COUNT, FIRST_SHIFT = range(5)  # planes of the work table, which has a row per state


class MigrationBook(NamedTuple):
    """States run from the best rating to default. A valuation's last column is its default-free twin."""

    issuers: Records
    holdings: Records
    loadings: Loadings
    thresholds: Floats  # [row, k]: a return below it ends in a state worse than k
    values: Floats  # [valuation, state] per unit of face, with the rate factor at its mean
    first_term: Ints  # by valuation
    term_basis: Ints
    term_values: Floats  # [term, state]


class Market(NamedTuple):
    """A batch of systematic states with their basis rows, and how migrations are drawn in them."""

    seed: int
    first_block: int
    systematic: Floats
    basis: Floats  # [block, row, lane]; zero where the rate factor is at its mean
    evenly: bool
    twisted: bool
    forcing: bool


@inline
def _unit_value(book: MigrationBook, valuation: int, state: int, market: Market, b: int) -> Lanes:
    change = single(0.0)
    for term in range(book.first_term[valuation], book.first_term[valuation + 1]):
        change += cell(market.basis, b, book.term_basis[term]) * book.term_values[term, state]
    return double(change) + book.values[valuation, state]


@inline
def holding_loss(book: MigrationBook, index: int, rating: int, state: int, market: Market, b: int) -> Lanes:
    """One member's loss on a holding if it ends in `state`, with the mean LGD."""
    holding = book.holdings[index]
    value = _unit_value(book, holding.valuation, state, market, b)
    if state == book.thresholds.shape[1]:
        value *= 1.0 - holding.lgd
    return (book.values[holding.valuation, rating] - value) * holding.face


@outline
def recovery_surprise(book: MigrationBook, index: int, defaults: Lanes, market: Market, b: int) -> Lanes:
    """What `defaults` members lose on a holding beyond its mean LGD."""
    holding = book.holdings[index]
    if holding.lgd_sd == 0.0 or not any_lane(defaults > 0.5):
        return double(0.0)
    source = (market.seed, market.first_block + b, SEVERITY, holding.key)
    surprise = severity_sum(source, 0, holding.lgd, holding.lgd_sd, defaults) - defaults * holding.lgd
    return surprise * _unit_value(book, holding.valuation, book.thresholds.shape[1], market, b) * holding.face


@outline
def fill_states(book: MigrationBook, issuer: Any, fresh: bool, market: Market, b: int, table: Floats) -> bool:
    """Put each state's chance and loss in the table, unless they are there already. Says whether any changed."""
    states = table.shape[1]
    if fresh or not issuer.same_chances:
        drift, worse_before = systematic_return(book.loadings, issuer.loading, market.systematic, b), single(1.0)
        for state in range(states - 1):
            worse = normal_cdf(default_score(book.thresholds[issuer.row, state], 1.0, drift, issuer.spread))
            worse = minimum(worse, worse_before)
            put(table, CHANCE, state, worse_before - worse)
            worse_before = worse
        put(table, CHANCE, states - 1, worse_before)
    if fresh or not issuer.same_losses:
        for state in range(states):
            loss = double(0.0)
            for index in range(issuer.first_leg, issuer.end_leg):
                loss += holding_loss(book, index, issuer.rating, state, market, b)
            put(table, LOSS, state, loss)
    return fresh or not (issuer.same_chances and issuer.same_losses)


@outline
def twist_states(rating: int, theta: Lanes, reach: Lanes, table: Floats, plane: int, as_chances: bool) -> None:
    """Fill a plane with each state's log dQ/dP under a twist, or with its twisted chance."""
    states, growth = table.shape[1], single(0.0)
    for state in range(states):
        p = single(cell(table, CHANCE, state))
        shift = odds_shift(p, single(cell(table, LOSS, state) - cell(table, LOSS, rating)), theta, reach)
        extra = p * expm1(shift)
        growth += extra
        put(table, plane, state, p + extra if as_chances else shift)
    cumulant, scale = double(log1p(growth)), double(1.0 / (growth + 1.0))
    for state in range(states):
        value = cell(table, plane, state)
        put(table, plane, state, value * scale if as_chances else value - cumulant)


@outline
def draw_states(issuer: Any, slot: int, changed: bool, market: Market, b: int, table: Floats) -> None:
    """Fill the COUNT plane with how many members end in each state."""
    plane = SAMPLED if market.twisted else CHANCE
    if changed and market.twisted:
        theta, reach = cell(market.systematic, b, THETA), cell(market.systematic, b, REACH)
        twist_states(issuer.rating, theta, reach, table, plane, True)
    block = market.first_block + b
    default, forced = table.shape[1] - 1, double(0.0)
    if market.forcing:
        forced = where(is_forced(market.systematic, b, slot) & (cell(table, CHANCE, default) > 0.0), double(1.0), 0.0)
    left, passed = issuer.count - forced, double(0.0)
    u = double(uniform(obligor_bits(market.seed, block, issuer.key, 0, market.evenly)))
    for state in range(default, 0, -1):
        q = cell(table, plane, state)
        if issuer.count == 1.0:
            count = where(u < passed + q, left, 0.0)
        else:
            pool = (market.seed, block, POOL, issuer.key)
            hazard = minimum(maximum(q / maximum(1.0 - passed, 1e-30), 0.0), 1.0)
            count = binomial(
                pool,
                state * BINOMIAL_TURNS,
                left,
                hazard,
                double(uniform(obligor_bits(market.seed, block, issuer.key, state, market.evenly))),
            )
        put(table, COUNT, state, count + forced if state == default else count)
        left, passed = left - count, passed + q
    # Rounding may leave a sliver of probability over. It goes to the best state that can occur.
    for state in range(table.shape[1]):
        here = where(cell(table, CHANCE, state) > 0.0, left, 0.0)
        put(table, COUNT, state, here + cell(table, COUNT, state) if state else here)
        left -= here
        if not any_lane(left > 0.0):
            break


@inline
def over_counts(table: Floats, plane: int) -> Lanes:
    total = double(0.0)
    for state in range(table.shape[1]):
        total += cell(table, COUNT, state) * cell(table, plane, state)
    return total


@kernel
def migration_losses(
    book: MigrationBook, market: Market, thetas: Floats, reaches: Floats, table: Floats, loss: Floats, ratios: Floats
) -> None:
    """Fill loss[block, lane], and ratios[twist, block, lane] with log dQ/dP of the migrations under each twist."""
    blocks = len(loss)
    for b in range(blocks):
        total = double(0.0)
        for slot in range(len(book.issuers)):
            issuer = book.issuers[slot]
            changed = fill_states(book, issuer, slot == 0, market, b, table)
            draw_states(issuer, slot, changed, market, b, table)
            total += over_counts(table, LOSS)
            for index in range(issuer.first_leg, issuer.end_leg):
                if book.holdings[index].lgd_sd > 0.0:
                    total += recovery_surprise(book, index, cell(table, COUNT, table.shape[1] - 1), market, b)
            for twist in range(len(reaches)):
                row, plane = twist * blocks + b, FIRST_SHIFT + twist
                if changed:
                    theta, reach = load(thetas, row), single(reaches[twist])
                    twist_states(issuer.rating, theta, reach, table, plane, False)
                store(ratios, row, load(ratios, row) + over_counts(table, plane))
        store(loss, b, total)


@kernel
def migration_forcing_ratios(book: MigrationBook, market: Market, slots: Ints, table: Floats, out: Floats) -> None:
    """out[slot, block, lane] = dQ/dP of making each of these issuers default."""
    default = table.shape[1] - 1
    for place, slot in enumerate(slots):
        issuer = book.issuers[slot]
        for b in range(len(market.systematic)):
            draw_states(issuer, slot, fill_states(book, issuer, True, market, b, table), market, b, table)
            ratio = forcing_ratio(cell(table, COUNT, default), issuer.count, cell(table, CHANCE, default))
            store(out, place * len(market.systematic) + b, ratio)


@kernel
def migration_summary(
    book: MigrationBook,
    buckets: Buckets,
    market: Market,
    targets: Floats,
    bounds: bool,
    table: Floats,
    bucket_table: Floats,
    out: Floats,
) -> None:
    """The loss given each systematic state, as `summarise_block` lays it out."""
    states = table.shape[1]
    for b in range(len(market.systematic)):
        clear_buckets(bucket_table)
        base, members = double(0.0), 0.0
        for slot in range(len(book.issuers)):
            issuer = book.issuers[slot]
            fill_states(book, issuer, slot == 0, market, b, table)
            members += issuer.count
            if slot + 1 < len(book.issuers):
                after = book.issuers[slot + 1]
                if after.same_chances and after.same_losses and after.bucket == issuer.bucket:
                    continue
            unchanged = cell(table, LOSS, issuer.rating)
            base += unchanged * members
            for state in range(states):
                amount = (cell(table, LOSS, state) - unchanged) * members
                add_to_bucket(bucket_table, issuer.bucket * states + state, cell(table, CHANCE, state), amount)
            members = 0.0
        summarise_block(buckets, bucket_table, base, targets, bounds, out, b)
