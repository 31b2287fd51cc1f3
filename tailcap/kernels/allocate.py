"""Each position's part in the tail, by leaving its obligor out.

For any function g of the loss, E[cD · g(L)] = E[c · p/(1 − p) · (1 − D) · g(L + c)] given the factors. Both sides
are averaged in the proportion q to 1 − q, where q is the obligor's PD under a twist that depends on the factors
alone. With q = p that is E[c · p · g(L₋ᵢ + c)]; under a twist it also leaves out the obligor's likelihood ratio.
"""

from typing import NamedTuple

from tailcap.arrays import Flags, Floats
from tailcap.kernels import migration
from tailcap.kernels.copula import (
    CopulaBook,
    Draw,
    conditional_pd_of,
    draw_defaults,
    given_parent,
    leg_loss,
    loss_before_guarantee,
    no_conditional_pd,
    redraw_defaults,
    twist_terms,
)  # fmt: skip
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import Lanes, add_folded, double, load, single, store, where
from tailcap.kernels.migration import Market, MigrationBook, holding_loss, recovery_surprise
from tailcap.kernels.random import SEVERITY, SPARE_SEVERITY
from tailcap.kernels.special import exp
from tailcap.kernels.systematic import cell

# Columns of TailSample.levels: the losses that count as VaR, and as beyond it
WINDOW_LOW, WINDOW_HIGH, BEYOND = range(3)


class TailSample(NamedTuple):
    """Weighted scenarios and the measures to allocate: the deviation, then at and beyond VaR for each level."""

    loss: Floats
    weight: Floats
    theta: Floats  # the twist that sets q
    reach: float
    mean: float
    deviation: float
    levels: Floats
    counted: Flags  # by slot: its losses are counted as they fall, as it is often made to default or is a parent


@inline
def measure_weights(tail: TailSample, loss: Lanes, scale: Lanes, out: Floats, first: int) -> None:
    """scale · g(loss) for each measure, into the rows of `out` from `first` on."""
    store(out, first, scale * single((loss - tail.mean) * (1.0 / tail.deviation)))
    for level in range(len(tail.levels)):
        edges = tail.levels[level]
        inside = (loss >= edges[WINDOW_LOW]) & (loss <= edges[WINDOW_HIGH])
        store(out, first + 1 + 2 * level, where(inside, scale, 0.0))
        store(out, first + 2 + 2 * level, where(loss > edges[BEYOND], scale, 0.0))


@kernel
def measure_mass(tail: TailSample, work: Floats, out: Floats) -> None:
    """Add Σ weight · g(loss) to out[measure, replicate]."""
    for b in range(len(tail.loss)):
        measure_weights(tail, load(tail.loss, b), single(load(tail.weight, b)), work, 0)
        for measure in range(len(out)):
            add_folded(out, measure, load(work, measure))


@outline
def _further_loss(book: CopulaBook, slot: int, draw: Draw, b: int) -> Lanes:
    """What one more default would add on the obligor's special legs, and on the loans that it guarantees."""
    obligor, total = book.obligors[slot], double(0.0)
    for index in range(obligor.first_leg, obligor.first_fixed):
        total += leg_loss(book, index, double(1.0), draw, b, SPARE_SEVERITY)
    for entry in range(obligor.first_backed, obligor.end_backed):
        defaults = redraw_defaults(book, book.legs[book.backed[entry]].owner, draw, b)
        total += loss_before_guarantee(book, book.backed[entry], defaults, draw, b, SEVERITY)
    return total


