"""Default-only losses, scenario by scenario."""

from typing import Any, NamedTuple

import numpy as np

from tailcap.arrays import Floats, Ints, Records
from tailcap.kernels.jit import inline, kernel, outline
from tailcap.kernels.lanes import Lanes, double, load, single, sqrt, store, where
from tailcap.kernels.random import DEFAULT, POOL, SEVERITY, obligor_bits, random_bits
from tailcap.kernels.special import expm1, log1p, normal, normal_cdf, uniform
from tailcap.kernels.systematic import NUDGE, REACH, SHOCK, THETA, Loadings, cell, forcing_ratio, is_forced, systematic
from tailcap.kernels.twist import Buckets, add_to_bucket, clear_buckets, odds_shift, summarise_block
from tailcap.kernels.variates import binomial, severity_sum

# Amounts are per member of a pool. An obligor's legs are its positions: first those that are guaranteed or have a
# random LGD, and from `first_fixed` on the rest, whose sum is `amount`.
OBLIGOR = np.dtype(
    [
        ("amount", "f8"), ("count", "f8"), ("key", "i4"), ("loading", "i4"), ("threshold", "f4"), ("spread", "f4"),
        ("tilt", "f4"), ("bucket", "i2"), ("is_normal", "?"), ("is_simple", "?"),
        ("first_leg", "i4"), ("first_fixed", "i4"), ("end_leg", "i4"), ("first_backed", "i4"), ("end_backed", "i4"),
    ],
    align=True,
)  # fmt: skip
LEG = np.dtype(
    [("exposure", "f8"), ("lgd", "f8"), ("lgd_sd", "f8"), ("key", "i4"), ("owner", "i4"), ("guarantor", "i4")],
    align=True,
)


Odds = tuple[Lanes, Lanes, Lanes]


class CopulaBook(NamedTuple):
    """Obligors sorted by loading and threshold, so that neighbours share their conditional PD."""

    obligors: Records
    legs: Records
    backed: Ints  # guaranteed legs, in the order of their guarantors
    loadings: Loadings


class Draw(NamedTuple):
    """A batch of scenes and how defaults are drawn in them."""

    seed: int
    first_block: int
    scene: Floats
    evenly: bool = False  # see `obligor_bits`
    twisted: bool = False
    forcing: bool = False
    nudges: Floats = np.zeros(0, np.float32)  # each obligor's loading on the scene's NUDGE row, if it is used


@inline
def default_score(obligor: Any, drift: Lanes, scene: Floats, b: int) -> Lanes:
    """Φ of this is the PD given the scene, where `drift` is the systematic part of the return."""
    return (cell(scene, b, SHOCK) * obligor.threshold - drift) * (1.0 / obligor.spread)


@inline
def no_odds() -> Odds:
    return single(0.0), single(0.0), single(0.0)


@inline
def odds_of(book: CopulaBook, slot: int, fresh: bool, before: Odds, scene: Floats, b: int) -> Odds:
    """An obligor's drift, score and PD given the scene, taken from those of the slot before where they are the same."""
    obligor, (drift, score, p) = book.obligors[slot], before
    fresh = fresh or obligor.loading != book.obligors[slot - 1].loading
    if fresh:
        drift = systematic(book.loadings, obligor.loading, scene, b)
    if fresh or obligor.threshold != book.obligors[slot - 1].threshold:
        score = default_score(obligor, drift, scene, b)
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
        shift, growth = twist_terms(obligor, p, cell(draw.scene, b, THETA), cell(draw.scene, b, REACH))
        q = (p + growth) / (growth + 1.0)
    elif len(draw.nudges):
        q = normal_cdf(score - cell(draw.scene, b, NUDGE) * draw.nudges[slot])
    if obligor.count == 1.0:
        failed = uniform(bits) < q
        return where(
            failed | (is_forced(draw.scene, b, slot) & (p > 0.0)) if draw.forcing else failed, double(1.0), 0.0
        )
    if obligor.is_normal:
        variance = double(p * (1.0 - p)) * obligor.count
        return double(p) * obligor.count + variance * double(shift) - sqrt(variance) * double(normal(bits))
    source = (draw.seed, block, POOL, obligor.key)
    forced = where(is_forced(draw.scene, b, slot) & (p > 0.0), double(1.0), 0.0) if draw.forcing else double(0.0)
    return forced + binomial(source, 0, obligor.count - forced, double(q), double(uniform(bits)))


@outline
def redraw_defaults(book: CopulaBook, slot: int, draw: Draw, b: int) -> Lanes:
    """Another obligor's defaults. Drawing them again from its key costs less than keeping them."""
    _, score, p = odds_of(book, slot, True, no_odds(), draw.scene, b)
    return draw_defaults(book.obligors[slot], slot, score, p, draw, b)


@outline
def unguaranteed_loss(leg: Any, is_normal: bool, defaults: Lanes, seed: int, block: int, stream: int) -> Lanes:
    """What `defaults` of its owner's members lose on a leg, before any guarantee."""
    source = (seed, block, stream, leg.key)
    if leg.lgd_sd == 0.0:
        return defaults * (leg.exposure * leg.lgd)
    if is_normal:
        noise = sqrt(where(defaults > 0.0, defaults, 0.0)) * double(normal(random_bits(source, 0)))
        return (defaults * leg.lgd + noise * leg.lgd_sd) * leg.exposure
    return severity_sum(source, 0, leg.lgd, leg.lgd_sd, defaults) * leg.exposure


@inline
def leg_loss(book: CopulaBook, index: int, defaults: Lanes, draw: Draw, b: int, stream: int) -> Lanes:
    leg = book.legs[index]
    if leg.guarantor >= 0:
        defaults = defaults * redraw_defaults(book, leg.guarantor, draw, b)
    return unguaranteed_loss(leg, book.obligors[leg.owner].is_normal, defaults, draw.seed, draw.first_block + b, stream)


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
        total, odds = double(0.0), no_odds()
        for slot in range(len(book.obligors)):
            obligor, odds = book.obligors[slot], odds_of(book, slot, slot == 0, odds, draw.scene, b)
            _, score, p = odds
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
        for b in range(len(draw.scene)):
            p = odds_of(book, slot, True, no_odds(), draw.scene, b)[2]
            ratio = forcing_ratio(redraw_defaults(book, slot, draw, b), obligor.count, double(p))
            store(out, place * len(draw.scene) + b, double(1.0) if obligor.is_normal else ratio)


@kernel
def copula_summary(
    book: CopulaBook, buckets: Buckets, scene: Floats, targets: Floats, bounds: bool, table: Floats, out: Floats
) -> None:
    """The loss given each scene, as `summarise_block` lays it out."""
    for b in range(len(scene)):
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
                drift = systematic(book.loadings, loading, scene, b)
            add_to_bucket(table, obligor.bucket, normal_cdf(default_score(obligor, drift, scene, b)), double(amount))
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
