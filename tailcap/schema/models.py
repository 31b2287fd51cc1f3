"""The models that a request can name. Their shapes are checked here, their meaning in `tailcap.inputs`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from tailcap.schema.base import Fraction, Input, Name, fold, not_percent, table_not_percent

Weight = Annotated[float, Field(ge=-1e6, le=1e6)]
_HIGHEST_RATE = 10
Rate = Annotated[
    float, Field(gt=-1, le=_HIGHEST_RATE, description="A fraction: 0.05 is 5% a year."), not_percent(_HIGHEST_RATE)
]
FractionByName = Annotated[dict[Name, Fraction], table_not_percent()]
Transitions = Annotated[list[list[Fraction]], table_not_percent()]
Curve = Annotated[list[Rate], Field(min_length=1)]
BaselClass = Literal["corporate", "sme", "financial", "sovereign", "mortgage", "revolving", "revolver", "other_retail"]


def _json_kind(value: Any) -> str:
    """Picks the one member of a union that a value is meant as, so that a fault is not said once for each."""
    return "text" if isinstance(value, str) else "object" if isinstance(value, dict | Input) else "number"


class R2ByColumn(Input):
    """An r2 for each value of a column."""

    column: Name
    values: FractionByName = Field(min_length=1)


R2 = Annotated[
    Annotated[Fraction, Tag("number")]
    | Annotated[Literal["basel"], Tag("text")]
    | Annotated[R2ByColumn, Tag("object")],
    Discriminator(_json_kind),
]
RatingMap = Annotated[
    Annotated[dict[Name, Name], Tag("object")] | Annotated[Literal["notches"], Tag("text")],
    Discriminator(
        _json_kind,
        custom_error_type="rating_map",
        custom_error_message='Input should be "notches", or an object such as {"BBB+": "BBB"}',
    ),
]


class Basel(Input):
    """Each position's IRB class, which sets the benchmark's correlation, PD floor and maturity term."""

    default: BaselClass | None = Field(
        None, alias="class", description="Of every row that class_column does not place; corporate if left out."
    )
    class_column: Name | None = None
    classes: dict[Name, BaselClass] = Field({}, description="By cell of class_column. A class's own name needs none.")
    turnover_column: Name | None = Field(None, description="Yearly sales in millions of euros, for the class sme.")

    @model_validator(mode="after")
    def _classes_have_a_column(self) -> Self:
        if self.classes and not self.class_column:
            raise ValueError("classes needs class_column, the column whose cells it lists")
        return self


_ONLY_FOR = {"lgd": "gaussian, student_t", "contagion": "gaussian, student_t", "value_columns": "migration"}


class AnyModel(Input):
    """The fields of every model."""

    rating_map: RatingMap | None = Field(
        None, description="The book's ratings to the model's. `notches` drops +, - and a last digit."
    )
    basel: Basel | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_no_field_of_another_model(cls, given: Any) -> Any:
        for name, models in _ONLY_FOR.items():
            if isinstance(given, dict) and name in given and name not in cls.model_fields:
                raise ValueError(f"{name} does not suit the {given.get('type')} model; these take it: {models}")
        return given


def _is_frame(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("index", "columns", "to_numpy"))


def _from_frame(frame: Any, names: Any) -> dict[str, Any]:
    """A data frame's correlations by its labels, whatever their order. An axis that is only numbered has none."""
    columns, rows = (
        None if list(axis) == list(range(len(axis))) else [str(label) for label in axis]
        for axis in (frame.columns, frame.index)
    )
    cells = frame.to_numpy()
    if not (labels := columns or rows):
        return {"correlation": cells.tolist()}
    names = labels if names is None else names
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        raise ValueError("names must be a list")
    names, places = [str(name) for name in names], []
    for axis, count in zip((rows or labels, columns or labels), cells.shape, strict=True):
        place = {fold(label): number for number, label in enumerate(axis)}
        if not count == len(axis) == len(place):
            raise ValueError("the correlation frame must be square, with each label once in its rows and its columns")
        if odd := sorted(place.keys() ^ set(map(fold, names))):
            raise ValueError(f"the frame's rows, its columns and names must list the same factors: see {odd[0]!r}")
        places.append([place[fold(name)] for name in names])
    return {"names": names, "correlation": cells[places[0]][:, places[1]].tolist()}


class Factors(Input):
    """Named factors and their correlation."""

    names: list[Name] = Field(min_length=1)
    correlation: list[list[Weight]] | None = Field(None, description="Independent factors if left out.")
    nearest: bool = Field(False, description="Use the nearest valid matrix if this one is not positive semidefinite.")

    @model_validator(mode="before")
    @classmethod
    def _take_a_frame(cls, given: Any) -> Any:
        fields = {"correlation": given} if _is_frame(given) else given
        if isinstance(fields, dict) and _is_frame(fields.get("correlation")):
            return fields | _from_frame(fields["correlation"], fields.get("names"))
        return given


