"""Everything that a report is made from."""

from dataclasses import dataclass
from typing import Any

from tailcap.measures.contribution_tables import ContributionTables
from tailcap.schema.base import Notice
from tailcap.schema.fit import Fit
from tailcap.schema.result import Distribution, Estimate, Level, Result
from tailcap_app.report.cells import counted


@dataclass(frozen=True)
class ReportSource:
    """A finished calculation. `job` and `portfolio` are the JSON that their GET routes answer."""

    job: dict[str, Any]
    portfolio: dict[str, Any]
    result: Result
    distribution: Distribution
    contributions: ContributionTables | None
    fit: Fit | None

    @property
    def name(self) -> str:
        return str(self.job.get("name") or self.portfolio.get("name") or "Unnamed portfolio")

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
