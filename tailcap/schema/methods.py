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


def _barring_fields(name: str, model: ModelSpec) -> list[str]:
    """What keeps a method from a model whose type it suits."""
    if isinstance(model, Migration) and name in _NEED_RATES and model.rates is None:
        return ["lack of rates"]
    if isinstance(model, Copula) and name == "transform" and model.pools == "normal":
        return ['"pools": "normal"']
    if isinstance(model, Copula) and name in _NEED_FIXED_TERMS:
        return [field for field in ("lgd", "contagion") if getattr(model, field)]
    return []


def methods_for(model: ModelSpec) -> list[str]:
    return [
        name for name, models in _MODELS_OF_METHOD.items() if model.type in models and not _barring_fields(name, model)
    ]


def check_method(name: str, model: ModelSpec, place: str) -> None:
    if name not in (suited := methods_for(model)):
        cause = f", because of its {fields}" if (fields := " and ".join(_barring_fields(name, model))) else ""
        detail = f"{name} does not suit this {model.type} model{cause}; these do: {', '.join(suited)}"
        raise InputError.at(place, detail)
