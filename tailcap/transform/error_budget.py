"""How much of the precision a plan's approximations may take, and how much of that each figure's do."""

from typing import NamedTuple

import numpy as np

from tailcap.sampling.estimands import Measures
from tailcap.sampling.planners import Effort
from tailcap.schema.plans import TransformPlan
from tailcap.transform.inversion import FREQUENCIES, TAIL, Inversion
from tailcap.transform.levels import LevelFigures
from tailcap.transform.shortfall import read_shortfall
from tailcap.transform.workbench import Workbench

# Approximations must stay within the first share of the precision. Where it is cheap they are brought within the
# second, and within the third in any case, as convergence is fast by then and no caller should have to think of them.
_NEEDED, _WANTED, _ALWAYS_WANTED = 0.5, 0.2, 2e-4
_CHANGE_WANTED = 0.1  # times that, for a what-if, whose change is a small part of each figure
_CHANCE_WANTED = 5.0  # times that, for a tail chance, which moves so much faster than the loss
_TOO_FAR = 0.2  # relative error at which a tail chance is better left to a sampler


class Error(NamedTuple):
    """One figure's approximations, as multiples of what is wanted and of what is needed, and their sizes by cause."""

    over_wanted: float
    over_needed: float
    causes: dict[str, float]


class ErrorBudget:
    def __init__(self, bench: Workbench, measures: Measures, effort: Effort) -> None:
        self._bench, self._book, self._measures, self._effort = bench, bench.book, measures, effort
        self.chances = [1 - confidence for confidence in measures.confidence]
        self._needed = _NEEDED * effort.precision
        self.wanted = min(_WANTED * effort.precision, _ALWAYS_WANTED) * (
            _CHANGE_WANTED if measures.touched is not None else 1
        )

    def allows_small_names(self, plan: TransformPlan) -> bool:
        """Whether what they cost in tail chances and in mean excess losses takes little of the precision."""
        return max(plan.checks.get("small_names", (0,))) / _CHANCE_WANTED <= _WANTED * self._effort.precision

    def is_too_far(self, threshold: Error) -> bool:
        return threshold.over_wanted * self.wanted * _CHANCE_WANTED > _TOO_FAR

    def levels(self, inversion: Inversion) -> list[LevelFigures]:
        """All of them, or none if one lies beyond the window."""
        levels = [self._bench.level(inversion, chance) for chance in self.chances]
        return [level for level in levels if level] if all(levels) else []

    def _error(self, amount: float, figure: float, causes: dict[str, float]) -> Error:
        share = amount / max(abs(figure), 1e-300) if amount else 0.0
        return Error(share / self.wanted, share / self._needed, causes)

    def _chance_error(self, allowances: dict[str, float], chance: float) -> Error:
        return self._error(sum(allowances.values()), _CHANCE_WANTED * chance, allowances)._replace(over_needed=0)

    def threshold_errors(self, inversion: Inversion) -> list[Error]:
        window = inversion.contour.window
        losses = np.array(
            [x for x in self._measures.thresholds if window.start <= x <= min(window.stop, self._book.high)]
        )
        if not len(losses):
            return []
        losses = self._book.where_to_read(losses, window)
        allowances, chances = inversion.allowances(losses, TAIL), inversion.value(losses, TAIL)
        return [self._chance_error({k: float(v[i]) for k, v in allowances.items()}, x) for i, x in enumerate(chances)]

    def level_errors(self, inversion: Inversion) -> list[Error]:
        errors = self.threshold_errors(inversion)
        for level, chance in zip(self.levels(inversion), self.chances, strict=True):
            var, causes = level.var, dict(level.quantile.tail_allowances)
            causes[FREQUENCIES] = causes.get(FREQUENCIES, 0) + level.unseen_lumps * level.quantile.density
            width = (var.high - var.low) / 2
            if inversion.is_sampled:  # the width is then mostly chance
                width = min(width, sum(causes.values()) / max(level.quantile.density, 1e-300))
            error = self._error(width, var.value, causes)
            errors.append(error._replace(over_needed=0) if level.is_on_jump else error)
            errors.append(
                self._error(
                    sum(level.es_allowances.values()) - inversion.is_sampled * level.es_allowances["error_of_var"],
                    level.es.value,
                    level.es_allowances,
                )
            )
            if self._effort.contributions:
                errors.append(self._chance_error(level.quantile.tail_allowances, chance))
        mean, contour = self._book.model.expected_loss, inversion.contour
        variance = float(contour.variance(inversion.found.phi, mean)[0].mean())
        by_axis = {k: abs(float(contour.variance(phi, mean)[0].mean())) for k, phi in inversion.found.coarser.items()}
        return [*errors, self._error(sum(by_axis.values()) / 2, variance, by_axis)._replace(over_needed=0)]

    def shortfall_errors(self, inversion: Inversion) -> list[Error]:
        assert self._measures.shortfall
        capital, allowances = read_shortfall(inversion, self._measures.shortfall)
        return [
            self._error(
                max(sum(allowances.values()), (capital.high - capital.low) / 2 * (not inversion.is_sampled)),
                capital.value,
                allowances,
            )
        ]
