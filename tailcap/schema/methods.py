"""Which methods suit which models."""

from tailcap.errors import InputError
from tailcap.schema.models import Copula, Migration, ModelSpec

_COPULAS = ("gaussian", "student_t")
_NORMAL_FACTORS = (*_COPULAS, "migration")
_EVERY_MODEL = (*_NORMAL_FACTORS, "creditrisk_plus")

_MODELS_OF_METHOD = {
    "auto": _EVERY_MODEL,
    "analytic": ("creditrisk_plus",),
    "plain": _EVERY_MODEL,
    "line": _COPULAS,
    "mixture": _NORMAL_FACTORS,
    "mean_shift": _NORMAL_FACTORS,
    "twisting": _NORMAL_FACTORS,
    "two_step": _EVERY_MODEL,
    "rotational": _COPULAS,
    "eigen_scaling": _COPULAS,
    "delta_gamma": ("migration",),
    "three_step": ("migration",),
    "transform": _NORMAL_FACTORS,
}
_NEED_RATES = ("delta_gamma", "three_step")
_NEED_FIXED_TERMS = ("line", "rotational", "eigen_scaling")  # one threshold and one LGD law for each name


def methods_for(model: ModelSpec) -> list[str]:
    barred: tuple[str, ...] = _NEED_RATES if isinstance(model, Migration) and model.rates is None else ()
    if isinstance(model, Copula) and model.pools == "normal":
        barred = ("transform",)
    if isinstance(model, Copula) and (model.lgd or model.contagion):
        barred += _NEED_FIXED_TERMS
    return [name for name, models in _MODELS_OF_METHOD.items() if model.type in models and name not in barred]


def check_exponential_shortfall(model: ModelSpec, place: str) -> None:
    """It needs the LGD's moment generating function far into the tail, where no table of a moving LGD reaches."""
    if isinstance(model, Copula) and model.lgd:
        detail = "exponential shortfall risk does not suit a model with lgd; polynomial shortfall risk, VaR and ES do"
        raise InputError.at(place, detail)


def check_method(name: str, model: ModelSpec, place: str) -> None:
    if name not in (suited := methods_for(model)):
        raise InputError.at(place, f"{name} does not suit this {model.type} model; these do: {', '.join(suited)}")
