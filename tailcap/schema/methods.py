"""The table of schemes: which models each suits, and where its fitting function lives.

Functions are named and not imported, so that a request can be checked without loading numba.
"""

from typing import NamedTuple

from tailcap.errors import InputError
from tailcap.schema.models import Migration, ModelSpec


class Scheme(NamedTuple):
    fit: str
    models: tuple[str, ...]


_COPULAS = ("gaussian", "student_t")
_NORMAL_FACTORS = (*_COPULAS, "migration")

SCHEMES = {
    "auto": Scheme("auto:fit_auto", _NORMAL_FACTORS),
    "plain": Scheme("plain:fit_plain", _NORMAL_FACTORS),
    "line": Scheme("line:fit_line", _COPULAS),
    "mixture": Scheme("mixture:fit_mixture", _NORMAL_FACTORS),
    "mean_shift": Scheme("mean_shift:fit_mean_shift", _NORMAL_FACTORS),
    "twisting": Scheme("mean_shift:fit_twisting", _NORMAL_FACTORS),
    "two_step": Scheme("mean_shift:fit_two_step", _NORMAL_FACTORS),
    "rotational": Scheme("rotational:fit_rotational", _COPULAS),
    "eigen_scaling": Scheme("eigen_scaling:fit_eigen_scaling", _COPULAS),
    "delta_gamma": Scheme("delta_gamma:fit_delta_gamma", ("migration",)),
    "three_step": Scheme("delta_gamma:fit_three_step", ("migration",)),
}
POISSON_METHODS = ("auto", "analytic", "plain", "two_step")
_NEED_RATES = ("delta_gamma", "three_step")


def methods_for(model: ModelSpec) -> list[str]:
    if model.type == "creditrisk_plus":
        return list(POISSON_METHODS)
    without_rates = isinstance(model, Migration) and model.rates is None
    return [n for n, s in SCHEMES.items() if model.type in s.models and not (without_rates and n in _NEED_RATES)]


def check_method(name: str, model: ModelSpec, place: str) -> None:
    if name not in (suited := methods_for(model)):
        raise InputError.at(place, f"{name} does not suit this {model.type} model; these do: {', '.join(suited)}")
