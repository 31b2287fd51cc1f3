"""The service's own limits on a model."""

from tailcap.errors import InputError
from tailcap.schema.models import FactorModel, ModelSpec
from tailcap_app.settings import Settings


def check_model_size(model: ModelSpec, settings: Settings) -> None:
    """Comes before any work on the model, which grows with the cube of its factors."""
    if isinstance(model, FactorModel) and model.factors:
        check_factor_count(len(model.factors.names), settings)


def check_factor_count(count: int, settings: Settings) -> None:
    if count > settings.max_factors:
        raise InputError.at("/model", f"There are {count:,} factors, and the limit is {settings.max_factors:,}.")
