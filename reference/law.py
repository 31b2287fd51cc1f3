"""The figures of a loss law on a lattice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reference.lattice import Floats


@dataclass(frozen=True)
class LatticeLaw:
    """mass[k] is the chance of losing (start + k) · unit. If `continuous`, it stands for the cell around that."""

    unit: float
    start: int
    mass: Floats
    continuous: bool = False

    @cached_property
    def loss(self) -> Floats:
        return self.unit * (self.start + np.arange(len(self.mass), dtype=np.float64))

    @cached_property
    def _at_or_above(self) -> Floats:
        return np.cumsum(self.mass[::-1])[::-1]

    @property
    def mean(self) -> float:
        return float(self.mass @ self.loss)

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self.mass @ (self.loss - self.mean) ** 2))

    @property
    def missing(self) -> float:
        """The chance that trimming and the ends of the quadrature left out."""
        return abs(1 - float(self.mass.sum()))

    def above(self, loss: float) -> float:
        """P(L > loss), for a loss on the lattice."""
        return float(self.mass[self.loss > loss + self.unit / 2].sum())

    def place(self, confidence: float) -> int:
        """The index of VaR."""
        return int(np.flatnonzero(self._at_or_above > 1 - confidence)[-1])

    def var(self, confidence: float) -> float:
        k = self.place(confidence)
        within = (self._at_or_above[k] - (1 - confidence)) / self.mass[k] - 0.5 if self.continuous else 0
        return float(self.loss[k] + self.unit * within)

    def es(self, confidence: float) -> float:
        k = self.place(confidence)
        return float(self.loss[k] + self.mass[k:] @ (self.loss[k:] - self.loss[k]) / (1 - confidence))
