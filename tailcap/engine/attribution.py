"""An attribution's calculations, each of which stands apart from the others."""

from collections.abc import Callable, Sequence

import pyarrow as pa
from pydantic import BaseModel

from tailcap.analyses.attribution import Route, Side, all_steps, check_sides, measures_of, noise_of
from tailcap.analyses.groups import group_moves
from tailcap.engine.calculation import calculate
from tailcap.engine.comparison import Baseline
from tailcap.engine.families import FAMILIES
from tailcap.engine.threads import available_cores, one_blas_thread
from tailcap.errors import InputError
from tailcap.portfolio import Portfolio
from tailcap.schema.attribution import Attribution, Step, StepName
from tailcap.schema.base import Notice
from tailcap.schema.models import ModelSpec
from tailcap.schema.request import Request
from tailcap.schema.result import Progress, Result
from tailcap.schema.stress import AnalysisRecord
from tailcap.version import VERSION


class TakenStep(BaseModel):
    step: Step
    warnings: list[Notice]


class Attributing:
    """`request` gives the steps their one level, their precision, their seed and their caps."""

    def __init__(self, earlier: Side, later: Side, request: Request, threads: int) -> None:
        self._portfolio, self._request, self._threads = later.portfolio, request, threads
        with one_blas_thread():
            self.route = Route(earlier, later)

    def step(self, name: StepName) -> TakenStep:
        leg = self.route.legs[name]
        before, after = (self._request.model_copy(update={"model": terms.model}) for terms in (leg.before, leg.after))
        with one_blas_thread():
            model = FAMILIES[before.model.type].model(leg.before)
            found = Baseline(self._portfolio, model, before, self._threads).compare(leg.after, leg.before, after)
        moves = measures_of(found.change.expected_loss, found.change.levels[0])
        warnings = [
            Notice(code=notice.code, detail=f"In the step {name}: {notice.detail}")
            for notice in found.figures.warnings
            if notice not in leg.after.warnings  # those on the books are the two jobs' own
        ]
        return TakenStep(step=Step(step=name, positions=leg.positions, **dict(moves)), warnings=warnings)

    def result(
        self, ends: Sequence[Result], taken: Sequence[TakenStep], by: str | None, contributions: Sequence[pa.Table]
    ) -> Attribution:
        """`ends` are the results for the two sides, and `contributions` their tables by `by`, if that is given."""
        (confidence,) = self._request.confidence
        start, end = (
            measures_of(result.expected_loss, next(one for one in result.levels if one.confidence == confidence))
            for result in ends
        )
        steps = all_steps(self.route.order, {one.step.step: one.step for one in taken})
        warnings = [*self.route.warnings, *(notice for one in taken for notice in one.warnings)]
        for which, result in zip(("earlier", "later"), ends, strict=True):
            warnings += [Notice(code=one.code, detail=f"In the {which} book: {one.detail}") for one in result.warnings]
        noise = noise_of(start, steps, end, warnings)
        return Attribution(
            currency=ends[1].currency or ends[0].currency,
            confidence=confidence,
            from_=start,
            to=end,
            steps=steps,
            noise=noise,
            by=by,
            groups=group_moves(contributions[0], start, contributions[1], end) if by else [],
            warnings=warnings,
            run=AnalysisRecord(
                seed=self._request.seed, engine_version=VERSION, portfolio_sha256=self._portfolio.sha256
            ),
        )


def steps_request(earlier: Request, later: Request, confidence: float) -> Request:
    """A method that a job named may not suit the books between the two, so each step chooses its own."""
    return Request(
        confidence=[confidence],
        precision=min(earlier.precision, later.precision),
        seed=later.seed,
        max_seconds=later.max_seconds,
    )


def attribute(
    earlier: Portfolio,
    later: Portfolio,
    request: Request,
    *,
    to_model: ModelSpec | None = None,
    by: str | None = None,
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Attribution:
    """Calculate both books and the steps between them, in this process."""
    threads, report = threads or available_cores(), on_progress or (lambda progress: None)
    for name in ("changes", "thresholds", "shortfall_risk", "limits", "drivers", "quotes"):
        if getattr(request, name):
            raise InputError.at(f"/{name}", f"An attribution does not take {name}. Ask a calculation for them.")
    if len(request.confidence) > 1:
        raise InputError.at("/confidence", "An attribution is at one level.")
    sides = Side(earlier, request.model, "/earlier"), Side(later, to_model or request.model, "/later")
    check_sides(*sides, by)
    report(Progress(stage="fitting", fraction=0))
    ends = [
        calculate(
            side.portfolio, request.model_copy(update={"model": side.model, "contributions": bool(by)}), threads=threads
        )
        for side in sides
    ]
    work, taken = Attributing(*sides, steps_request(request, request, request.confidence[0]), threads), []
    for number, name in enumerate(work.route.legs):
        report(Progress(stage="simulating", fraction=(number + 1) / (len(work.route.legs) + 1)))
        taken.append(work.step(name))
    tables = [end.contributions.table(by) for end in ends if by and end.contributions]
    report(Progress(stage="done", fraction=1))
    return work.result([end.result for end in ends], taken, by, tables)
