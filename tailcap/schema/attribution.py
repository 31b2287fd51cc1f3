"""Why capital moved between two books."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from tailcap.schema.base import Notice
from tailcap.schema.estimate import Estimate
from tailcap.schema.frames import data_frame
from tailcap.schema.stress import AnalysisRecord

StepName = Literal["removed", "exposure", "pd", "lgd", "other", "added", "model"]


class Measures(BaseModel):
    """Four figures at one level, or the moves in them."""

    expected_loss: Estimate
    var: Estimate
    es: Estimate
    economic_capital: Estimate


class Step(Measures):
    """What one kind of change adds, on top of the steps before it."""

    step: StepName
    positions: int = Field(description="How many it changes. A step that changes none is exactly zero.")


class GroupMove(Measures):
    """A group's contributions in the later book less those in the earlier."""

    key: str | None = Field(description='"" for an empty cell, and null for all the groups that are not listed.')
    exposure: float


class Attribution(BaseModel):
    """`from`, the steps and `noise` add up to `to`."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    job_id: str | None = None
    currency: str | None
    confidence: float
    from_: Measures = Field(alias="from", description="The earlier job's own figures.")
    to: Measures = Field(description="The later job's own figures.")
    steps: list[Step]
    noise: Measures = Field(description="What the steps leave. It is error of calculation, so its interval holds zero.")
    by: str | None
    groups: list[GroupMove] = Field(description="The largest move in ES first. They add up to `to` less `from`.")
    warnings: list[Notice]
    run: AnalysisRecord

    def to_pandas(self, table: Literal["steps", "groups"] = "steps") -> Any:
        """A row for each figure of `from`, the steps, `noise` and `to`; or for each figure of each group."""
        if table not in ("steps", "groups"):
            raise ValueError(f"There is no table {table!r}. Choose from: steps, groups.")
        column = "step" if table == "steps" else "key"
        named = self.walk() if table == "steps" else [(group.key, group) for group in self.groups]
        return data_frame(
            [
                {column: key, "measure": name, **dict(getattr(figures, name))}
                for key, figures in named
                for name in Measures.model_fields
            ]
        )

    def walk(self) -> list[tuple[str, Measures]]:
        return [
            ("from", self.from_),
            *((step.step, step) for step in self.steps),
            ("noise", self.noise),
            ("to", self.to),
        ]
