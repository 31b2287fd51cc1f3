"""Why capital moved: which books each step compares, and how the steps and groups add up. Nothing here calculates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.analyses.bridge import extended
from tailcap.analyses.differences import less
from tailcap.analyses.walk import Walk
from tailcap.errors import InputError
from tailcap.inputs.changes import resolve_books
from tailcap.inputs.names import named_column
from tailcap.inputs.terms import Terms
from tailcap.portfolio import Portfolio
from tailcap.schema.attribution import Measures, Step, StepName
from tailcap.schema.base import Notice
from tailcap.schema.models import ModelSpec
from tailcap.schema.result import Estimate, Level

STEPS: tuple[StepName, ...] = get_args(StepName)
_ROUNDING = 1e-7  # of a figure: expected losses come from quadrature under some models
_SURELY_APART = 2  # half-widths, or about four standard errors


class Side(NamedTuple):
    """One end of an attribution. `pointer` is where the request names it."""

    portfolio: Portfolio
    model: ModelSpec
    pointer: str


@dataclass(frozen=True)
class Leg:
    """The two books that a step compares, with the same rows."""

    positions: int
    before: Terms
    after: Terms


def check_sides(earlier: Side, later: Side, by: str | None) -> None:
    currencies = earlier.portfolio.currency, later.portfolio.currency
    if all(currencies) and currencies[0] != currencies[1]:
        detail = f"The earlier book is in {currencies[0]} and the later in {currencies[1]}. Convert one of them."
        raise InputError.at(later.pointer, detail)
    for side, which in ((earlier, "earlier"), (later, "later")):
        if "id" not in side.portfolio.columns:
            detail = (
                f"The {which} book has no id column, so its ids were made up from row numbers, and positions cannot be "
                "matched by them. Read it again with a column of ids that last from one day to the next."
            )
            raise InputError.at(side.pointer, detail)
        if by is not None:
            try:
                named_column(side.portfolio, by, "by")
            except InputError as error:
                raise InputError.at("/by", f"In the {which} book: {error.detail}") from None


class Route:
    """The legs from one side to the other, for the steps that change something. `order` has every step."""

    def __init__(self, earlier: Side, later: Side) -> None:
        self.warnings = [*_on_ids(earlier, "earlier"), *_on_ids(later, "later")]
        self.order, self.legs = STEPS, dict[StepName, Leg]()
        bridge = extended(earlier.model, later.model)
        try:
            walk, swap = Walk(earlier.portfolio, later.portfolio, bridge), (later.portfolio, bridge, later.model)
        except InputError as cause:
            walk, swap = self._model_first(earlier, later, cause), (earlier.portfolio, earlier.model, later.model)
        for step, (positions, after) in walk.steps.items():
            if positions:
                self.legs[step] = Leg(positions, walk.before(step), after)
        book, *models = swap
        if models[0] != models[1]:
            self.legs["model"] = Leg(len(book), *(resolve_books(book, model, None).main for model in models))
        if not walk.kept.any():
            self._warn("no_common_ids", "No id is in both books, so all positions count as removed and added.")
        if bool(earlier.portfolio.currency) != bool(later.portfolio.currency):
            self._warn("currency_unknown", "Only one of the books names its currency. Both are taken to be in it.")

    def _model_first(self, earlier: Side, later: Side, cause: InputError) -> Walk:
        try:
            walk = Walk(earlier.portfolio, later.portfolio, later.model)
        except InputError as error:
            detail = (
                "Neither model takes both books, so no steps lead from one to the other. "
                f"Under the earlier: {cause.detail.rstrip('.')}. Under the later: {error.detail}"
            )
            raise InputError.at(later.pointer, detail) from None
        self.order = ("model", *STEPS[:-1])
        self._warn(
            "model_first",
            f"The model step comes first, as the earlier model cannot take the later book. {cause.detail}",
        )
        return walk

    def _warn(self, code: str, detail: str) -> None:
        self.warnings.append(Notice(code=code, detail=detail))


def _on_ids(side: Side, which: str) -> list[Notice]:
    """An empty cell among real ids gets its row's number, which tomorrow is another position's."""
    ids = side.portfolio.ids
    numbered = np.array(pc.equal(ids, pa.array(np.arange(1, len(ids) + 1)).cast(ids.type)))
    if not numbered.any() or numbered.sum() < pc.sum(pc.utf8_is_digit(ids)).as_py():
        return []
    detail = (
        f"In the {which} book {numbered.sum():,} ids equal their row's number. If they were made up for empty cells, "
        "or are numbered anew in each file, unrelated positions are matched and the split between the steps is wrong."
    )
    return [Notice(code="row_number_ids", detail=detail)]


def measures_of(expected_loss: Estimate, level: Level) -> Measures:
    return Measures(expected_loss=expected_loss, var=level.var, es=level.es, economic_capital=level.economic_capital)


def all_steps(order: tuple[StepName, ...], taken: Mapping[StepName, Step]) -> list[Step]:
    nothing = dict.fromkeys(Measures.model_fields, Estimate.exact(0.0))
    return [taken.get(name) or Step.model_validate({"step": name, "positions": 0, **nothing}) for name in order]


def noise_of(start: Measures, steps: list[Step], end: Measures, warnings: list[Notice]) -> Measures:
    """What the steps leave. Its true value is zero, which checks every interval that goes into it."""
    noise = {}
    for name in Measures.model_fields:
        noise[name] = left = less(getattr(end, name), [getattr(figures, name) for figures in (start, *steps)])
        room = _SURELY_APART * (left.value - left.low if left.value > 0 else left.high - left.value)
        if abs(left.value) > room + _ROUNDING * max(abs(start.es.value), abs(end.es.value)):
            detail = (
                f"The steps leave {left.value:,.6g} of the move in {name} unexplained, more than the intervals "
                "allow. Read both jobs' warnings, and run them again if an earlier version calculated them."
            )
            warnings.append(Notice(code="unexplained_move", detail=detail))
    return Measures(**noise)
