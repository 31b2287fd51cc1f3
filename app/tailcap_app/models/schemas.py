"""A stored model, as it is posted and as it is answered."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from tailcap.inputs.tables import Kind, TableOptions
from tailcap.schema.base import Input, Notice
from tailcap.schema.models import ModelSpec
from tailcap_app.schemas import Label, Stored


class NewModel(Input):
    """A model to keep under a name. The model's fields may also stand beside `name`, without `model`."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"name": "Heavy tails", "model": {"type": "student_t", "dof": 8}}]}
    )

    name: Label | None = Field(None, description="The model's type if left out.")
    model: ModelSpec

    @model_validator(mode="before")
    @classmethod
    def _nest(cls, value: Any) -> Any:
        if not isinstance(value, dict) or "model" in value or value.keys() <= {"name"}:
            return value
        return {"name": value.get("name"), "model": {key: item for key, item in value.items() if key != "name"}}


class Model(Stored):
    """A named model. It never changes."""

    name: str = Field(examples=["Heavy tails"])
    model: ModelSpec


class TableQuery(TableOptions):
    """What a file holds, and how to read it."""

    kind: Kind = Field(description="What the table is.")


class TableFields(BaseModel):
    """What a table gives to a model."""

    model: dict[str, Any] = Field(
        description="The model's fields that the table fills.", examples=[{"pd_by_rating": {"A": 0.0006, "B": 0.052}}]
    )
    warnings: list[Notice] = Field(description="Each conversion that was made.")
