"""Reverse stress: the factors' means and the names' chances of default, given that a loss is passed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from tailcap.analyses.quotes.grid import OutOfReachError, chance_beyond, estimate_of, in_views
from tailcap.analyses.quotes.names import Names
from tailcap.analyses.quotes.points import PointLaws
from tailcap.analyses.quotes.poisson import PoissonLaw
from tailcap.arrays import Floats, Ints, sums_by
from tailcap.engine.tail.laws import drawn_losses
from tailcap.engine.tail.points import REPLICATES
from tailcap.engine.tail.view import Laid, TailView
from tailcap.inputs.terms import Terms
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.law import LossLaw
from tailcap.models.base import FactorLossModel
from tailcap.models.conditional_pd import conditional_pd
from tailcap.models.copula.model import CopulaModel
from tailcap.models.creditrisk_plus.poisson_mixture import PoissonMixture
from tailcap.sampling.estimands import Measures
from tailcap.schema.base import Notice
from tailcap.schema.drivers import Drivers, DrivingName
from tailcap.schema.estimate import Estimate

_NAMES_SHOWN, _NAMES_TRIED = 20, 24  # the second from each of two rankings
_LEAST_CHANCE = 1e-9  # below this the series' rounding shows
_PAST_THRESHOLD, _SHARED_SPAN = 1.4, 1.25  # of a far threshold over the mean: its grid's end, and who shares its points
_DRAWING_SECONDS, _MOST_DRAWS = 1.0, 16  # modelled, and at each point
_ROUGH = 0.005  # a name's chance with a larger standard error is tried by drawing the defaults too
_FAR_OFF = 0.2  # of the chance: the job and the second look then disagree on what the tail is


class _Joint:
    """Means of the factors and of defaults over the losses beyond each point of one grid, by view."""

    def __init__(self, tail: TailView, laid: Laid) -> None:
        self._model, self._seed, (self.law, self._points) = tail.model, tail.request.seed, laid

    @cached_property
    def factors(self) -> list[Floats]:
        law = self.law
        if isinstance(law, PoissonLaw):
            held = self._model.terms.factors.held
            return [law.chances_with_factor(place) * held.get(place, 1) for place in range(len(law.factor_names))]
        return [law.chances_with(values) for values in (*law.factors, law.shock)]

    @cached_property
    def sizes(self) -> Floats:
        """By slot: about what a default of all its members loses."""
        model, terms = self._model, self._model.terms
        if isinstance(model, FactorLossModel):
            return model.size * terms.count[model.leader]
        return sums_by(terms.obligor, terms.ead * terms.lgd)[terms.obligor[model.leader]]

    @cached_property
    def slots(self) -> Ints:
        """Those that the tail's factors make dear, and those whose own default may make the tail."""
        model, grid, pd = self._model, self.law.grid, self._model.terms.pd[self._model.leader]
        if isinstance(model, FactorLossModel) and isinstance(self.law, PointLaws):
            usual = self.law.factors @ self.law.focus / self.law.focus.sum()
            shock = float(self.law.shock @ self.law.focus / self.law.focus.sum())
            stressed = conditional_pd(model.threshold, (model.loadings @ usual)[model.loading], model.spread, shock)
            pd = np.maximum(np.maximum(stressed, model.stressed_pd / 2), pd) * (pd > 0)
        # A tail falls by about e^12 over the grid, and a default moves the loss down it.
        lift = np.minimum(12 * self.sizes / model.terms.count[model.leader] / (grid.cell * grid.cells), 30)
        ranks = self.sizes * pd, self.sizes * np.minimum(pd * np.exp(lift), 1)
        count = min(_NAMES_TRIED, len(pd))
        slots: Ints = np.unique([np.argpartition(-rank, count - 1)[:count] for rank in ranks])
        return slots[np.flatnonzero(ranks[0][slots] > 0)]

    @cached_property
    def _by_transform(self) -> list[Floats | None]:
        """None for a name that is not a factor of the transform by itself. Twins are worked out once."""
        model, known, found = self._model, dict[bytes, Floats | None](), list[Floats | None]()
        for slot in self.slots.tolist():
            terms = model.terms.take(model.position_of_leg[model.first_leg[slot] : model.first_leg[slot + 1]])
            columns = (value for name, value in vars(terms).items() if name != "obligor")
            key = b"".join(column.tobytes() for column in columns if isinstance(column, np.ndarray))
            is_tied = isinstance(model, FactorLossModel) and (model.tied[slot] or model.cycle)
            if not is_tied and key not in known:
                known[key] = self._with_default(terms)
            found.append(None if is_tied else known[key])
        return found

    def _with_default(self, terms: Terms) -> Floats | None:
        law = self.law
        if isinstance(law, PoissonLaw):
            member = replace(terms, obligor=0 * terms.obligor, ead=terms.ead / terms.count, count=terms.count**0)
            return law.chances_with_default(PoissonMixture.of(member))
        try:
            return law.chances_with_default(Names(terms), np.arange(len(terms.ead)))
        except OutOfReachError:  # so large that its default passes any loss of the grid
            return np.full(law.tails.chance.shape, terms.pd[0]) if not terms.factors.held else None

    def defaults(self, losses: list[float]) -> Floats:
        """[loss, name, view]: the chance of default given a greater loss."""
        law = self.law
        given = np.zeros((len(losses), len(self.slots), len(law.tails.chance)))
        for number, loss in enumerate(losses):
            beyond = np.maximum(chance_beyond(law.tails.chance, law.grid, loss), 1e-300)
            for place, chances in enumerate(self._by_transform):
                given[number, place] = 0 if chances is None else chance_beyond(chances, law.grid, loss) / beyond
        errors = np.where([chances is None for chances in self._by_transform], np.inf, _errors(given))
        if self._points and len(rough := np.flatnonzero((errors > _ROUGH).any(axis=0))):
            drawn = self._drawn(self.slots[rough], np.array(losses))
            is_better = (_errors(drawn) < errors[:, rough]) & (drawn.any(axis=2) | np.isinf(errors[:, rough]))
            given[:, rough] = np.where(is_better[..., None], drawn, given[:, rough])
        return given

    def _drawn(self, slots: Ints, losses: Floats) -> Floats:
        model, points = self._model, self._points
        assert isinstance(model, FactorLossModel) and points
        systematic, count = model.systematic(points.y), len(points.weight)
        sums = np.zeros((REPLICATES, len(losses), len(slots) + 1))
        for turn in range(int(np.clip(_DRAWING_SECONDS / model.cost() / count, 1, _MOST_DRAWS))):
            draw = Draw(self._seed, turn * count // WIDTH, systematic)
            beyond = (drawn_losses(model, draw) > losses[:, None] + 1e-9 * np.abs(losses[:, None])) * points.weight
            shares = np.vstack([_defaulted(model, draw, slots, points.y), np.ones(count)])
            sums += beyond.reshape(len(losses), REPLICATES, -1).swapaxes(0, 1) @ shares.T.reshape(
                REPLICATES, -1, len(shares)
            )
        views = in_views(sums, sums.mean(axis=0)).transpose(1, 2, 0)
        given: Floats = views[:, :-1] / np.maximum(views[:, -1:], 1e-300)
        return given


def _defaulted(model: FactorLossModel, draw: Draw, slots: Ints, y: Floats) -> Floats:
    """[slot, point]: the share of its members that default in this draw.

    A forcing ratio is that share over the conditional PD, or 1 where the PD leaves nothing to chance.
    """
    thresholds = model.threshold[slots, None]
    if isinstance(model, CopulaModel) and model.parent is not None and (model.parent[slots] >= 0).any():
        own, is_child = model.book.obligors[slots, None], model.parent[slots] >= 0
        has_fallen = np.zeros((len(slots), y.shape[1]), bool)
        has_fallen[is_child] = _defaulted(model, draw, model.parent[slots][is_child], y) > 0.5
        thresholds = np.where(has_fallen, own["threshold_with_parent"], own["threshold"])
    pd = conditional_pd(thresholds, model.drifts(slots, y), model.spread[slots, None], model.shock(y))
    ratios, is_pool = model.forcing_ratios(draw, slots), model.terms.count[model.leader[slots], None] > 1
    return np.where(is_pool | (ratios == 1), ratios * pd, ratios > 0)


def _errors(given: Floats) -> Floats:
    return np.array([[estimate_of(views).std_error for views in names] for names in given]).reshape(given.shape[:2])


def find_drivers(tail: TailView, law: LossLaw, warnings: list[Notice]) -> list[Drivers]:
    asked: list[tuple[float, float | None]] = [(loss, None) for loss in tail.request.thresholds]
    asked += [(level.var.value, level.confidence) for level in tail.result.levels]
    found = {
        loss: Drivers(loss=loss, confidence=None, probability=law.tail_probability(loss), factors={}, names=[])
        for loss, _ in asked
    }
    reachable = sorted(loss for loss, each in found.items() if each.probability.value > _LEAST_CHANCE)
    for laid, losses in _groups(tail, reachable):
        joint = _Joint(tail, laid)
        for loss, defaults in zip(losses, joint.defaults(losses), strict=True):
            _fill(found[loss], tail, joint, defaults)
    for loss in (loss for loss, each in found.items() if not each.factors):
        detail = f"A loss above {loss:,.6g} is too rare, or too nearly certain, for its drivers to be found."
        warnings.append(Notice(code="no_drivers", detail=detail))
    return [found[loss].model_copy(update={"confidence": confidence}) for loss, confidence in asked]


def _groups(tail: TailView, losses: list[float]) -> Iterator[tuple[Laid, list[float]]]:
    """Losses near the levels share their points. Further ones get points and a grid of their own."""
    mean, highest = tail.model.expected_loss, max(level.var.value for level in tail.result.levels)
    near = [loss for loss in losses if loss <= (highest + tail.stop) / 2]
    if near:
        yield tail.main, near
    rest = losses[len(near) :]
    while rest:
        own = [loss for loss in rest if loss - rest[0] <= (_SHARED_SPAN - 1) * abs(rest[0] - mean)]
        measures = Measures((max(tail.request.confidence),), (own[0], own[-1]))
        yield tail.laid_out(measures, own[0], own[-1] + (_PAST_THRESHOLD - 1) * abs(own[-1] - mean)), own
        rest = rest[len(own) :]


def _fill(drivers: Drivers, tail: TailView, joint: _Joint, defaults: Floats) -> None:
    law, job, model = joint.law, drivers.probability, tail.model
    beyond = chance_beyond(law.tails.chance, law.grid, drivers.loss)
    chance = estimate_of(beyond)
    miss = max(chance.low - job.high, job.low - chance.high, 0) / job.value
    if drivers.loss < law.grid.start or miss > _FAR_OFF or not beyond.min() > 0:
        return
    # A part of the tail that is missed may lie anywhere, up to the tail's own depth from the rest.
    slack = miss * max(-float(ndtri(min(job.value, 0.5))), 1)
    means = [estimate_of(chance_beyond(each, law.grid, drivers.loss) / beyond, slack) for each in joint.factors]
    drivers.factors = dict(zip(law.factor_names, means, strict=False))
    for place, value in model.terms.factors.held.items():
        drivers.factors[law.factor_names[place]] = Estimate.exact(value)
    drivers.shock = means[-1] if model.terms.model.type == "student_t" else None
    for place in np.argsort(-defaults[:, 0] * joint.sizes[joint.slots], kind="stable")[:_NAMES_SHOWN]:
        given, leader = estimate_of(defaults[place], miss), model.leader[joint.slots[place]]
        drivers.names.append(
            DrivingName(
                key=model.terms.obligor_names[int(model.terms.obligor[leader])].as_py(),
                default_probability=min(max(given.value, 0), 1),
                std_error=given.std_error,
                pd=model.terms.pd[leader],
            )
        )
