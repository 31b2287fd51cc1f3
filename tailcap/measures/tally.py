"""A weighted histogram of losses, of fixed size, with a coarser one for each of 64 independent replicates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tailcap.arrays import Floats
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.tally import BINS_PER_BAND, BINS_PER_SEGMENT, COLUMNS, HEAVIEST, HIGHEST, LOWEST, tally_losses


@dataclass(frozen=True)
class Tally:
    """See `kernels.tally` for the layout. The three parts are views of one array, `values`."""

    values: Floats
    bins: Floats
    bands: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Floats, edges: int) -> Self:
        size = (edges - 1) * BINS_PER_SEGMENT
        bins, bands, squares = np.split(values, [size * COLUMNS, len(values) - WIDTH])
        return cls(values, bins.reshape(size, COLUMNS), bands.reshape(WIDTH, -1, 2), squares)

    @staticmethod
    def size(edges: int) -> int:
        bins = (edges - 1) * BINS_PER_SEGMENT
        return bins * COLUMNS + WIDTH * (bins // BINS_PER_BAND * 2 + 1)

    @classmethod
    def empty(cls, edges: int) -> Self:
        tally = cls.of(np.zeros(cls.size(edges)), edges)
        tally.bins[:, LOWEST], tally.bins[:, HIGHEST] = np.inf, -np.inf
        return tally

    def count(self, loss: Floats, weight: Floats, edges: Floats, mean: float) -> None:
        tally_losses(loss, weight, edges, mean, self.bins, self.bands, self.squares)

    def add(self, other: "Tally") -> None:
        """Sums of floats depend on their order, so tallies are always added in the order of their blocks."""
        extremes = [
            (column, pick(self.bins[:, column], other.bins[:, column]))
            for column, pick in ((HEAVIEST, np.maximum), (LOWEST, np.minimum), (HIGHEST, np.maximum))
        ]
        np.add(self.values, other.values, out=self.values)
        for column, values in extremes:
            self.bins[:, column] = values
