"""The models that a request can name. Their shapes are checked here, their meaning in `tailcap.models`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tailcap.schema.base import Fraction, Input, Name

Weight = Annotated[float, Field(ge=-1e6, le=1e6)]
Rate = Annotated[float, Field(gt=-1, le=10, description="A fraction: 0.05 is 5% a year.")]


class Factors(Input):
    """Named factors and their correlation."""

    names: list[Name] = Field(min_length=1)
    correlation: list[list[Weight]] | None = Field(None, description="Independent factors if left out.")
    nearest: bool = Field(False, description="Use the nearest valid matrix if this one is not positive semidefinite.")


class FactorModel(Input):
    """The fields of every model whose obligors load on normal factors."""

    factors: Factors | None = None
    factor_columns: dict[Name, Weight] = Field({}, description="Weight on the factor that each column's cell names.")


class Copula(FactorModel):
    """The fields of both default-only copulas."""

    pd_by_rating: dict[Name, Fraction] = {}
    pools: Literal["binomial", "normal"] = "binomial"


class Gaussian(Copula):
    """The Gaussian copula."""

    type: Literal["gaussian"] = "gaussian"


class StudentT(Copula):
    """The t copula: one chi-squared shock scales every asset return."""

    type: Literal["student_t"]
    dof: float = Field(ge=1, le=1e6, description="Degrees of freedom.")


class CreditRiskPlus(Input):
    """Poisson defaults whose intensities move with independent gamma factors."""

    type: Literal["creditrisk_plus"]
    variances: dict[Name, Annotated[float, Field(ge=0, le=1e3)]] = Field({}, description="By factor.")
    factor_columns: dict[Name, Fraction] = {}
    pd_by_rating: dict[Name, Fraction] = {}
    loss_unit: float | None = Field(None, gt=0, le=1e30, description="Chosen for the precision if left out.")


class Vasicek(Input):
    """The short rate, driven by one of the factors."""

    type: Literal["vasicek"] = "vasicek"
    factor: Name
    kappa: float = Field(ge=1e-4, le=100)
    theta: Rate
    sigma: float = Field(ge=0, le=1)
    price_of_risk: float = Field(0.0, alias="lambda", ge=-100, le=100)
    r0: Rate


class Migration(FactorModel):
    """Rating migration over one year, with bonds and calls revalued at the horizon."""

    type: Literal["migration"]
    ratings: list[Name] = Field(min_length=1, max_length=63, description="Best first, without default.")
    transitions: list[list[Fraction]] = Field(description="A row per rating; the last column is default.")
    withdrawn: list[Fraction] | None = Field(None, description="Each row's not-rated share.")
    pricing_transitions: list[list[Fraction]] | None = None
    spreads: dict[Name, Rate] | None = None
    rates: Vasicek | None = None
    curves: dict[Name, Annotated[list[Rate], Field(min_length=1)]] | None = None


def _gaussian_by_default(value: Any) -> Any:
    return {"type": "gaussian", **value} if isinstance(value, dict) else value


ModelSpec = Annotated[
    Gaussian | StudentT | CreditRiskPlus | Migration,
    Field(discriminator="type"),
    BeforeValidator(_gaussian_by_default),
]
