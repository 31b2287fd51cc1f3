"""Named cases beside one base book: the question and the answer."""

from typing import Any, Self

from pydantic import BaseModel, Field, model_validator

from tailcap.schema.base import Input, Name, Notice
from tailcap.schema.estimate import Estimate
from tailcap.schema.frames import data_frame
from tailcap.schema.models import ModelSpec
from tailcap.schema.request import Changes, Request
from tailcap.schema.result import Figures, TailProbability

MAX_CASES = 200


class StressCase(Input):
    """The book with these changes, under this model, or both."""

    name: Name
    changes: Changes | None = None
    model: ModelSpec | None = Field(None, description="A whole model, in place of the request's.")

    @model_validator(mode="after")
    def _differs_from_the_base(self) -> Self:
        if self.model is None and self.changes in (None, Changes()):
            raise ValueError("a case needs changes, a model or both")
        return self


class StressRequest(Request):
    """A question about a portfolio, asked again for each case."""

    cases: list[StressCase] = Field(min_length=1, max_length=MAX_CASES)


class BookFigures(Figures):
    """One book's figures, and how they were found."""

    exposure: float
    tail_probabilities: list[TailProbability]
    method: str
    scenarios: int
    converged: bool
    warnings: list[Notice]


class CaseFigures(BookFigures):
    """A case's figures. Its `warnings` leave out those on the input that the base has too."""

    name: str
    change: Figures = Field(description="The case's figures less the base's, with the interval of that difference.")
    paired: bool = Field(
        description="Whether the errors that it shares with the base were cancelled. If not, as under another type "
        "of model, the change's interval holds both books' errors in full."
    )


class AnalysisRecord(BaseModel):
    """What is needed, with the request, to repeat an analysis."""

    seed: int
    engine_version: str
    portfolio_sha256: str = Field(description="In an attribution, of the later book.")


class StressResult(BaseModel):
    """The base book's figures and each case's, in the order asked."""

    job_id: str | None = None
    currency: str | None
    base: BookFigures
    cases: list[CaseFigures]
    run: AnalysisRecord

    def to_pandas(self) -> Any:
        """A row for each figure of the base, whose `case` is empty, and of each case, with its change."""
        rows = [{"case": None, **row} for row in _rows(self.base)]
        for case in self.cases:
            changes = {(row["measure"], row["confidence"]): row for row in _rows(case.change)}
            for row in _rows(case):
                # Stressed capital moves from the base's economic capital just as VaR does.
                change = changes[row["measure"].replace("stressed_capital", "var"), row["confidence"]]
                moved = {"change": change["value"], "change_low": change["low"], "change_high": change["high"]}
                rows.append({"case": case.name, **row, **moved})
        return data_frame(rows)


def _rows(book: Figures) -> list[dict[str, Any]]:
    figures: list[tuple[str, float | None, Estimate | None]] = [
        (name, level.confidence, getattr(level, name))
        for level in book.levels
        for name in ("var", "es", "economic_capital", "stressed_capital")
    ]
    figures.append(("expected_loss", None, book.expected_loss))
    return [{"measure": name, "confidence": level, **dict(figure)} for name, level, figure in figures if figure]