class FactorModel(AnyModel):
    """The fields of every model whose obligors load on normal factors."""

    factors: Factors | None = None
    factor_columns: dict[Name, Weight] = Field({}, description="Weight on the factor that each column's cell names.")
    r2: R2 | None = Field(None, description="For rows with no r2 of their own. Weights then give only the direction.")


class FryeJacobs(Input):
    """The mean LGD rises with the obligor's PD given the factors, by a function that has no parameter of its own."""

    type: Literal["frye_jacobs"]


class FactorLgd(Input):
    """Each position's Beta LGD is driven in part by its obligor's systematic return."""

    type: Literal["factor"]
    r2: Fraction = Field(description="The share of the driver's variance that the return explains.")


class Contagion(Input):
    """Obligors that tend to fall with a parent: a group's head, or a sovereign."""

    parent_column: Name = Field(description="Its cell names another obligor, which may have ead 0.")
    probability: Annotated[
        Annotated[Fraction, Tag("number")] | Annotated[Name, Tag("text")],
        Discriminator(
            _json_kind,
            custom_error_type="probability",
            custom_error_message="Input should be a number from 0 to 1, or the name of a column",
        ),
    ] = Field(description="That a child defaults if its parent does: a number, or the name of a column.")


class Copula(FactorModel):
    """The fields of both default-only copulas."""

    pd_by_rating: FractionByName = {}
    pools: Literal["binomial", "normal"] = "binomial"
    lgd: Annotated[FryeJacobs | FactorLgd, Field(discriminator="type")] | None = Field(
        None, description="How LGDs rise in a downturn. The book's lgd stays the mean loss given default."
    )
    contagion: Contagion | None = None

    @model_validator(mode="after")
    def _frye_jacobs_is_defined(self) -> Self:
        if isinstance(self.lgd, FryeJacobs) and (self.contagion or not isinstance(self, Gaussian)):
            raise ValueError(
                "the lgd frye_jacobs keeps expected loss only under the gaussian model with no contagion; "
                'the lgd {"type": "factor", "r2": …} suits student_t and contagion too'
            )
        return self


class Gaussian(Copula):
    """The Gaussian copula."""

    type: Literal["gaussian"] = "gaussian"


class StudentT(Copula):
    """The t copula: one chi-squared shock scales every asset return."""

    type: Literal["student_t"]
    dof: float = Field(ge=1, le=1e6, description="Degrees of freedom.")


class CreditRiskPlus(AnyModel):
    """Poisson defaults whose intensities move with independent gamma factors."""

    type: Literal["creditrisk_plus"]
    variances: dict[Name, Annotated[float, Field(ge=0, le=1e3)]] = Field({}, description="By factor.")
    factor_columns: dict[Name, Fraction] = {}
    pd_by_rating: FractionByName = {}
    loss_unit: float | None = Field(None, gt=0, le=1e30, description="Chosen for the precision if left out.")

    @model_validator(mode="before")
    @classmethod
    def _has_no_r2(cls, given: Any) -> Any:
        if isinstance(given, dict) and "r2" in given:
            raise ValueError("creditrisk_plus takes variances and not r2; gaussian, student_t and migration take r2")
        return given


class Vasicek(Input):
    """The short rate, driven by one of the factors."""

    type: Literal["vasicek"] = "vasicek"
    factor: Name
    kappa: float = Field(ge=1e-4, le=100)
    theta: Rate
    sigma: Fraction
    price_of_risk: float = Field(0.0, alias="lambda", ge=-100, le=100)
    r0: Rate


class Migration(FactorModel):
    """Rating migration over one year, with bonds and calls revalued at the horizon."""

    type: Literal["migration"]
    ratings: list[Name] = Field(min_length=1, max_length=63, description="Best first, without default.")
    transitions: Transitions = Field(description="A row per rating; the last column is default.")
    withdrawn: Annotated[list[Fraction], table_not_percent()] | None = Field(
        None, description="Each row's not-rated share."
    )
    pricing_transitions: Transitions | None = None
    spreads: Annotated[dict[Name, Rate], table_not_percent(_HIGHEST_RATE)] | None = None
    rates: Vasicek | None = None
    curves: Annotated[dict[Name, Curve], table_not_percent(_HIGHEST_RATE)] | None = None
    value_columns: dict[Name, Name] | None = Field(
        None, description="By rating: the column with each position's value at the horizon. Other rows are bonds."
    )


def _gaussian_by_default(value: Any) -> Any:
    return {"type": "gaussian", **value} if isinstance(value, dict) else value


ModelSpec = Annotated[
    Gaussian | StudentT | CreditRiskPlus | Migration,
    Field(discriminator="type"),
    BeforeValidator(_gaussian_by_default),
]
