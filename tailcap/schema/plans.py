"""What each scheme stores of its fit. The schemes themselves are in `tailcap.sampling`.

Stored plans must stay readable, so a new field takes a default. A plan that was fitted on another book is validated
with a context that maps its factors and obligors to the present book's.
"""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

from tailcap.arrays import Floats


def _to_present_factors(vector: list[float], info: ValidationInfo) -> list[float]:
    """`places` has, for each coordinate now, its place then, or -1."""
    places = (info.context or {}).get("places")
    return vector if places is None else [vector[place] if place >= 0 else 0.0 for place in places]


def _to_present_obligor(key: int, info: ValidationInfo) -> int:
    """`obligors` has each obligor's key now, by its key then."""
    keys = (info.context or {}).get("obligors")
    return key if keys is None else int(keys.get(key, -1))


Vector = Annotated[list[float], AfterValidator(_to_present_factors)]
Obligor = Annotated[int, AfterValidator(_to_present_obligor)]


class Normal(BaseModel):
    """A normal law with unit variance in every direction but its orthonormal `axes`."""

    mean: Vector
    axes: list[Vector] = []
    deviations: list[float] = []

    @classmethod
    def at(cls, mean: Floats, axes: Floats | None = None, deviations: Floats | None = None) -> "Normal":
        if axes is None or deviations is None:
            return cls(mean=mean.tolist())
        return cls(mean=mean.tolist(), axes=axes.tolist(), deviations=deviations.tolist())


class Plan(BaseModel):
    """A scheme's fitted parameters."""

    def integrating(self, obligors: list[int]) -> Self:
        """This plan, made to integrate out the few obligors that a what-if touches, if it has a way to."""
        return self

    def obligors(self) -> list[int]:
        """The keys of the obligors that the plan names, so that another book's can be found by name."""
        return []


class ShiftPlan(Plan):
    """A mixture of normal laws for the factors, with the defaults as they are, twisted, or one of them forced."""

    kind: Literal["shifts"] = "shifts"
    laws: list[Normal]
    targets: list[tuple[float, float]] = []  # each twist's target loss, and its reach
    forced: list[tuple[Obligor, Obligor]] = []  # one obligor and -1, or a borrower and its guarantor
    shares: list[list[float]]  # [law][way], where the ways are: as they are, each twist, each forced default
    leading: list[Vector] | None = None  # the directions that get the first Sobol coordinates; None for no Sobol

    def obligors(self) -> list[int]:
        return [key for event in self.forced for key in event]


class LinePlan(Plan):
    """Parallel lines through the factor space."""

    kind: Literal["line"] = "line"
    direction: Vector
    start: float
    step: float
    points: int
    across: list[Normal]  # the laws that place a line, with their shares
    shares: list[float]
    leading: list[Vector]  # the most curved directions, which get the first Sobol coordinates
    integrated: list[Obligor] = []

    def integrating(self, obligors: list[int]) -> Self:
        return self.model_copy(update={"integrated": list(dict.fromkeys(self.integrated + obligors))})

    def obligors(self) -> list[int]:
        return self.integrated


class RadialPlan(Plan):
    """The centre and variance of a radial density."""

    kind: Literal["radial"] = "radial"
    c: float
    s: float


class EigenPlan(Plan):
    """The scale of the returns' leading eigenvector."""

    kind: Literal["eigen"] = "eigen"
    sigma: float
    shock: ShiftPlan  # moves the t copula's shock, and nothing else


class PoissonPlan(Plan):
    """Exponential twists of CreditRisk+."""

    kind: Literal["poisson"] = "poisson"
    targets: list[float]  # mean losses under the twists, which are solved for the book at hand


class AnalyticPlan(Plan):
    """CreditRisk+ in closed form, which has nothing to fit."""

    kind: Literal["analytic"] = "analytic"


class Window(BaseModel):
    """A Fourier series that gives the loss law between `start` and `stop`. See `transform.contour`."""

    model_config = ConfigDict(frozen=True)

    start: float
    stop: float
    origin: float
    period: float
    tilt: float  # e-folds over one period
    frequencies: int
    unit: float = 0.0  # of the lattice, if the series takes all of its frequencies


class Lines(BaseModel):
    """Parallel lines through the factor space, whose points are `step` apart between `dense_from` and `dense_to`."""

    direction: Vector
    dense_from: float
    dense_to: float
    step: float
    blur: float = 0.0  # in the same units: what the conditional law lacks of being wide enough for that step
    across: list[Normal]
    shares: list[float]
    leading: list[Vector]


class TransformPlan(Plan):
    """The conditional transform, averaged along `lines`, or by quadrature if there are none."""

    kind: Literal["transform"] = "transform"
    window: Window
    far_window: Window | None = None  # for thresholds beyond the first
    reach: float  # deviations, on each side, over which every factor is integrated
    nodes: dict[str, int]  # by axis of quadrature
    lines: Lines | None = None
    fineness: int = 1  # 2 halves the size of small names and the step of every table, and adds nodes for a moving LGD
    # By cause: the relative errors that a finer calculation found in tail chances and in mean excess losses.
    checks: dict[str, tuple[float, float]] = {}


AnyPlan = Annotated[
    ShiftPlan | LinePlan | RadialPlan | EigenPlan | PoissonPlan | AnalyticPlan | TransformPlan,
    Field(discriminator="kind"),
]
