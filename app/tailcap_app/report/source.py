"""Everything that a report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tailcap.measures.contribution_tables import ContributionTables
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice
from tailcap.schema.models import ModelSpec
from tailcap.schema.request import Request
from tailcap.schema.result import Distribution, Estimate, Level, Result
from tailcap_app.report.cells import counted
from tailcap_app.report.changes import changes_in_words
from tailcap_app.report.groupings import not_groups

Json = Mapping[str, Any]

MODEL_NAMES = {
    "gaussian": "Gaussian copula",
    "student_t": "Student t copula",
    "creditrisk_plus": "CreditRisk+",
    "migration": "Rating migration",
}
_LONGEST_TITLE = 90  # characters: two lines of a heading


def model_name(model: ModelSpec, saved: Json | None) -> str:
    return f"{saved['name']} ({MODEL_NAMES[model.type]})" if saved else MODEL_NAMES[model.type]


@dataclass(frozen=True)
class ReportSource:
    """A finished calculation. `job`, `portfolio` and `saved_model` are the JSON that their GET routes answer."""

    job: Json
    portfolio: Json
    positions: Portfolio
    result: Result
    distribution: Distribution
    contributions: ContributionTables | None
    saved_model: Json | None = None

    @cached_property
    def request(self) -> Request:
        asked = self.job["request"]
        return Request.model_validate({name: asked[name] for name in Request.model_fields if name in asked})

    @cached_property
    def not_groups(self) -> list[str]:
        return not_groups(self.positions, self.request)

    @property
    def book_name(self) -> str:
        return str(self.portfolio.get("name") or "Unnamed portfolio")

    @property
    def name(self) -> str:
        """A what-if never goes by the name of its book alone, or it would be taken for the book."""
        if name := self.job.get("name"):
            return str(name)
        if not self.result.base:
            return self.book_name
        changes = changes_in_words(self.request.changes)
        return (
            f"{self.book_name}, what if: {changes}"
            if 0 < len(changes) <= _LONGEST_TITLE
            else f"{self.book_name}, what if"
        )

    @property
    def model_name(self) -> str:
        return model_name(self.request.model, self.saved_model)

    @property
    def size(self) -> str:
        return counted(self.portfolio["positions"], "position")

    @property
    def top(self) -> Level:
        """The highest confidence level, which the report leads with."""
        return max(self.result.levels, key=lambda level: level.confidence)

    @property
    def headline(self) -> tuple[str, Estimate]:
        """A stress's own expected loss is part of what it costs, so a changed book leads with stressed capital."""
        top = self.top
        return (
            ("Stressed capital", top.stressed_capital)
            if top.stressed_capital
            else ("Economic capital", top.economic_capital)
        )

    @property
    def warnings(self) -> list[Notice]:
        """The calculation's warnings, then those from reading the file that it did not repeat."""
        from_file = [Notice.model_validate(warning) for warning in self.portfolio.get("warnings", [])]
        return [*self.result.warnings, *(warning for warning in from_file if warning not in self.result.warnings)]
