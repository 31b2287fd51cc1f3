"""What the page that starts a calculation offers, taken from the schemas so that the two cannot drift apart."""

from typing import get_args

from pydantic import BaseModel

from tailcap.inputs.tables import TableOptions
from tailcap.portfolio import ReadOptions
from tailcap.portfolio.vocabulary import MEANINGS, RECOVERY
from tailcap.schema.models import BaselClass, CreditRiskPlus, Gaussian, Migration, StudentT
from tailcap.schema.request import MethodName

_MODELS: dict[str, type[BaseModel]] = {
    "gaussian": Gaussian,
    "student_t": StudentT,
    "creditrisk_plus": CreditRiskPlus,
    "migration": Migration,
}


def _descriptions(options: type[BaseModel], *left_out: str) -> dict[str, str | None]:
    return {name: field.description for name, field in options.model_fields.items() if name not in left_out}


FORM_CHOICES: dict[str, object] = {
    "read_options": _descriptions(ReadOptions, "columns", "defaults", "as_of"),
    "table_options": _descriptions(TableOptions, "unit"),
    "history_options": _descriptions(ReadOptions, "columns", "defaults", "as_of", "percent", "fractions"),
    "other_columns": (*MEANINGS, RECOVERY),
    "methods": get_args(MethodName),
    "basel_classes": get_args(BaselClass),
    "model_fields": {kind: list(model.model_fields) for kind, model in _MODELS.items()},
}
