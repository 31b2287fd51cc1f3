"""One book with the averages and inversions lately made for it, since a run repeats the last step of its fit."""

from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache
from typing import Any, TypeVar

from scipy.special import ndtr

from tailcap.models.base import FactorLossModel
from tailcap.sampling.pilot.stages import PILOT_SEED
from tailcap.schema.plans import TransformPlan, Window
from tailcap.transform.average import Average, Coefficients
from tailcap.transform.book import TransformBook
from tailcap.transform.inversion import Inversion
from tailcap.transform.levels import LevelFigures, read_level
from tailcap.transform.lines import AlongLines
from tailcap.transform.quadrature import Quadrature
from tailcap.transform.sectors import Sectors, find_sectors

Kept = TypeVar("Kept")

_KEPT = 16  # a window, its checks and the auxiliary ones, each as an average, as coefficients and inverted
_BULKY_CELLS = 1e6  # an average with more holds tens of megabytes, and is dropped when another is tried


class Workbench:
    def __init__(self, model: FactorLossModel) -> None:
        self.book = TransformBook(model)
        self._kept: dict[Hashable, Any] = {}

    @cached_property
    def sectors(self) -> Sectors | None:
        return find_sectors(self.book)

    def _keep(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        found: Kept = self._kept.pop(key, None) or make()
        self._kept = dict([*self._kept.items(), (key, found)][-_KEPT:])
        return found

    def along_lines(self, plan: TransformPlan, window: Window) -> AlongLines:
        def make() -> AlongLines:
            assert plan.lines
            return AlongLines(self.book, self.book.contour(window), plan.nodes, plan.reach, plan.lines, plan.fineness)

        return self._keep(_key(plan, window), make)

    def average(self, plan: TransformPlan, window: Window) -> Average:
        def make() -> Quadrature:
            assert self.sectors
            return Quadrature(self.book, self.book.contour(window), plan.nodes, plan.reach, self.sectors, plan.fineness)

        return self.along_lines(plan, window) if plan.lines else self._keep(_key(plan, window), make)

    def trial_cost(self, plan: TransformPlan, window: Window) -> float:
        average = self.average(plan, window)
        return average.setup_cost + average.cost

    def trial(self, plan: TransformPlan, window: Window, threads: int, blocks: int = 1) -> Inversion:
        """The whole quadrature, or some blocks of lines on the pilot's own random numbers."""

        def make() -> Coefficients:
            average = self.average(plan, window)
            self._kept = {key: kept for key, kept in self._kept.items() if kept is average or not _is_bulky(kept)}
            return average.coefficients(PILOT_SEED, range(blocks), threads)

        key = _key(plan, window), blocks
        found = self._keep(("coefficients", key), make)
        return self._keep(("inversion", key, tuple(plan.checks.items())), lambda: self.inversion(plan, found))

    def inversion(self, plan: TransformPlan, found: Coefficients) -> Inversion:
        return Inversion(found, plan.checks, 2 * float(ndtr(-plan.reach)) * self.truncated_axes(plan.lines is None))

    def level(self, inversion: Inversion, chance: float) -> LevelFigures | None:
        if chance not in inversion.levels:
            inversion.levels[chance] = read_level(self.book, inversion, chance)
        figures: LevelFigures | None = inversion.levels[chance]
        return figures

    def truncated_axes(self, by_quadrature: bool) -> int:
        return 2 + (len(self.sectors.tie) if by_quadrature and self.sectors else 0)


def _is_bulky(kept: object) -> bool:
    return isinstance(kept, Average) and kept.conditional.cells > _BULKY_CELLS


def _key(plan: TransformPlan, window: Window) -> Hashable:
    return window, plan.fineness, plan.reach, tuple(plan.nodes.items()), plan.lines and plan.lines.model_dump_json()


@lru_cache(maxsize=2)  # a what-if's two books
def workbench(model: FactorLossModel) -> Workbench:
    return Workbench(model)
