"""A few large names taken off a line's sweep and integrated out.

Whether such a name defaults would decide most of a line's estimate. Given y it is independent of the rest, whose loss
is L₋, so E[g(L) | y, L₋] = (1 − p(y)) · g(L₋) + p(y) · g(L₋ + c) for its conditional PD p and its loss c. Each point
of the line is therefore counted once with the name and once without.
"""

import numpy as np

from tailcap.arrays import Flags, Floats, Ints
from tailcap.kernels.copula import CopulaBook
from tailcap.kernels.lanes import WIDTH
from tailcap.models.conditional_pd import conditional_pd
from tailcap.models.copula.model import CopulaModel
from tailcap.sampling.pilot_sample import Pilot

_MOST_NAMES = 3  # each doubles the points
_LARGE = 0.6  # of the distance from VaR to ES: a smaller name adds too little variance to pay for its points


def can_integrate(model: CopulaModel, slots: Ints) -> Ints:
    """Those that are single names with a fixed loss and no part in a guarantee."""
    slots = slots[slots >= 0]
    simple: Flags = model.book.obligors["is_simple"][slots] & ~model.tied[slots]
    return slots[simple]


def worth_integrating(model: CopulaModel, pilot: Pilot) -> list[int]:
    """The keys of the large rare names that add most variance, in that order."""
    alone = np.array([one for one, other in pilot.rare.obligors if other < 0], np.int64)
    slots = can_integrate(model, model.slots_of(alone))
    scale = min(target.scale for target in pilot.empirical.targets if target.binding)
    slots = slots[np.abs(model.size[slots]) > _LARGE * scale]
    slots = slots[np.argsort(-(model.size**2 * model.stressed_pd)[slots], kind="stable")[:_MOST_NAMES]]
    keys: list[int] = model.terms.obligor[model.leader[slots]].tolist()
    return keys


class IntegratedNames:
    def __init__(self, model: CopulaModel, keys: list[int]) -> None:
        self._model, self.slots = model, can_integrate(model, model.slots_of(np.array(keys, np.int64)))
        self.rest: CopulaBook = model.book
        if len(self.slots):
            self.rest = model.book._replace(obligors=model.book.obligors.copy())
            self.rest.obligors["amount"][self.slots] = 0

    def added(self, y: Floats, slopes: Floats, loss: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """From the rest's losses along lines that start at y, where returns fall by `slopes` a point, to the book's."""
        model, points = self._model, loss.shape[1]
        if not len(self.slots):
            return loss, weight
        offsets = model.loadings[model.loading[self.slots]] @ model.terms.factors.space.offset
        for slot, offset, direction in zip(
            self.slots, offsets, model.directions(model.loading[self.slots]), strict=True
        ):
            start = (offset + direction @ y).reshape(-1, 1, WIDTH)
            drift = start - slopes[model.loading[slot]] * np.arange(points)[:, None]
            pd = conditional_pd(model.threshold[slot], drift, model.spread[slot], model.shock(y).reshape(-1, 1, WIDTH))
            failed = weight * np.tile(pd, (1, loss.shape[1] // points, 1))
            loss = np.concatenate([loss, loss + model.book.obligors["amount"][slot]], axis=1)
            weight = np.concatenate([weight - failed, failed], axis=1)
        return loss, weight

    def relief(self, pilot: Pilot) -> Floats:
        """What integrating multiplies the weight of each of the pilot's points by: the PDs of those that defaulted."""
        keys = self._model.terms.obligor[self._model.leader[self.slots]].tolist()
        ratios = pilot.forcing_ratios([(key, -1) for key in keys])
        relief: Floats = 1 / np.where(ratios > 0, ratios, 1).prod(axis=0)
        return relief
