"""Default-only losses, scenario by scenario."""

from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints, Records
from tailcap.kernels.conditional_pd import default_score
from tailcap.kernels.cycle_lgd import STEADY, CycleBook, cycle_severities
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import Lanes, double, load, single, sqrt, store, where
from tailcap.kernels.random import DEFAULT, POOL, SEVERITY, obligor_bits, random_bits
from tailcap.kernels.severity import unguaranteed_loss
from tailcap.kernels.special import expm1, log1p, normal, normal_cdf, uniform
from tailcap.kernels.systematic import (
    NUDGE,
    REACH,
    SHOCK,
    THETA,
    Loadings,
    cell,
    forcing_ratio,
    is_forced,
    systematic_return,
)
from tailcap.kernels.twist import Buckets, add_to_bucket, clear_buckets, odds_shift, summarise_block
from tailcap.kernels.variates import binomial

# Amounts are per member of a pool. An obligor's legs are its positions: first those that are guaranteed or have a
# random LGD, and from `first_fixed` on the rest, whose sum is `amount`. A child's `threshold` is the one that holds
# while its `parent` stands.
OBLIGOR = np.dtype(
    [
        ("amount", "f8"), ("count", "f8"), ("key", "i8"), ("loading", "i4"), ("threshold", "f4"), ("spread", "f4"),
        ("tilt", "f4"), ("bucket", "i2"), ("is_normal", "?"), ("is_simple", "?"),
        ("first_leg", "i4"), ("first_fixed", "i4"), ("end_leg", "i4"), ("first_backed", "i4"), ("end_backed", "i4"),
        ("parent", "i4"), ("threshold_with_parent", "f4"),
    ],
    align=True,
)  # fmt: skip
LEG = np.dtype(
    [("exposure", "f8"), ("lgd", "f8"), ("lgd_sd", "f8"), ("key", "i8"), ("owner", "i4"), ("guarantor", "i4")],
    align=True,
)


ConditionalPd = tuple[Lanes, Lanes, Lanes]


class CopulaBook(NamedTuple):
    """Obligors sorted by loading and threshold, so that neighbours share their conditional PD."""

    obligors: Records
    legs: Records
    backed: Ints  # guaranteed legs, in the order of their guarantors
    loadings: Loadings
    cycle: CycleBook


class Draw(NamedTuple):
    """A batch of systematic states and how defaults are drawn in them."""

    seed: int
    first_block: int
    systematic: Floats
    evenly: bool = False  # see `obligor_bits`
    twisted: bool = False
    forcing: bool = False
    nudges: Floats = np.zeros(0, np.float32)  # each obligor's loading on the NUDGE row, if that is used


@inline
def no_conditional_pd() -> ConditionalPd:
    return single(0.0), single(0.0), single(0.0)


@inline
def conditional_pd_of(
    book: CopulaBook, slot: int, fresh: bool, before: ConditionalPd, systematic: Floats, b: int
) -> ConditionalPd:
    """An obligor's drift, score and conditional PD, taken from those of the slot before where they are the same."""
    obligor, (drift, score, p) = book.obligors[slot], before
    fresh = fresh or obligor.loading != book.obligors[slot - 1].loading
    if fresh:
        drift = systematic_return(book.loadings, obligor.loading, systematic, b)
    if fresh or obligor.threshold != book.obligors[slot - 1].threshold:
        score = default_score(obligor.threshold, cell(systematic, b, SHOCK), drift, obligor.spread)
        p = normal_cdf(score)
    return drift, score, p


@inline
def twist_terms(obligor: Any, p: Lanes, theta: Lanes, reach: Lanes) -> tuple[Lanes, Lanes]:
    """The change s in log odds, and p · (e^s − 1)."""
    shift = where(p < 1.0, odds_shift(p, single(obligor.tilt), theta, reach), 0.0)
    return shift, p * expm1(shift)


