"""What the two ways of averaging over the factors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class LegParts:
    """Sums for the legs' parts in some figures, each [..., figure, replicate]."""

    by_piece: Floats
    mass: Floats
    base_losses: Floats  # [leg, figure], from the losses that are certain given the factors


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
        small, felt = self.conditional.small, np.ones(len(self.book.units.lgd), bool)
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
        by_piece: Floats = np.zeros(())
        mass = moving = by_piece
        units = self.book.units
        for node, parts in by_node:
            by_piece, mass = parts.by_piece if by_piece.ndim == 0 else by_piece + parts.by_piece, mass + parts.mass
            if units.moves_with_rates:
                moving = moving + np.outer(units.base_losses(node.rate), parts.mass.sum(axis=1))
        base = moving if units.moves_with_rates else np.outer(units.base_losses(node.rate), mass.sum(axis=1))
        return LegParts(by_piece, mass, base)
