"""What the engine asks of a loss law, exact or sampled, and of whatever produces one."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.changes import Stakes
from tailcap.measures.allocation import Allocation
from tailcap.measures.stopping import StoppingRule
from tailcap.schema.request import PolynomialShortfall
from tailcap.schema.result import CurvePoint, Estimate, Level

CURVE_DEPTH = 30  # the loss curve runs on until the tail is this many times thinner than at the highest level


class LossLaw(ABC):
    """One book's loss distribution. Every figure has an interval, and `rule` is told whether that is good enough."""

    @abstractmethod
    def level(self, confidence: float, at: str, rule: StoppingRule) -> Level:
        """VaR and ES. Messages call them "VaR at" and "ES at", followed by `at`."""

    @abstractmethod
    def change_from(self, base: Self, confidence: float, stakes: Stakes, rule: StoppingRule) -> Level:
        """This book's figures less those of `base`, at a level that both laws have given."""

    def level_after(self, before: Level, change: Level, own: Level) -> Level:
        """The figures to report for this book, as the changed one of a what-if."""
        return own

    @abstractmethod
    def polynomial_shortfall(self, asked: PolynomialShortfall, name: str, rule: StoppingRule) -> Estimate: ...

    @abstractmethod
    def deviation(self) -> Estimate: ...

    @abstractmethod
    def tail_probability(self, threshold: float) -> Estimate: ...

    @abstractmethod
    def curve(self, least_chance: float) -> list[CurvePoint]:
        """From the body of the law to the loss that is passed with this chance."""

    @abstractmethod
    def allocation(self, levels: list[Level], seed: int, threads: int) -> Allocation:
        """Each position's part in the deviation and in these levels."""


class Estimator(ABC):
    """Produces one book's law by one plan, from a tally of scenarios. The defaults are those of one that draws none.

    A tally is a vector whose size does not grow with the count. Any blocks may be drawn, in any order, on any thread.
    """

    cost = 0.0  # modelled seconds for one scenario
    least_blocks = 0  # below this many, error bars cannot be trusted
    first_seconds = 0.015  # before the first look: an easy book's wait against looks that come too early to stop
    tally_size = 0

    def simulate(self, seed: int, blocks: range) -> Floats:
        return np.zeros(self.tally_size)

    def add(self, total: Floats, tally: Floats) -> None:
        total += tally

    @abstractmethod
    def law(self, tally: Floats, scenarios: int) -> LossLaw: ...
