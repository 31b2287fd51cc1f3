"""The wide pilot that every plan is fitted on and checked against.

It starts from every loss region that a search can find, under a ladder of twists, and refits until each target is
well sampled. Its seed is fixed, so a fit depends on the book, the model and the measures alone.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from tailcap.arrays import Floats
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.twist import MEAN, SPREAD
from tailcap.models.base import FactorLossModel
from tailcap.models.sketch import sketch
from tailcap.sampling.defensive_mixture import ShiftSampler
from tailcap.sampling.estimands import Measures, find_targets, twist_targets
from tailcap.sampling.normals import distinct
from tailcap.sampling.pilot.clusters import fit_clusters
from tailcap.sampling.pilot.regions import loss_directions, principal_directions, remote_points
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.rare_events import RareEvents, rare_events
from tailcap.schema.plans import Normal, ShiftPlan

PILOT_SEED = 2**60  # beyond the seeds of jobs, so that no run shares its pilot's luck
_STAGE_SECONDS = 0.01  # modelled. This and the counts below trade a better plan against the time of a fit
_BLOCKS_PER_REGION, _MOST_BLOCKS = 16, 160  # a book of many regions needs points in each
_ENOUGH_POINTS = 60  # effective, for each estimand
_STAGES, _CLIMBING_STAGES = 5, 16  # the most, and the most while a target still lies beyond the sample
_STAGE_BLOCKS = (32, 64)  # the least and most in the first two stages; later ones take twice as many
_WIDE_AXES, _WIDE_DEVIATION = 6, 2.0  # one law is wide along the book's main axes, for regions that the search missed
_DISTINCT_START = 0.5  # deviations: closer starting points would sample the same place
_TOP_QUANTILE = 0.98  # of a stage's losses: the pilot climbs on while it rises
_ALIKE_REACHES = (0.8, 1.25)  # two twists within this ratio stand in for each other
_DEFAULT_LEVEL = 0.9999  # where the search looks for a shortfall risk, whose level is not known beforehand
_INNER_RADIUS = 0.55  # of the level's: starts lie there too, for tails that large names reach under a milder stress
_DISTINCT_RADII = 0.3  # levels that are further apart get a third radius
# The first twists reach at least so many conditional deviations, then so many times further, and then as far as the
# largest name if that is so many times further. A wider ladder finds more, and samples each step more thinly.
_LEAST_REACH, _LADDER_RATIO, _OUTSIZED_NAME = 3, 2.5, 5
# Shares of a stage's scenarios. They move the pilot's noise about, and bias nothing.
_UNTWISTED, _TWISTED = 0.3, 0.7
_ALL_FORCED, _EACH_FORCED = 0.5, 0.08  # at most, beside 1 for the scenarios that force nothing
_FORCED_NEARBY, _FORCED_ANYWHERE = 0.7, 0.3  # under the law nearest the event, and under all laws


def run_pilot(book: FactorLossModel, measures: Measures, has_time: Callable[[], bool]) -> Pilot:
    """Once there is no time, the search and the stages stop where they are."""
    model = sketch(book)
    ceiling = book.loss_range[1]
    rare = rare_events(model)
    starts, twists = _starting_points(model, measures, rare.points, ceiling, has_time)
    wide = principal_directions(model)[:_WIDE_AXES]
    always = [Normal.at(np.zeros(model.dimensions), wide, np.full(len(wide), _WIDE_DEVIATION)), *map(Normal.at, starts)]
    pilot, reached = None, -np.inf
    for stage in range(_CLIMBING_STAGES):
        plan = _pilot_plan(always, twists, rare, pilot)
        sampler = ShiftSampler(model, plan)
        blocks = int(np.clip(_STAGE_SECONDS / sampler.cost / WIDTH, *_STAGE_BLOCKS)) * (1 if stage < 2 else 2)
        blocks = max(blocks, min(_BLOCKS_PER_REGION * pilot.regions, _MOST_BLOCKS) if pilot else 0)
        sample = sampler.draw(PILOT_SEED + stage, range(blocks))
        loss, weight = sample.scenarios.loss, sample.scenarios.weight / (blocks * WIDTH)
        empirical = find_targets(loss, weight, measures, book.expected_loss, ceiling)
        known: list[Floats] = [means for means, _, _ in pilot.clusters] if pilot else []
        centres = distinct(np.vstack([*known, starts]), apart=_DISTINCT_START)
        clusters = [fit_clusters(sample.y, target.share, centres) for target in empirical.targets]
        pilot = Pilot(model, sample.y, sample.ways, twists, rare, empirical, clusters, starts)
        twists = twist_targets(empirical, ceiling)
        sampled = all(
            estimand.effective_size >= _ENOUGH_POINTS for target in empirical.targets for estimand in target.estimands
        )
        top = float(np.quantile(loss, _TOP_QUANTILE))
        rising, reached = empirical.climbing and top > reached, max(top, reached)
        if stage and not rising and ((sampled and _alike(twists, pilot.twists)) or stage + 1 >= _STAGES):
            break
        if stage and not has_time():
            break
    assert pilot is not None
    return pilot


def _alike(wanted: list[tuple[float, float]], used: list[tuple[float, float]]) -> bool:
    """Whether the main twist that the pilot now asks for was among those that it ran under."""
    low, high = _ALIKE_REACHES
    return all(any(low < reach / other < high for _, other in used) for _, reach in wanted[:1])


def _starting_points(
    model: FactorLossModel, measures: Measures, names: Floats, ceiling: float, has_time: Callable[[], bool]
) -> tuple[Floats, list[tuple[float, float]]]:
    """Points in every loss region, the origin first, and a ladder of twists."""
    radii = np.maximum(ndtri(np.array(measures.confidence or (_DEFAULT_LEVEL,))), 1.0)
    origin = np.zeros((1, model.dimensions))
    mean, spread = model.summary_at(origin.T)[[MEAN, SPREAD], 0]
    radius = float(radii.max() + radii.min()) / 2
    directions, heights = loss_directions(model, radius, names, has_time)
    remote = remote_points(model, directions, radius, float(heights[0]))
    steps = np.linspace(_INNER_RADIUS * radii.min(), radii.max(), 2 + (radii.max() > radii.min() + _DISTINCT_RADII))
    starts = distinct(
        np.vstack([origin, *(step * directions for step in steps[::-1]), names, remote]), apart=_DISTINCT_START
    )

    reach = max(heights[0] - mean, _LEAST_REACH * spread)
    largest = float((model.size * (model.terms.pd[model.leader] > 0)).max())
    ladder = [reach, _LADDER_RATIO * reach, *([largest] if largest > _OUTSIZED_NAME * reach else [])]
    reaches = {min(step, ceiling - mean) for step in ladder if min(step, ceiling - mean) > 1e-12 * abs(mean)}
    return starts, [(float(mean + reach), float(reach)) for reach in sorted(reaches)]


def _pilot_plan(
    always: list[Normal], twists: list[tuple[float, float]], rare: RareEvents, before: Pilot | None
) -> ShiftPlan:
    """A third of the scenarios stay with the starting points, so that no region is lost between stages."""
    laws, weights = list(always), np.ones(len(always))
    weights[1:4] = max(1, len(always) / 6)  # the origin and the best direction
    weights /= weights.sum()
    if before and before.clusters:
        laws += [Normal.at(mean) for means, _, _ in before.clusters for mean in means]
        fitted = np.concatenate([np.sqrt(shares) / np.sqrt(shares).sum() for _, shares, _ in before.clusters])
        weights = np.concatenate([weights, 2 * fitted / fitted.sum()])
    by_twist = np.array([_UNTWISTED * max(len(twists), 1), *([_TWISTED] * len(twists))])
    shares = np.outer(weights / weights.sum(), by_twist / by_twist.sum())
    each = min(_ALL_FORCED / max(len(rare.obligors), 1), _EACH_FORCED)
    forcing = each * (_FORCED_NEARBY * nearest_laws(laws, rare) + _FORCED_ANYWHERE * shares.sum(axis=1, keepdims=True))
    shares = np.hstack([shares, forcing])
    return ShiftPlan(laws=laws, targets=twists, forced=rare.obligors, shares=shares.tolist(), leading=[])


def nearest_laws(laws: list[Normal], rare: RareEvents) -> Floats:
    """[law, event]: 1 for the law of unit variance that lies nearest each rare event."""
    distances = np.linalg.norm(np.array([law.mean for law in laws])[:, None] - rare.points, axis=2)
    distances[[bool(law.axes) for law in laws]] = np.inf
    return np.eye(len(laws))[:, distances.argmin(axis=0)]
