"""The capital pack: one job with its history, its move and its stresses. A part that it lacks says how to get it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from tailcap.schema.attribution import Attribution
from tailcap.schema.base import Notice
from tailcap.schema.result import Result
from tailcap.schema.stress import StressRequest, StressResult
from tailcap.version import VERSION
from tailcap_app.report import assumptions, attribution, audit, contributions, stress, tables
from tailcap_app.report.cells import Number, Table, counted, facts, filled, money, percent
from tailcap_app.report.columns import Columns
from tailcap_app.report.drivers import drivers
from tailcap_app.report.history import History
from tailcap_app.report.source import Json, ReportSource

_CHARTED_DAYS = 8  # two years of quarters, and as many dates as fit side by side
_PRINTED_DAYS, _PRINTED_MOVES = 12, 15
_LARGEST_NAMES = 10


@dataclass(frozen=True)
class Move:
    """An attribution into the pack's job. The rest is of the job that it starts from."""

    job: Json
    result: Attribution
    earlier_job: Json
    earlier_result: Result
    earlier_book: Json


@dataclass(frozen=True)
class Stresses:
    job: Json
    request: StressRequest
    result: StressResult


@dataclass(frozen=True)
class Part:
    """A chapter of the page and a sheet of the workbook. Its `finding` also stands on the first page."""

    id: str
    title: str
    finding: str = ""
    tables: Sequence[Table] = ()
    chart: Columns | None = None
    note: str = ""
    is_missing: bool = False
    is_alarming: bool = False


def _missing(id: str, title: str, why: str, how: str) -> Part:
    return Part(id, title, f"Missing: {why}.", note=f"To get it, {how}.", is_missing=True)