@inline
def draw_defaults(obligor: Any, slot: int, score: Lanes, p: Lanes, draw: Draw, b: int) -> Lanes:
    """How many of the obligor's members default."""
    block, q, shift = draw.first_block + b, p, single(0.0)
    bits = obligor_bits(draw.seed, block, obligor.key, 0, draw.evenly)
    if draw.twisted:
        shift, growth = twist_terms(obligor, p, cell(draw.systematic, b, THETA), cell(draw.systematic, b, REACH))
        q = (p + growth) / (growth + 1.0)
    elif len(draw.nudges):
        q = normal_cdf(score - cell(draw.systematic, b, NUDGE) * draw.nudges[slot])
    if obligor.count == 1.0:
        failed = uniform(bits) < q
        return where(
            failed | (is_forced(draw.systematic, b, slot) & (p > 0.0)) if draw.forcing else failed, double(1.0), 0.0
        )
    if obligor.is_normal:
        variance = double(p * (1.0 - p)) * obligor.count
        return double(p) * obligor.count + variance * double(shift) - sqrt(variance) * double(normal(bits))
    source = (draw.seed, block, POOL, obligor.key)
    forced = where(is_forced(draw.systematic, b, slot) & (p > 0.0), double(1.0), 0.0) if draw.forcing else double(0.0)
    return forced + binomial(source, 0, obligor.count - forced, double(q), double(uniform(bits)))


@outline
def _child_score(book: CopulaBook, slot: int, drift: Lanes, score: Lanes, draw: Draw, b: int) -> Lanes:
    """The parent's default is drawn again from its key. It has no parent itself."""
    child = book.obligors[slot]
    _, parent_score, p = conditional_pd_of(book, child.parent, True, no_conditional_pd(), draw.systematic, b)
    fallen = draw_defaults(book.obligors[child.parent], child.parent, parent_score, p, draw, b) > 0.5
    shock = cell(draw.systematic, b, SHOCK)
    return where(fallen, default_score(child.threshold_with_parent, shock, drift, child.spread), score)


@inline
def given_parent(book: CopulaBook, slot: int, given: ConditionalPd, draw: Draw, b: int) -> tuple[Lanes, Lanes]:
    """An obligor's score and PD given the factors and what became of its parent, if it has one."""
    drift, score, p = given
    if book.obligors[slot].parent >= 0:
        score = _child_score(book, slot, drift, score, draw, b)
        p = normal_cdf(score)
    return score, p


@inline
def _fresh_pd(book: CopulaBook, slot: int, draw: Draw, b: int) -> tuple[Lanes, Lanes]:
    given = conditional_pd_of(book, slot, True, no_conditional_pd(), draw.systematic, b)
    return given_parent(book, slot, given, draw, b)


@outline
def redraw_defaults(book: CopulaBook, slot: int, draw: Draw, b: int) -> Lanes:
    """Another obligor's defaults. Drawing them again from its key costs less than keeping them."""
    score, p = _fresh_pd(book, slot, draw, b)
    return draw_defaults(book.obligors[slot], slot, score, p, draw, b)


@inline
def loss_before_guarantee(book: CopulaBook, index: int, defaults: Lanes, draw: Draw, b: int, stream: int) -> Lanes:
    leg, block = book.legs[index], draw.first_block + b
    is_normal = book.obligors[leg.owner].is_normal
    if len(book.cycle.legs) and book.cycle.legs[index].kind != STEADY:
        source = (draw.seed, block, stream, leg.key)
        return cycle_severities(book.cycle, index, is_normal, defaults, source, draw.systematic, b) * leg.exposure
    return unguaranteed_loss(leg, is_normal, defaults, draw.seed, block, stream)


@inline
def leg_loss(book: CopulaBook, index: int, defaults: Lanes, draw: Draw, b: int, stream: int) -> Lanes:
    leg = book.legs[index]
    if leg.guarantor >= 0:
        defaults = defaults * redraw_defaults(book, leg.guarantor, draw, b)
    return loss_before_guarantee(book, index, defaults, draw, b, stream)


