"""Capital over time, up to the day of the job in hand."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from tailcap.schema.result import Level, Result
from tailcap_app.report.cells import MARGIN, Cell, Table, counted, money, number, percent, share, with_margin
from tailcap_app.report.columns import Column, Columns
from tailcap_app.report.source import Json


@dataclass(frozen=True)
class Day:
    """A series' job for one day. `job` is the JSON that its GET route answers."""

    as_of: date
    job: Json
    result: Result

    def level(self, confidence: float) -> Level | None:
        return next((level for level in self.result.levels if level.confidence == confidence), None)


@dataclass(frozen=True)
class History:
    """The earliest day comes first, and the last is that of the job in hand."""

    series: str
    days: Sequence[Day]
    confidence: float

    def _comparable(self, day: Day) -> Level | None:
        """A day's figures, if they measure what the last day's do."""
        last = self.days[-1].result
        is_alike = day.result.currency == last.currency and (day is self.days[-1] or not (day.result.base or last.base))
        return day.level(self.confidence) if is_alike else None

    def _has_another_model(self, day: Day) -> bool:
        return bool(day.job["request"]["model"] != self.days[-1].job["request"]["model"])

    def _remarks(self, day: Day) -> str:
        last, result = self.days[-1], day.result
        remarks = {
            "a what-if": result.base,
            f"in {result.currency or 'no named currency'}": result.currency != last.result.currency,
            f"not run at {percent(self.confidence)}": not day.level(self.confidence),
            "another model": self._has_another_model(day),
            counted(len(result.warnings), "warning"): result.warnings,
        }
        return ", ".join(remark for remark, applies in remarks.items() if applies)

    def table(self, latest: int | None = None) -> Table:
        rows: list[list[Cell]] = []
        before: Level | None = None
        for day in self.days:
            result, level, comparable = day.result, day.level(self.confidence), self._comparable(day)
            change = (
                comparable.economic_capital.value - before.economic_capital.value if comparable and before else None
            )
            figures: list[Cell] = [None] * 5
            if level:
                capital = level.economic_capital
                figures = [
                    *with_margin(capital),
                    number(change),
                    share(capital.value, result.exposure),
                    number(level.es.value),
                ]
            rows.append(
                [
                    str(day.as_of),
                    number(result.exposure),
                    number(result.expected_loss.value),
                    *figures,
                    self._remarks(day),
                ]
            )
            before = comparable
        columns = [
            "As of",
            "Exposure",
            "Expected loss",
            "Economic capital",
            MARGIN,
            "Change",
            "Capital over exposure",
            "ES",
            "Remarks",
        ]
        shown = rows[-latest:] if latest else rows
        width = len(columns) - (not any(row[-1] for row in shown))
        note = (
            f"The latest {latest} of {len(rows):,} days; the workbook has them all." if len(shown) < len(rows) else ""
        )
        return Table(
            f"{self.series}, at {percent(self.confidence)}", columns[:width], [row[:width] for row in shown], note
        )

    def _capitals(self) -> list[tuple[Day, float]]:
        return [(day, level.economic_capital.value) for day in self.days if (level := self._comparable(day))]

    def chart(self, latest: int) -> Columns | None:
        *earlier, (today, capital) = self._capitals()[-latest:]
        columns = [
            *(Column(str(day.as_of), None, amount, "earlier") for day, amount in earlier),
            Column(str(today.as_of), None, capital, "level"),
        ]
        title = f"Economic capital at {percent(self.confidence)} over time"
        return Columns(title, self.days[-1].result.currency, columns) if earlier else None

    def in_a_sentence(self) -> str:
        *earlier, (_, now) = self._capitals()
        if not earlier:
            return f"The series {self.series} has no earlier day to compare this one with"
        day, then = earlier[-1]
        currency = self.days[-1].result.currency
        relative = f" ({abs(now / then - 1):.1%})" if then > 0 else ""
        move = f"{'up' if now > then else 'down'} by {money(abs(now - then), currency)}{relative}"
        model = ", which had another model" * self._has_another_model(day)
        return f"Economic capital is {'unchanged' if now == then else move} since {day.as_of}{model}"

    def jobs(self, latest: int | None = None) -> Table:
        days = self.days[-latest:] if latest else self.days
        rows = [[str(day.as_of), day.job["id"], day.job["portfolio_id"], day.result.run.engine_version] for day in days]
        return Table("Jobs of the series", ["As of", "Job id", "Portfolio id", "Engine"], rows)