@dataclass(frozen=True)
class Pack:
    source: ReportSource
    history: History | None
    move: Move | None
    stresses: Stresses | None
    made_at: datetime
    made_by: str

    def parts(self, whole: bool) -> list[Part]:
        """With `whole` no table is cut to suit a page, and contributions are left to sheets of their own."""
        return [
            self._capital(),
            self._over_time(whole),
            self._move(whole),
            self._stresses(whole),
            self._concentration(whole),
            self._limits(whole),
            self._assumptions(),
            self._trail(whole),
        ]

    @property
    def warnings(self) -> list[Notice]:
        """The job's, then those of the other parts that say something more."""
        found = self.source.warnings
        others = [("The move", one) for one in self.move.result.warnings] if self.move else []
        if self.stresses:
            result = self.stresses.result
            others += [("Stresses", one) for one in (*result.base.warnings, *stress.case_warnings(result))]
        repeats = {f"{place}{one.detail}" for one in found for place in ("", "In the later book: ")}
        return found + [
            Notice(code=one.code, detail=f"{part}. {one.detail}") for part, one in others if one.detail not in repeats
        ]

    def _capital(self) -> Part:
        source, result = self.source, self.source.result
        (title, figure), irb = source.headline, result.benchmarks.irb
        finding = f"{title} at {percent(source.top.confidence)} is {money(figure.value, result.currency)}."
        if irb and not irb.not_moved_by:
            finding += f" The Basel IRB formula, at 99.9%, gives {money(irb.capital, result.currency)}."
        figures = tables.capital(result), tables.what_if(source), tables.basel(result)
        return Part(
            "capital",
            "Capital",
            finding,
            filled(*figures, tables.tail_probabilities(result), tables.shortfall_risk(result)),
        )

    def _over_time(self, whole: bool) -> Part:
        if not (history := self.history):
            how = "give each quarter's job the same `series`, and each book its `as_of`"
            return _missing("history", "Capital over time", "the job is in no series", how)
        table = history.table(None if whole else _PRINTED_DAYS)
        return Part(
            "history", "Capital over time", f"{history.in_a_sentence()}.", [table], history.chart(_CHARTED_DAYS)
        )

    def _move(self, whole: bool) -> Part:
        source, move = self.source, self.move
        if not move and source.result.base:
            return _missing(
                "move", "Why it moved", "a what-if has no attribution", "make the pack of a job without changes"
            )
        if not move:
            how = "explain the move from an earlier job to this one, in the dashboard or by `POST /v1/attributions`"
            return _missing("move", "Why it moved", "no attribution into this job has succeeded", how)
        groups = attribution.by_group(move.result, source.request.model, None if whole else _PRINTED_MOVES)
        since = f"Since {day}: " if (day := move.earlier_book.get("as_of")) else ""
        return Part(
            "move",
            "Why it moved",
            f"{since}{attribution.in_a_sentence(move.result)}.",
            filled(attribution.by_step(move.result), groups),
            attribution.waterfall(move.result, move.earlier_book, source.portfolio),
        )

    def _stresses(self, whole: bool) -> Part:
        if not self.stresses:
            how = "stress this book under this model, in the dashboard or by `POST /v1/stresses`"
            return _missing("stresses", "Stresses", "no stress of this book and model has succeeded", how)
        request, result, top = self.stresses.request, self.stresses.result, self.source.top.confidence
        levels = request.confidence
        places = sorted(range(len(levels)), key=lambda place: (levels[place] != top, -levels[place]))
        found = [
            *(stress.overview(result, place) for place in places[: None if whole else 1]),
            stress.definitions(request),
        ]
        note = "The stress calculates its own base, which may differ from this job's figures within their errors."
        finding = f"{stress.in_a_sentence(result, places[0])}."
        return Part(
            "stresses", "Stresses", finding, found + (stress.details(result, places) if whole else []), note=note
        )

    def _concentration(self, whole: bool) -> Part:
        source, result = self.source, self.source.result
        at_top = [found for found in result.drivers if whole or found.confidence in (None, source.top.confidence)]
        found = filled(
            tables.concentration(result), tables.herfindahl(source), *drivers(at_top, source.request.model, whole)
        )
        if not source.contributions:
            how = "To get them, run the job again with contributions."
            return Part(
                "concentration",
                "Concentration",
                "Missing: the job kept no contributions.",
                found,
                note=how,
                is_missing=True,
            )
        names = contributions.largest(source, "obligor", _LARGEST_NAMES)
        rows = names.rows[: min(names.drawn_rows or 0, _LARGEST_NAMES)]
        shares = [[cell.value for row in rows if isinstance(cell := row[column], Number)] for column in names.bars]
        finding = ""
        if all(shares):
            exposure, capital = map(sum, shares)
            who = f"{len(rows)} obligors with the largest ES use" if len(rows) > 1 else "only obligor uses"
            finding = f"The {who} {capital:.1%} of capital, on {exposure:.1%} of exposure."
        note = contributions.explanation(source) + " Each grouping has a sheet of its own." * whole
        printed = [] if whole else contributions.printed(source)
        return Part("concentration", "Concentration", finding, [*printed, *found], note=note)

    def _limits(self, whole: bool) -> Part:
        if not (limits := self.source.result.limits):
            return _missing("limits", "Limits", "the job was given no limits", "run it again with `limits`")
        breached = [limit.name for limit in limits if limit.breached]
        if breached:
            finding = f"Breached: {', '.join(breached)} ({len(breached)} of {counted(len(limits), 'limit')})."
        else:
            tightest = max(limits, key=lambda limit: limit.use or 0)
            finding = f"No limit is breached. The most used is {tightest.name}, at {tightest.use or 0:.1%}."
        table = tables.limits(self.source, whole)
        return Part("limits", "Limits", finding, [table], is_alarming=bool(breached))

    def _assumptions(self) -> Part:
        found = assumptions.of_job(self.source)
        return Part(
            "assumptions",
            "Assumptions",
            f"The model is {self.source.model_name}, over one year.",
            found + (stress.case_assumptions(self.stresses.request) if self.stresses else []),
        )

    def _trail(self, whole: bool) -> Part:
        found = audit.record(self.source)
        if move := self.move:
            found += audit.portfolio("Earlier book", move.earlier_book)
            found += [
                audit.run("Earlier run", move.earlier_job, move.earlier_result.run),
                audit.run("Attribution", move.job, move.result.run),
            ]
        if self.stresses:
            found += [
                audit.run("Stress", self.stresses.job, self.stresses.result.run),
                stress.methods(self.stresses.result),
            ]
        if self.history:
            found.append(self.history.jobs(None if whole else _PRINTED_DAYS))
        made = {"Made": audit.moment(self.made_at.isoformat()), "Made by": self.made_by, "Service version": VERSION}
        note = (
            "`GET /v1/jobs/ID` has each job's whole request. Posted again to the same engine version, it gives the "
            "same figures. `GET /v1/portfolios/ID/positions` lists a book as it was read."
        )
        return Part(
            "trail",
            "Trail to the inputs",
            "Each figure's job, and each job's book, seed and author.",
            [*found, facts("This pack", made)],
            note=note,
        )
