"""What the samplers and `transform` ask of an LGD that depends on the factors through one return S.

S is the return of the obligor's pattern of weights, which has variance 1.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from tailcap.arrays import Flags, Floats, Ints, Records
from tailcap.inputs.classes import classes_of
from tailcap.inputs.terms import Terms
from tailcap.kernels.cycle_lgd import BETA_LAW, FactorTables
from tailcap.models.units import DiscreteLgds

NO_TABLES = FactorTables(0.0, 1.0, np.zeros(0, np.float32), 0, 0.0, 1.0, np.zeros(0, BETA_LAW), np.zeros(0, np.float32))
_TAIL_RETURNS = np.array([[-2.8, -2.2]])  # about where S lies when a loss is near VaR


class CycleLgd(ABC):
    """Positions whose LGDs have one law at every S are of one **kind**. A `fineness` of 2 halves any table's step."""

    def __init__(self, terms: Terms, moves: Flags, *columns: Floats | Ints) -> None:
        self.terms, self.moves, rows = terms, moves, np.flatnonzero(moves)
        self.kind = np.full(len(moves), -1)  # by position
        self.kind[rows], first = classes_of(*(column[rows] for column in (terms.lgd, terms.lgd_sd, *columns)))
        self.first = rows[first]  # by kind: a position

    @cached_property
    def in_tail(self) -> tuple[Floats, Floats]:
        """By position: a rough mean LGD in the tail, and a rough deviation that is above 0 wherever the LGD moves."""
        worse, better = self.means(np.arange(len(self.first)), _TAIL_RETURNS).T
        mean, swing = ((worse + better) / 2)[self.kind], np.maximum((worse - better) / 2, 1e-6)[self.kind]
        own = self.terms.lgd_sd
        return np.where(self.moves, mean, self.terms.lgd), np.where(self.moves & (own == 0), swing, own)

    @abstractmethod
    def means(self, kinds: Ints, returns: Floats) -> Floats:
        """[kind, point]: the mean LGD given S = returns[kind, point]. One row of returns serves all."""

    @abstractmethod
    def cumulants(self, returns: Floats, fineness: int) -> Floats:
        """[point, kind, order]: the LGD's first four, given each of these values of S."""

    @abstractmethod
    def laws_at(self, kinds: Ints, returns: Floats, fineness: int) -> tuple[Floats, Floats, DiscreteLgds | None]:
        """For pairs of a kind (-1 for none) and an S: the mean and deviation of a Beta law, or else discrete laws."""

    @abstractmethod
    def kernel_legs(self, positions: Ints) -> Records:
        """See `kernels.cycle_lgd.CYCLE_LEG`."""

    def tables(self, fineness: int = 1) -> FactorTables:
        return NO_TABLES
