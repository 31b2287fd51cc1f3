"""The service's own limits on a model."""

from tailcap.errors import InputError
from tailcap_app.settings import Settings


def check_factor_count(count: int, settings: Settings) -> None:
    if count > settings.max_factors:
        raise InputError.at("/model", f"There are {count:,} factors, and the limit is {settings.max_factors:,}.")
