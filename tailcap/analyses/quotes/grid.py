"""Loss laws as masses on evenly spaced losses, and the figures that are read from them.

Laws come in **views**, as the rows of an array: the best estimate, then the same with each replicate left out if
anything was sampled, and last one in which every approximation is made coarser. A figure is read from each view, and
the differences give its interval.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from tailcap.arrays import Floats
from tailcap.errors import InputError
from tailcap.measures.intervals import Z_95
from tailcap.schema.estimate import Estimate

_TIE = 1e-9  # relative: a tail chance this near to 1 − α is level with it


class OutOfReachError(InputError):
    """What was kept cannot price this deal, though a job can."""

    def __init__(self, cause: str) -> None:
        detail = f"This deal cannot be quoted, because {cause}. Run a what-if job with the positions in changes.add."
        super().__init__(detail, InputError.at("/positions", detail).faults)


class Grid(NamedTuple):
    start: float
    cell: float
    cells: int  # within which the law is known
    is_lattice: bool  # every loss of the book lies on it; otherwise it samples a smooth law


class Tails(NamedTuple):
    """[view, point of the grid]: the chance of a greater loss, and the mean excess over the point.

    The excess may lack a constant, which no deal changes.
    """

    chance: Floats
    excess: Floats

    @classmethod
    def of(cls, masses: Floats, grid: Grid) -> "Tails":
        chance = np.cumsum(masses[:, :0:-1], axis=1)
        excess = grid.cell * np.cumsum(chance, axis=1)
        return cls(chance[:, ::-1][:, : grid.cells], excess[:, ::-1][:, : grid.cells])


def subdivision(cells: float, most: int) -> int:
    """Into how many parts to cut each cell of a lattice, so that round amounts lie on the finer one."""
    return next((parts for parts in (100, 40, 20, 10, 4, 2) if parts * cells <= most), 1)


def var_and_es(tails: Tails, grid: Grid, chance: float) -> tuple[Floats, Floats]:
    """By view. A smooth law's excess is read as a cubic B-spline, so that the smallest deal moves both figures."""
    views, passed = np.arange(len(tails.chance)), tails.chance > chance * (1 + _TIE)
    place = np.where(passed.any(axis=1), grid.cells - passed[:, ::-1].argmax(axis=1), 0)
    if place.max() > grid.cells - 3:
        raise OutOfReachError("it would move VaR beyond the losses that were kept")
    if grid.is_lattice or place.min() < 2:
        var = grid.start + grid.cell * place
        return var, var + tails.excess[views, place] / chance
    place -= tails.chance[views, place - 1] + tails.chance[views, place] < 2 * chance
    before, at, after = (tails.chance[views, place + step] for step in (-1, 0, 1))
    left, slope, bend = (before + at) / 2 - chance, at - before, (before + after) / 2 - at
    root = np.sqrt(np.maximum(slope**2 - 4 * bend * left, 0)) - slope
    part = np.clip(2 * left / np.maximum(root, 1e-300), 0, 1)
    excess = tails.excess[views, place] - grid.cell * slope / 6
    excess -= grid.cell * part * (left + chance + part * (slope / 2 + part * bend / 3))
    var = grid.start + grid.cell * (place + part)
    return var, var + excess / chance


def chance_beyond(chances: Floats, grid: Grid, loss: float) -> Floats:
    """From chances[..., point]. A smooth law's stand for the middles of the cells."""
    place = (loss - grid.start) / grid.cell
    if grid.is_lattice:
        return chances[..., min(max(math.floor(place + 1e-7), 0), grid.cells - 1)]
    first = min(max(math.floor(place - 0.5), 0), grid.cells - 2)
    part = max(place - 0.5 - first, 0.0)
    return chances[..., first] * (1 - part) + chances[..., first + 1] * part


def estimate_of(views: Floats, slack: float = 0.0) -> Estimate:
    """By the jackknife, widened by what the coarser view changes and by `slack`."""
    value, left_out = float(views[0]), views[1:-1]
    half = abs(float(views[-1]) - value) + slack
    if count := len(left_out):
        half += float(stdtrit(count - 1, 0.975) * left_out.std()) * math.sqrt(count - 1)
    return Estimate(value=value, std_error=half / Z_95, low=value - half, high=value + half)


def in_views(replicates: NDArray[Any], coarse: NDArray[Any]) -> NDArray[Any]:
    """From one estimate for each replicate, along the first axis, and the coarser one."""
    total, count = replicates.sum(axis=0), len(replicates)
    return np.concatenate([[total / count], (total - replicates) / (count - 1), [coarse]])
