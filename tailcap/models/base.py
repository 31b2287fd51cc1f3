"""What the engine asks of any model, and what the schemes ask of a model with normal factors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array
from scipy.special import ndtr, ndtri

from tailcap.arrays import Flags, Floats, Ints, Records, rough_order, sums_by
from tailcap.inputs.classes import classes_of, offsets
from tailcap.inputs.terms import Terms
from tailcap.kernels import systematic as rows
from tailcap.kernels.allocate import TailSample
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.random import hash_texts
from tailcap.kernels.systematic import Loadings
from tailcap.kernels.twist import PER_TARGET
from tailcap.models.cycle.base import CycleLgd
from tailcap.models.joint_defaults import LEAST_SPREAD
from tailcap.models.normal_laws import t_shock
from tailcap.models.units import PlainNames, Units

NO_TARGETS = np.zeros((0, 2))
MOST_BUCKETS = 96  # on which θ is solved in every scenario: a truer twist against its time
_CELLS_AT_ONCE = 2_000_000  # of (obligor, point) in a NumPy array, which bounds its memory

LogMoment = Callable[[Floats, np.random.Generator], Floats]
_STRESS_DEPTH, _STRESS_LIFT = 2, 0.3  # the factor's fall, and a lift for any name, in a rough PD. They move only plans


class LossModel(ABC):
    """A book prepared for the kernels. Obligors stand in slots and their positions in legs, in the kernels' order."""

    terms: Terms
    leader: Ints  # by slot: the obligor's first position
    position_of_leg: Ints
    first_leg: Ints  # by slot, and the end of the last
    bounded: bool  # whether `loss_range` holds every loss that can occur
    certain: Flags  # by position: its loss is a constant

    def _lay_out(self, leader: Ints, later_legs: Flags | None = None) -> Ints:
        """Put the obligors in the order of `leader`, with `later_legs` last in each. Gives each position's slot."""
        self.leader = leader
        self._slot_of_obligor = np.full(self.terms.obligor.max() + 1, -1)
        self._slot_of_obligor[self.terms.obligor[leader]] = np.arange(len(leader))
        slot = self._slot_of_obligor[self.terms.obligor]
        one_each = len(leader) == len(slot)
        order = slot if later_legs is None else 2 * slot + later_legs
        self.position_of_leg = leader if one_each else np.argsort(order, kind="stable")
        self.first_leg = offsets(np.bincount(slot))
        return slot

    def obligor_keys(self) -> Ints:
        """By slot: what its random numbers are keyed by. That is its name, so that two dates share their luck."""
        return _keys_of(self.terms.obligor_names.take(self.terms.obligor[self.leader]))

    def position_keys(self) -> Ints:
        """By leg: the key of its LGD, if any is random."""
        random = self.terms.lgd_sd.any()
        return (
            _keys_of(self.terms.ids)[self.position_of_leg] if random else np.zeros(len(self.position_of_leg), np.int64)
        )

    @cached_property
    def expected_loss(self) -> float:
        return float(self.expected_losses.sum())

    @cached_property
    @abstractmethod
    def expected_losses(self) -> Floats:
        """By position, in closed form or by quadrature."""

    @cached_property
    @abstractmethod
    def loss_range(self) -> tuple[float, float]:
        """The least and greatest loss; if the model has none, losses that are out of all reach."""

    def default_sizes(self) -> tuple[Floats, Floats] | None:
        """By slot: what one default loses and a rough PD in the tail, if obligors default once or not at all."""
        return None

    def full_losses(self) -> Floats:
        """By position: the size of the most that it can lose, where the model bounds that."""
        return np.full(len(self.terms.ead), np.inf)

    @abstractmethod
    def cost(self, twists: int = 0) -> float:
        """Seconds for one scenario on one core, by a fixed model: choices must not depend on the clock.

        Each coefficient in such a model is nanoseconds for one of the things that it multiplies. A wrong one costs
        time, by a worse choice of scheme or cut of the work, and no accuracy. A changed one changes a seed's digits.
        """

    @abstractmethod
    def allocate(self, draw: Draw, tail: TailSample, first: int, end: int, out: Floats) -> None:
        """Add the tail parts of the legs of slots `first` to `end` to out[leg, measure, replicate]."""


