"""The pilot's weighted scenarios, on which every plan is fitted and against which it is checked."""

from dataclasses import dataclass
from functools import cached_property

from tailcap.arrays import Floats
from tailcap.models.base import FactorLossModel
from tailcap.sampling.estimands import EmpiricalLaw
from tailcap.sampling.normals import distinct, unit
from tailcap.sampling.rare_events import RareEvents

_REAL_SHARE = 0.02  # of a target: a lighter cluster does not count as a region
_DISTINCT_REGION = 1.0  # between unit vectors, which is 60 degrees


@dataclass(frozen=True)
class Pilot:
    """The last pilot's weighted scenarios, drawn on the sketch of the book."""

    model: FactorLossModel
    y: Floats
    ways: Floats  # see `defensive_mixture.Sample`
    twists: list[tuple[float, float]]
    rare: RareEvents
    empirical: EmpiricalLaw
    clusters: list[tuple[Floats, Floats, Floats]]  # for each target: see `fit_clusters`
    starts: Floats  # rows: points in every region that the search found

    @cached_property
    def regions(self) -> int:
        """How many clearly different directions hold a real share of some target."""
        directions = [unit(means[weights > _REAL_SHARE]) for means, weights, _ in self.clusters]
        return max(len(distinct(rows, apart=_DISTINCT_REGION)) for rows in directions)

    def forcing_ratios(self, events: list[tuple[int, int]]) -> Floats:
        """[event, point]: dQ/dP of forcing each event, or 1 for one that the pilot did not force."""
        known = {event: 1 + len(self.twists) + place for place, event in enumerate(self.rare.obligors)}
        return self.ways[[known.get(event, 0) for event in events]]

    def centre(self, target: int) -> Floats:
        """The middle of a target's heaviest region."""
        centre: Floats = self.clusters[target][0][0]
        return centre