@inline
def _log_ratio(obligor: Any, p: Lanes, defaults: Lanes, theta: Lanes, reach: Lanes) -> Lanes:
    shift, growth = twist_terms(obligor, p, theta, reach)
    cumulant = p * shift * ((1.0 - p) * shift * 0.5 + 1.0) if obligor.is_normal else log1p(growth)
    return defaults * double(shift) - double(cumulant) * obligor.count


@kernel
def copula_losses(book: CopulaBook, draw: Draw, thetas: Floats, reaches: Floats, loss: Floats, ratios: Floats) -> None:
    """Fill loss[block, lane], and ratios[twist, block, lane] with log dQ/dP of the defaults under each twist."""
    blocks = len(loss)
    for b in range(blocks):
        total, given = double(0.0), no_conditional_pd()
        for slot in range(len(book.obligors)):
            obligor, given = book.obligors[slot], conditional_pd_of(book, slot, slot == 0, given, draw.systematic, b)
            score, p = given_parent(book, slot, given, draw, b)
            defaults = draw_defaults(obligor, slot, score, p, draw, b)
            total += defaults * obligor.amount
            for index in range(obligor.first_leg, obligor.first_fixed):
                total += leg_loss(book, index, defaults, draw, b, SEVERITY)
            for twist in range(len(reaches)):
                row = twist * blocks + b
                ratio = _log_ratio(obligor, p, defaults, load(thetas, row), single(reaches[twist]))
                store(ratios, row, load(ratios, row) + ratio)
        store(loss, b, total)


@kernel
def copula_forcing_ratios(book: CopulaBook, draw: Draw, slots: Ints, out: Floats) -> None:
    """out[slot, block, lane] = dQ/dP of making each of these obligors default."""
    for place, slot in enumerate(slots):
        obligor = book.obligors[slot]
        for b in range(len(draw.systematic)):
            p = _fresh_pd(book, slot, draw, b)[1]
            ratio = forcing_ratio(redraw_defaults(book, slot, draw, b), obligor.count, double(p))
            store(out, place * len(draw.systematic) + b, double(1.0) if obligor.is_normal else ratio)


@kernel
def copula_summary(
    book: CopulaBook, buckets: Buckets, systematic: Floats, targets: Floats, bounds: bool, table: Floats, out: Floats
) -> None:
    """The loss given each systematic state, as `summarise_block` lays it out."""
    for b in range(len(systematic)):
        clear_buckets(table)
        drift, amount, loading = single(0.0), 0.0, -1
        for slot in range(len(book.obligors)):
            obligor = book.obligors[slot]
            amount += obligor.tilt * obligor.count
            if slot + 1 < len(book.obligors):
                after = book.obligors[slot + 1]
                alike = after.loading == obligor.loading and after.threshold == obligor.threshold
                if alike and after.bucket == obligor.bucket:
                    continue
            if obligor.loading != loading:
                loading = obligor.loading
                drift = systematic_return(book.loadings, loading, systematic, b)
            add_to_bucket(
                table,
                obligor.bucket,
                normal_cdf(default_score(obligor.threshold, cell(systematic, b, SHOCK), drift, obligor.spread)),
                double(amount),
            )
            amount = 0.0
        summarise_block(buckets, table, double(0.0), targets, bounds, out, b)


@kernel
def project_noise(keys: Ints, loadings: Floats, seed: int, first_block: int, out: Floats) -> None:
    """out[block, lane] = Σ loadings[i] · εᵢ, with the idiosyncratic terms that the loss kernels will draw."""
    for b in range(len(out)):
        total = double(0.0)
        for i in range(len(keys)):
            total += double(normal(random_bits((seed, first_block + b, DEFAULT, keys[i]), 0)) * loadings[i])
        store(out, b, total)