@kernel
def allocate_copula(
    book: CopulaBook, draw: Draw, tail: TailSample, first: int, end: int, work: Floats, out: Floats
) -> None:
    """Add the parts of the obligors from `first` to `end` to out[leg, measure, replicate]."""
    measures = out.shape[1]
    for b in range(len(tail.loss)):
        loss, weight = load(tail.loss, b), single(load(tail.weight, b))
        measure_weights(tail, loss, weight, work, 0)
        given = no_conditional_pd()
        for slot in range(first, end):
            obligor, given = (
                book.obligors[slot],
                conditional_pd_of(book, slot, slot == first, given, draw.systematic, b),
            )
            if obligor.amount == 0.0 and obligor.end_leg - obligor.first_fixed == 1 and obligor.is_simple:
                continue
            score, p = given_parent(book, slot, given, draw, b)
            defaults = draw_defaults(obligor, slot, score, p, draw, b)
            as_drawn, as_if = p, p
            if obligor.is_normal or tail.counted[slot]:
                as_drawn, as_if = single(1.0), single(0.0)
            elif draw.twisted:
                _, growth = twist_terms(obligor, p, load(tail.theta, b), single(tail.reach))
                as_drawn, as_if = (p + growth) / (growth + 1.0), p / (growth + 1.0)
            further = double(obligor.amount)
            if not obligor.is_simple or obligor.first_backed < obligor.end_backed:
                further += _further_loss(book, slot, draw, b)
            measure_weights(tail, loss + further, weight * as_if * single(obligor.count - defaults), work, measures)
            for index in range(obligor.first_leg, obligor.end_leg):
                if index < obligor.first_fixed:
                    lost = single(leg_loss(book, index, defaults, draw, b, SEVERITY))
                    next_loss = single(leg_loss(book, index, double(1.0), draw, b, SPARE_SEVERITY))
                else:
                    next_loss = single(book.legs[index].exposure * book.legs[index].lgd)
                    lost = next_loss * single(defaults)
                for measure in range(measures):
                    part = lost * as_drawn * load(work, measure) + next_loss * load(work, measures + measure)
                    add_folded(out, index * measures + measure, part)


@inline
def _allocate_as_drawn(
    book: MigrationBook, slot: int, market: Market, b: int, table: Floats, work: Floats, out: Floats
) -> None:
    """Count an issuer's losses as they fall. That suits a pool, whose members average each other out."""
    issuer, measures, states = book.issuers[slot], out.shape[1], table.shape[1]
    for index in range(issuer.first_leg, issuer.end_leg):
        lost = recovery_surprise(book, index, cell(table, migration.COUNT, states - 1), market, b)
        for state in range(states):
            lost += cell(table, migration.COUNT, state) * holding_loss(book, index, issuer.rating, state, market, b)
        for measure in range(measures):
            add_folded(out, index * measures + measure, single(lost) * load(work, measure))


@kernel
def allocate_migration(
    book: MigrationBook,
    market: Market,
    tail: TailSample,
    first: int,
    end: int,
    table: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Add the parts of the issuers from `first` to `end` to out[holding, measure, replicate]."""
    measures, states = out.shape[1], table.shape[1]
    for b in range(len(tail.loss)):
        loss, weight = load(tail.loss, b), single(load(tail.weight, b))
        measure_weights(tail, loss, weight, work, 0)
        for slot in range(first, end):
            issuer = book.issuers[slot]
            changed = migration.fill_states(book, issuer, slot == first, market, b, table)
            migration.draw_states(issuer, slot, changed, market, b, table)
            if changed and market.twisted:
                theta, reach = load(tail.theta, b), single(tail.reach)
                migration.twist_states(issuer.rating, theta, reach, table, migration.FIRST_SHIFT, False)
            if issuer.count > 1.0 or tail.counted[slot]:
                _allocate_as_drawn(book, slot, market, b, table, work, out)
                continue
            surprise = double(0.0)
            for index in range(issuer.first_leg, issuer.end_leg):
                surprise += recovery_surprise(book, index, double(1.0), market, b)
            own = migration.over_counts(table, migration.LOSS) + surprise * cell(table, migration.COUNT, states - 1)
            scale = weight
            if market.twisted:
                scale *= exp(single(migration.over_counts(table, migration.FIRST_SHIFT)))
            for state in range(states):
                in_default = state == states - 1
                instead = loss - own + cell(table, migration.LOSS, state)
                chance = single(cell(table, migration.CHANCE, state))
                measure_weights(tail, instead + surprise if in_default else instead, scale * chance, work, measures)
                for index in range(issuer.first_leg, issuer.end_leg):
                    lost = holding_loss(book, index, issuer.rating, state, market, b)
                    if in_default:
                        lost += recovery_surprise(book, index, double(1.0), market, b)
                    for measure in range(measures):
                        add_folded(out, index * measures + measure, single(lost) * load(work, measures + measure))
