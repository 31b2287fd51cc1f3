"""What the two ways of averaging over the factors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tailcap.arrays import Complexes, Flags, Floats
from tailcap.transform.book import OUTER, Node, TransformBook
from tailcap.transform.conditional import Conditional
from tailcap.transform.contour import Contour
from tailcap.transform.shares import Parts, Wanted


@dataclass(frozen=True)
class Coefficients:
    """φ[column, replicate], with one replicate under quadrature."""

    contour: Contour
    phi: Complexes
    coarser: dict[str, Complexes] = field(default_factory=dict)  # by axis: what leaving out every other node adds


class LegParts(NamedTuple):
    sums: Parts
    base_losses: Floats  # [leg of the units, figure], from the losses that are certain given the factors


class Average(ABC):
    """The conditional transform on one contour, and the points at which it is taken."""

    conditional: Conditional

    def __init__(self, book: TransformBook, contour: Contour, nodes: dict[str, int], reach: float) -> None:
        self.book, self.contour, self.outer = book, contour, book.nodes(nodes.get(OUTER, 1), reach)

    @property
    def setup_cost(self) -> float:
        return self.conditional.setup_cost(len(self.outer))

    @property
    def feels_filter(self) -> Flags:
        """By piece: whether its parts are taken under the narrower filter too, which those in tables are not."""
        small, felt = self.conditional.small, np.ones(len(self.conditional.units.lgd), bool)
        felt[small.pieces_from(self.conditional.first_table)] = False
        return felt

    @property
    @abstractmethod
    def cost(self) -> float:
        """Modelled seconds for one block of lines, or for the whole quadrature."""

    @abstractmethod
    def coefficients(self, seed: int, blocks: range, threads: int) -> Coefficients:
        """Quadrature has no use for the seed or the blocks."""

    @abstractmethod
    def parts(self, wanted: Wanted, seed: int, blocks: range, threads: int) -> LegParts: ...

    def _over_outer(self, by_node: Iterable[tuple[Node, Parts]]) -> LegParts:
        """A leg's base loss counts at each rate with the figures' own weight there."""
        units, total, base = self.conditional.units, None, np.zeros(())
        for node, parts in by_node:
            total = Parts(*map(np.add, total, parts)) if total else parts
            if units.moves_with_rates:
                base = base + np.outer(units.base_losses(node.rate), parts.mass.sum(axis=1))
        assert total
        return LegParts(
            total, base if units.moves_with_rates else np.outer(units.base_losses(node.rate), total.mass.sum(axis=1))
        )