class FactorLossModel(LossModel):
    """A model whose obligors are independent given a point y of `dimensions` independent standard normals.

    Arrays of points are y[dimension, scenario], with a whole number of blocks of scenarios.
    """

    loading: Ints  # by slot: a row of `loadings`
    row_pattern: Ints  # by row of loadings: its pattern of weights, and what that is multiplied by
    row_scale: Floats
    threshold: Floats  # by slot: of default
    size: Floats  # by slot: what one member's default loses, or its share of that where a guarantor is involved
    stake: Floats  # by slot: the size of what that default may well lose or gain, however its positions net
    tied: Flags  # by slot: it gives or has a guarantee, or is or has a parent
    parent: Ints | None = None  # by slot: its parent's, or -1
    cycle: CycleLgd | None = None  # if any LGD moves with the factors
    states = 2  # that an obligor can end in, default among them
    dof: float | None = None  # of the t copula

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    def _order_by_loading(self, *then_by: Floats | Ints) -> Ints:
        """Each obligor's first position, sorted so that obligors who share a conditional PD are neighbours."""
        terms = self.terms
        leader = classes_of(terms.obligor)[1]
        loading, first = classes_of(terms.pattern[leader], terms.r2[leader])
        self.row_pattern, self._row_r2 = terms.pattern[leader[first]], terms.r2[leader[first]]
        self.row_scale = np.sqrt(self._row_r2)
        *first_columns, last_column = then_by
        order = rough_order(last_column[leader])
        for column in reversed(first_columns):
            order = order[rough_order(column[leader[order]])]
        order = order[np.argsort(loading[order].astype(np.min_scalar_type(len(first))), kind="stable")]
        self.loading = loading[order]
        return leader[order]

    def _random_stakes(self, slot: Ints) -> Floats:
        """By slot: what Beta LGDs add to a stake. A skewed one counts at its mean weighted by itself."""
        terms = self.terms
        if not terms.lgd_sd.any():
            return np.zeros(len(self.leader))
        excess = terms.lgd_sd + terms.lgd_sd**2 / np.maximum(terms.lgd, 1e-12)
        return sums_by(slot, np.abs(terms.ead) * terms.guarantor_lgd / terms.count * np.minimum(excess, 1))

    @cached_property
    def loadings(self) -> csr_array:
        """On the named factors."""
        return csr_array(diags_array(self.row_scale) @ self.terms.factors.patterns[self.row_pattern])

    @cached_property
    def kernel_loadings(self) -> Loadings:
        return kernel_loadings(self.loadings)

    @cached_property
    def spread(self) -> Floats:
        """By slot: the deviation of the idiosyncratic term."""
        return np.maximum(np.sqrt(1 - self._row_r2), LEAST_SPREAD)[self.loading]

    @cached_property
    def stressed_pd(self) -> Floats:
        """By slot: a rough PD in the tail, which ranks obligors and shares out guaranteed amounts."""
        return self.stressed_pd_of(slice(None))

    def stressed_pd_of(self, slots: Ints | slice) -> Floats:
        score = self.threshold[slots] if self.dof is None else ndtri(self.terms.pd[self.leader[slots]])
        pd: Floats = ndtr(score + _STRESS_DEPTH * self.row_scale[self.loading[slots]] + _STRESS_LIFT)
        return pd

    def default_sizes(self) -> tuple[Floats, Floats]:
        return self.size, self.stressed_pd

    @property
    def factor_count(self) -> int:
        return len(self.terms.factors.names)

    @property
    def has_shock(self) -> bool:
        """Whether this is the t copula, where y has one more coordinate, the last, for the χ² shock."""
        return self.dof is not None

    @property
    def dimensions(self) -> int:
        return self.factor_count + self.has_shock

    @property
    def shock_axes(self) -> Floats:
        """Rows: the shock's direction in y if there is one, or none."""
        return np.eye(self.dimensions)[self.factor_count :]

    def shock(self, y: Floats) -> Floats:
        """What multiplies the thresholds at each point."""
        return np.ones(y.shape[1:]) if self.dof is None else t_shock(y[-1], self.dof)

    @property
    def rate_law(self) -> tuple[float, Floats]:
        """The factor that moves amounts, as (mean, slope in y). The slope is zero if none does."""
        return 0.0, np.zeros(self.dimensions)

    def drifts(self, slots: Ints, y: Floats) -> Floats:
        """[slot, point]: the systematic part of the return."""
        space = self.terms.factors.space
        named = space.root.T @ y[: self.factor_count] + space.offset[:, None]
        drifts: Floats = (self.loadings @ named)[self.loading[slots]]
        return drifts

    def directions(self, loading: Ints) -> Floats:
        """[row, dimension]: the return's slope in y, for some rows of loadings."""
        slopes = self.loadings[loading] @ self.terms.factors.space.root.T
        return np.pad(slopes, ((0, 0), (0, self.dimensions - self.factor_count)))

    def systematic(self, y: Floats) -> Floats:
        space, blocks = self.terms.factors.space, y.shape[1] // WIDTH
        systematic = np.zeros((blocks, rows.FACTORS + self.factor_count, WIDTH), np.float32)
        named = np.dot(space.root.T, y[: self.factor_count]) + space.offset[:, None]
        systematic[:, rows.FACTORS :] = named.reshape(-1, blocks, WIDTH).swapaxes(0, 1)
        systematic[:, rows.SHOCK] = self.shock(y).reshape(blocks, WIDTH)
        return systematic

    def summary(self, systematic: Floats, targets: Floats = NO_TARGETS, bounds: bool = False) -> Floats:
        """[row, scenario]: the loss's conditional mean and deviation, and θ for each (loss, reach) target."""
        out = np.zeros((PER_TARGET + 2 * len(targets), len(systematic), WIDTH))
        self._summarise(systematic, targets, bounds, out)
        return out.reshape(len(out), -1)

    def summary_at(self, y: Floats, targets: Floats = NO_TARGETS) -> Floats:
        """`summary` with the tail bounds, at any number of points."""
        padded = np.pad(y, ((0, 0), (0, -y.shape[1] % WIDTH)))
        return self.summary(self.systematic(padded), targets, bounds=True)[:, : y.shape[1]]

    def losses(self, draw: Draw, thetas: Floats, reaches: Floats) -> tuple[Floats, Floats]:
        """The loss in each scenario, and [twist, scenario] log dQ/dP of its defaults under each twist."""
        loss, ratios = np.empty((len(draw.systematic), WIDTH)), np.zeros((len(reaches), len(draw.systematic) * WIDTH))
        self._simulate(draw, np.ascontiguousarray(thetas, np.float32), np.ascontiguousarray(reaches), loss, ratios)
        return loss.ravel(), ratios

    def conditional_log_moment(self, beta: float) -> LogMoment:
        """log E[e^(βL) | y] at points y. With guarantors it is the log of an unbiased estimate, from the generator."""
        at_once = self._log_moment(beta)

        def in_parts(y: Floats, random: np.random.Generator) -> Floats:
            parts = np.array_split(y, min(y.shape[1], 1 + y.shape[1] * self.moment_cells // _CELLS_AT_ONCE), axis=1)
            return np.concatenate([at_once(part, random) for part in parts])

        return in_parts

    @property
    def moment_cells(self) -> int:
        """How many numbers the conditional log moment works out for each point."""
        return len(self.leader)

    @abstractmethod
    def units(self, slots: Ints) -> Units:
        """These obligors as `transform` takes them. They include all that are not `plain_names`."""

    def fill_loadings(self, terms: Records, slots: Ints) -> None:
        """Say of each of the units' terms how its obligor's return moves with the factors."""
        row = self.loading[slots]
        terms["loading"], terms["scale"], terms["spread"] = (
            self.row_pattern[row],
            self.row_scale[row],
            self.spread[slots],
        )

    def plain_names(self) -> PlainNames | None:
        """The obligors that `transform` may take by their cumulants, if the model has such."""
        return None

    @abstractmethod
    def _log_moment(self, beta: float) -> LogMoment: ...

    @abstractmethod
    def _summarise(self, systematic: Floats, targets: Floats, bounds: bool, out: Floats) -> None: ...

    @abstractmethod
    def _simulate(self, draw: Draw, thetas: Floats, reaches: Floats, loss: Floats, ratios: Floats) -> None: ...

    @abstractmethod
    def _forcing_ratios(self, draw: Draw, slots: Ints, out: Floats) -> None: ...

    def forcing_ratios(self, draw: Draw, slots: Ints) -> Floats:
        """[slot, scenario]: dQ/dP of making each of these obligors default."""
        out = np.empty((len(slots), len(draw.systematic) * WIDTH))
        self._forcing_ratios(draw, slots, out)
        return out

    def slots_of(self, obligors: Ints) -> Ints:
        """By key, with -1 for an obligor that the book does not have."""
        known = (obligors >= 0) & (obligors < len(self._slot_of_obligor))
        return np.where(known, self._slot_of_obligor[obligors * known], -1)

    def guaranteed_loans(self) -> tuple[Ints, Floats]:
        """The slots of each one's borrower and guarantor, and what one member loses on it if both default."""
        return np.zeros((0, 2), np.int64), np.zeros(0)


def _keys_of(texts: pa.Array) -> Ints:
    texts = texts.cast(pa.large_string())
    _, starts, characters = texts.buffers()
    keys = np.empty(len(texts), np.int64)
    hash_texts(np.frombuffer(starts, np.int64)[texts.offset :].copy(), np.frombuffer(characters, np.uint8).copy(), keys)
    return keys


def kernel_loadings(matrix: csr_array) -> Loadings:
    return Loadings(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(np.float32))


def work_space(*shape: int, dtype: type = np.float64) -> Records:
    """Rows of 64 lanes that start on a cache line, as vector loads are fastest there."""
    size = math.prod(shape) * WIDTH * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(*shape, WIDTH)
