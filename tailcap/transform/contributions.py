"""Euler contributions from the transform: E[position's loss · g(L)] is a figure of the same kind as E[g(L)].

For VaR, g is the density at VaR, or on a lattice the mass there. For ES it is the tail beyond VaR, with as much of
VaR's own atom as the tail lacks. No default is drawn, so a name's part is about as precise as the total.

In a very granular book the conditional law is narrower than the step between a line's points, and few points would
land where g is. There g is blurred to the width of a step, which also leaves nothing of the higher frequencies.
"""

import math

import numpy as np
from scipy.special import ndtri

from tailcap.arrays import Complexes, Floats
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.allocation import REPLICATES, Allocation, Parts, adding_up
from tailcap.schema.plans import TransformPlan, Window
from tailcap.schema.result import Estimate, Level
from tailcap.transform.average import Average
from tailcap.transform.contour import NO_LOSS, Contour
from tailcap.transform.inversion import DENSITY, TAIL, Inversion
from tailcap.transform.levels import LevelFigures
from tailcap.transform.shares import Wanted
from tailcap.transform.windows import LEAST_FREQUENCIES, round_up

_NEGLIGIBLE = 1e-6  # of a figure: what one point of a line may add to it and be left out of its parts
_BLURRED_BAND = 8.0  # radians over a blur's deviation: where the filter sets in, the blur has left 10⁻⁴


def blur_at(plan: TransformPlan, level: LevelFigures) -> float:
    """The lines' blur as a loss. Along them VaR rises at the rate of a normal hazard times the tail's own scale."""
    quantile = level.quantile
    if not plan.lines or plan.window.unit or level.is_on_jump or not (0 < quantile.tail < 1 and quantile.density > 0):
        return 0.0
    return plan.lines.blur * math.exp(-(ndtri(quantile.tail) ** 2) / 2) / math.sqrt(2 * math.pi) / quantile.density


def window_for_parts(plan: TransformPlan, levels: list[LevelFigures]) -> Window:
    window, blur = plan.window, min(blur_at(plan, level) for level in levels)
    needed = (
        round_up(max(_BLURRED_BAND * window.period / (2 * math.pi * blur), LEAST_FREQUENCIES)) if blur else math.inf
    )
    return window.model_copy(update={"frequencies": needed}) if needed < window.frequencies else window


def allocate(
    average: Average,
    plan: TransformPlan,
    inversion: Inversion,
    levels: list[tuple[Level, LevelFigures]],
    seed: int,
    blocks: int,
    threads: int,
) -> Allocation:
    """`blocks` is 0 under quadrature."""
    model, units, contour = average.book.model, average.conditional.units, average.contour
    rows = [contour.covariance_weights(model.expected_loss)]
    for narrowing in (False,) if contour.window.unit else (False, True):
        for level, own in levels:
            rows += _weights(contour, inversion, own, 1 - level.confidence, narrowing, blur_at(plan, own))
    count, weights = 1 + 2 * len(levels), np.array(rows)
    scales = np.maximum(np.abs(weights[:count]).max(axis=1), 1e-300)
    weights /= np.append(scales, scales[1:])[: len(weights), None]
    negligible = _NEGLIGIBLE * np.abs((weights[:count] @ inversion.phi[: len(contour.s)]).real) * bool(blocks)
    negligible = np.append(negligible, np.full(len(weights) - count, np.inf))
    sums, base_losses = average.parts(
        Wanted(weights, negligible, count, REPLICATES if blocks else 1), seed, range(blocks), threads
    )
    totals, masses, legs = sums.by_piece.sum(axis=2), sums.mass.sum(axis=1), model.position_of_leg
    uncertain, expected = ~model.certain[legs], model.expected_losses[legs]
    by_leg, row = np.zeros((count, len(legs))), np.full(len(legs), -1, np.int32)
    if average.book.granular:
        average.book.granular.fill_parts(average.conditional.chosen, sums.by_class, by_leg, row)
    by_leg[:, units.legs] = (units.to_legs(totals[:, :count]) + base_losses[:, :count]).T
    row[units.legs] = len(sums.by_class) + np.arange(len(units.legs))
    row[row < 0] = len(sums.by_class) + len(units.legs)

    def scatter(figure: int) -> Floats | None:
        """How far each replicate, and the narrower filter, are off. A granular name errs as its class does."""
        shares, columns, classes = sums.mass[figure] / masses[figure], [], np.zeros((len(sums.by_class), 0))
        if blocks:
            columns.append((sums.by_piece[:, figure] - np.outer(totals[:, figure], shares)) * REPLICATES)
            own = sums.class_replicates[:, figure]
            size = own.sum(axis=1, keepdims=True)
            classes = np.clip((own / np.where(size == 0, np.inf, size) - shares) * REPLICATES, -REPLICATES, REPLICATES)
        if (narrow := figure + count - 1) < len(weights):
            moved = totals[:, narrow] - totals[:, figure] * masses[narrow] / masses[figure]
            columns.append((moved * average.feels_filter * math.sqrt(REPLICATES * (REPLICATES - 1)))[:, None])
        if not columns:
            return None
        of_legs = units.to_legs(np.hstack(columns) / masses[figure])
        classes = np.pad(classes, ((0, 0), (0, of_legs.shape[1] - classes.shape[1])))
        return np.vstack([classes, of_legs, np.zeros(of_legs.shape[1])])

    def parts(figure: int, total: Estimate, own: LevelFigures) -> Parts:
        if not masses[figure] > 0:
            return Parts(*adding_up(expected, total.value, uncertain), max(total.std_error, abs(total.value)))
        multiples = np.divide(by_leg[figure], masses[figure], out=by_leg[figure])
        value, share = adding_up(multiples, total.value, uncertain)
        multiples[units.legs] = 1
        # The rules of quadrature err in each part about as they do in the tail chance.
        error = math.hypot(total.std_error, _relative_error(own) * total.value)
        return Parts(value, share, error, scatter(figure), rows=row, multiples=multiples)

    deviation = inversion.deviation(model.expected_loss).value
    covariance = (by_leg[0] - expected * masses[0]) * uncertain * (scales[0] / (blocks * WIDTH or 1) / (deviation or 1))
    by_level = [
        (parts(1 + 2 * number, level.var, own), parts(2 + 2 * number, level.es, own))
        for number, (level, own) in enumerate(levels)
    ]
    return Allocation(adding_up(covariance, deviation, uncertain)[0], by_level)


def _relative_error(level: LevelFigures) -> float:
    return (
        min(sum(level.quantile.tail_allowances.values()) / max(level.quantile.tail, 1e-300), 1)
        / 2
        * (level.quantile.tail > 0)
    )


def _weights(
    contour: Contour, inversion: Inversion, level: LevelFigures, chance: float, narrowing: bool, blur: float
) -> tuple[Complexes, Complexes]:
    """For VaR and for ES."""
    quantile = level.quantile
    at = np.array([quantile.root])
    at_var, beyond = (contour.weights(at, order, narrowing, blur)[0] for order in (DENSITY, TAIL))
    mass = quantile.density
    if quantile.root == contour.no_loss:
        at_var, mass = np.eye(1, len(at_var), NO_LOSS, dtype=complex)[0] * (not narrowing), inversion.phi[NO_LOSS].real
    return at_var, beyond + at_var * (max(chance - quantile.tail, 0) / mass if mass > 0 else 0)
