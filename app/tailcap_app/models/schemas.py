"""A stored model, as it is posted and as it is answered."""

from typing import Any

from pydantic import ConfigDict, Field, model_validator

from tailcap.schema.base import Input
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
