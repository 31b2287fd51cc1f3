"""The Gaussian and t copulas: an obligor defaults when its asset return falls below a threshold."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from tailcap.arrays import Floats, Ints, Records, sums_by
from tailcap.inputs.classes import classes_of, offsets, size_classes
from tailcap.inputs.terms import Terms
from tailcap.kernels.allocate import TailSample, allocate_copula
from tailcap.kernels.copula import LEG, OBLIGOR, CopulaBook, Draw, copula_forcing_ratios, copula_losses, copula_summary
from tailcap.kernels.cycle_lgd import CYCLE_LEG, CycleBook
from tailcap.kernels.twist import PLANES, Buckets
from tailcap.models.base import MOST_BUCKETS, FactorLossModel, LogMoment, kernel_loadings, work_space
from tailcap.models.conditional_pd import default_score
from tailcap.models.contagion import Groups, groups_of
from tailcap.models.copula.expected_loss import mend_loss_rates
from tailcap.models.copula.moments import copula_log_moment
from tailcap.models.copula.units import copula_units
from tailcap.models.cycle.base import NO_TABLES
from tailcap.models.cycle.choice import cycle_of
from tailcap.models.joint_defaults import NEVER, default_thresholds, shock_nodes
from tailcap.models.normal_laws import both_below
from tailcap.models.units import PlainNames, Units, Unsuitable, spans
from tailcap.schema.models import Copula, StudentT

_TAIL_DEVIATIONS = 3  # above the stressed mean: a rough loss in the tail, against which a guarantee is large or small
_LEAST_BUCKETS, _NAMES_PER_BUCKET = 16, 8  # so that solving for θ costs a small book less than its defaults do


class CopulaModel(FactorLossModel):
    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        assert isinstance(terms.model, Copula)
        self.dof = terms.model.dof if isinstance(terms.model, StudentT) else None
        self._has_normal_pools = terms.model.pools == "normal"
        self._groups = groups = groups_of(terms, self.dof) if terms.model.lgd or terms.model.contagion else None
        if groups:
            self.terms = terms = replace(terms, warnings=(*terms.warnings, *groups.warnings))
            self.cycle = cycle_of(terms, groups, self.dof)
        # These are rough where an LGD moves with the factors. They then shape plans, and mark it as not fixed.
        tail_lgd, self._lgd_sd = self.cycle.in_tail if self.cycle else (terms.lgd, terms.lgd_sd)
        fixed = (terms.guarantor < 0) & (self._lgd_sd == 0)
        slot = self._lay_out(self._order_by_loading(terms.pd), later_legs=fixed)
        self.threshold = default_thresholds(terms.pd[self.leader], self.dof)
        self._guaranteed = np.flatnonzero(terms.guarantor >= 0)
        self._pairs = np.column_stack(
            [slot[self._guaranteed], self._slot_of_obligor[terms.guarantor[self._guaranteed]]]
        )
        self.tied = np.zeros(len(self.leader), bool)
        self.tied[self._pairs.ravel()] = True

        member_loss = self._exposure * tail_lgd / terms.count
        backed = member_loss[self._guaranteed]
        member_loss[self._guaranteed] = 0
        self._own = self.size = sums_by(slot, member_loss)
        self.stake = np.abs(self._own)
        if len(backed):
            self.size = self._own + self._shares_of_guarantees(backed)
            # A guaranteed position that hedges the obligor's others is no hedge when its guarantor stands.
            self.stake = np.maximum(np.abs(self.size), self.stake)
        self.stake += self._random_stakes(slot)
        if groups and (groups.parent_row >= 0).any():
            self._add_children(groups, slot)
        self.bounded = not (self._has_normal_pools and (terms.count > 1).any())
        self.certain = fixed & (terms.pd == 1)

    def _add_children(self, groups: Groups, slot: Ints) -> None:
        """For plans, a parent's default loses what it brings down too."""
        row = groups.parent_row[self.leader]
        self.parent, child = np.where(row < 0, -1, slot[row]), np.flatnonzero(row >= 0)
        self.tied[child] = self.tied[self.parent[child]] = True
        pulled = (groups.chance * self.terms.count)[self.leader[child]]
        loss, stake = (sums_by(self.parent[child], by[child] * pulled, len(row)) for by in (self.size, self.stake))
        self._own, self.size, self.stake = self._own + loss, self.size + loss, self.stake + stake

    def _thresholds(self, slots: Ints | slice) -> Floats:
        """[whether the parent defaults, slot]."""
        if self._groups is None:
            return np.array([self.threshold[slots]] * 2)
        return np.array([self._groups.alone[self.leader[slots]], self._groups.with_parent[self.leader[slots]]])

    @property
    def _exposure(self) -> Floats:
        return self.terms.ead * self.terms.guarantor_lgd if len(self._guaranteed) else self.terms.ead

    def _legs(self, places: Ints) -> Records:
        """Some of the legs, without their keys."""
        terms, position, legs = self.terms, self.position_of_leg[places], np.zeros(len(places), LEG)
        legs["exposure"] = terms.ead[position] * terms.guarantor_lgd[position] / terms.count[position]
        legs["lgd"], legs["lgd_sd"] = terms.lgd[position], self._lgd_sd[position]
        legs["owner"], guarantor = self._slot_of_obligor[terms.obligor[position]], terms.guarantor[position]
        legs["guarantor"] = np.where(guarantor < 0, -1, self._slot_of_obligor[guarantor])
        return legs

    @cached_property
    def book(self) -> CopulaBook:
        """Only the samplers need it, and it is most of a prepared book's time and memory."""
        legs, obligors = self._legs(np.arange(self.first_leg[-1])), np.zeros(len(self.leader), OBLIGOR)
        legs["key"], guarantor, count = self.position_keys(), legs["guarantor"], self.terms.count[self.leader]
        backed, fixed = np.flatnonzero(guarantor >= 0), (guarantor < 0) & (legs["lgd_sd"] == 0)
        first_backed = offsets(np.bincount(guarantor[backed], minlength=len(obligors)))
        special = np.bincount(legs["owner"][~fixed], minlength=len(obligors))
        obligors["amount"], obligors["count"] = sums_by(legs["owner"], legs["exposure"] * legs["lgd"] * fixed), count
        obligors["key"], obligors["loading"] = self.obligor_keys(), self.loading
        obligors["threshold"], obligors["threshold_with_parent"] = self._thresholds(slice(None))
        obligors["spread"], obligors["parent"] = self.spread, -1 if self.parent is None else self.parent
        obligors["is_normal"] = (count > 1) & self._has_normal_pools
        obligors["is_simple"] = (count == 1) & (special == 0)
        obligors["first_leg"], obligors["end_leg"] = self.first_leg[:-1], self.first_leg[1:]
        obligors["first_fixed"] = self.first_leg[:-1] + special
        obligors["first_backed"], obligors["end_backed"] = first_backed[:-1], first_backed[1:]
        obligors["tilt"], obligors["bucket"] = self.size, self._bucket_of_slot
        cycle = CycleBook(np.zeros(0, CYCLE_LEG), self.kernel_loadings, NO_TABLES)
        if self.cycle:
            patterns = kernel_loadings(self.terms.factors.patterns)
            cycle = CycleBook(self.cycle.kernel_legs(self.position_of_leg), patterns, self.cycle.tables())
        backed = backed[np.argsort(guarantor[backed], kind="stable")]
        return CopulaBook(obligors, legs, backed, self.kernel_loadings, cycle)

    def _shares_of_guarantees(self, amount: Floats) -> Floats:
        """By slot: how much of its guaranteed loans the twist should hold against a borrower or a guarantor.

        That is the amount times the other party's chance of default in the tail, which is high for a large amount.
        """
        slots = len(self.leader)
        (borrower, guarantor), pd, count = self._pairs.T, self.stressed_pd, self.terms.count[self.leader]
        sizes = np.concatenate([self._own, amount])
        chances = np.concatenate([pd * count, pd[borrower] * pd[guarantor] * count[borrower]])
        scale = np.abs(sizes) @ chances + _TAIL_DEVIATIONS * np.sqrt(sizes**2 @ chances) + 1e-30

        def in_tail(slot: Ints, stake: Floats) -> Floats:
            chance: Floats = np.maximum(pd[slot], np.minimum(np.abs(stake) / scale, 1) * (pd[slot] > 0))
            return chance

        backing = sums_by(guarantor, amount * count[borrower] * in_tail(borrower, amount), slots)
        stake = np.maximum(np.abs(self._own + backing)[guarantor], np.abs(amount))
        return backing + sums_by(borrower, amount * in_tail(guarantor, stake), slots)

    @cached_property
    def _bucket_of_slot(self) -> Ints:
        return _exact_or_sized(self.size, self.terms.pd[self.leader], self.loading)

    @cached_property
    def _buckets(self) -> Buckets:
        bucket, count = self._bucket_of_slot, self.terms.count[self.leader]
        total = sums_by(bucket, self.size * count)
        own_share = np.divide(sums_by(bucket, self._own * count), total, np.zeros(len(total)), where=total != 0)
        ends = bucket[self._pairs]
        link, first = classes_of(ends[:, 0], ends[:, 1])
        link_amount = sums_by(link, (self._exposure * self.terms.lgd)[self._guaranteed])
        return Buckets(1, sums_by(bucket, count), own_share, np.ascontiguousarray(ends[first]), link_amount)

    @cached_property
    def expected_losses(self) -> Floats:
        terms, chance = self.terms, self.terms.pd.copy()
        if terms.factors.held:
            kind, first = classes_of(self.loading, self.threshold)
            alone = sum(weight * ndtr(self._score(first, shock)) for shock, weight in shock_nodes(self.dof))
            chance = np.asarray(alone)[kind][self._slot_of_obligor[terms.obligor]]
        if len(self._pairs):
            kind, first = classes_of(*self.loading[self._pairs].T, *self.threshold[self._pairs].T)
            one, other = self._pairs[first].T
            shared = np.einsum("ij,ij->i", self.directions(self.loading[one]), self.directions(self.loading[other]))
            rho = shared / (self._deviation[one] * self._deviation[other])
            shocks = shock_nodes(self.dof)
            joint = sum(w * both_below(self._score(one, s), self._score(other, s), rho) for s, w in shocks)
            chance[self._guaranteed] = np.asarray(joint)[kind]
        if self._groups is None:
            return self._exposure * terms.lgd * chance
        rates = terms.lgd * chance
        mend_loss_rates(rates, terms, self._groups, self.cycle, self.dof)
        return self._exposure * rates

    @cached_property
    def _deviation(self) -> Floats:
        """By slot: of the return before the shock, which is 1 unless a stress holds some factors."""
        return np.sqrt(self.terms.factors.space.variances(self.loadings)[self.loading] + self.spread**2)

    def _score(self, slots: Ints, shock: float) -> Floats:
        drift = (self.loadings @ self.terms.factors.space.offset)[self.loading[slots]]
        return default_score(self.threshold[slots], drift, self._deviation[slots], shock)

    def full_losses(self) -> Floats:
        most: Floats = np.abs(self._exposure) * np.where(self._lgd_sd > 0, 1, self.terms.lgd)
        return most

    @cached_property
    def loss_range(self) -> tuple[float, float]:
        terms, chance = self.terms, self.terms.pd.copy()
        chance[self._guaranteed] *= terms.pd[self.leader[self._pairs[:, 1]]]
        most = np.sign(terms.ead) * self.full_losses() * (chance > 0)
        least = most * self.certain
        return float(np.minimum(least, most).sum()), float(np.maximum(least, most).sum())

    @cached_property
    def census(self) -> dict[str, float]:
        """How many there are of each thing that takes a kernel time."""
        return {
            "obligors": len(self.leader),
            "conditional_pds": 1 + int(((np.diff(self.loading) != 0) | (np.diff(self.threshold) != 0)).sum()),
            "weights": self.loadings.nnz,
            "pools": int((self.terms.count[self.leader] > 1).sum()),
            "guaranteed": len(self._guaranteed),
            "severities": int((self.terms.lgd_sd > 0).sum()),
            "children": 0 if self.parent is None else int((self.parent >= 0).sum()),
            "cycle_lgds": int(self.cycle.moves.sum()) if self.cycle else 0,
        }

    def cost(self, twists: int = 0) -> float:
        count = self.census
        chances = 0.55 * count["conditional_pds"] + 0.05 * count["weights"]
        nanoseconds = 0.55 * count["obligors"] + chances + 12 * count["pools"] + 1.4 * count["guaranteed"]
        nanoseconds += 4 * count["severities"] + 2 * count["children"] + 1.5 * count["cycle_lgds"]
        if twists:
            solving = chances + 0.3 * count["obligors"] + 25 * twists * len(self._buckets.members)
            nanoseconds += solving + (0.6 + twists) * count["obligors"]
        return nanoseconds * 1e-9

    def units(self, slots: Ints) -> Units:
        if not self.bounded:
            raise Unsuitable('the model has "pools": "normal", which only a sampler draws')
        places = spans(self.first_leg[slots], self.first_leg[slots + 1] - self.first_leg[slots])
        return copula_units(self, slots, places, self._legs(places), self._thresholds(slots))

    def plain_names(self) -> PlainNames:
        terms, order = self.terms, self.position_of_leg
        exposure = (terms.ead / terms.count if (terms.count > 1).any() else terms.ead)[order]
        deviation = self._lgd_sd[order] if self._lgd_sd.any() else np.zeros(0)
        count = terms.count[self.leader] if (terms.count > 1).any() else np.zeros(0)
        is_plain = ~self.tied & (np.abs(self.threshold) < NEVER)
        return PlainNames(is_plain, self.first_leg, exposure, terms.lgd[order], deviation, count)

    def _log_moment(self, beta: float) -> LogMoment:
        return copula_log_moment(self, self.book, beta)

    def guaranteed_loans(self) -> tuple[Ints, Floats]:
        return self._pairs, (self._exposure * self.terms.lgd / self.terms.count)[self._guaranteed]

    def _forcing_ratios(self, draw: Draw, slots: Ints, out: Floats) -> None:
        copula_forcing_ratios(self.book, draw, slots, out)

    def _summarise(self, systematic: Floats, targets: Floats, bounds: bool, out: Floats) -> None:
        copula_summary(
            self.book, self._buckets, systematic, targets, bounds, work_space(PLANES, len(self._buckets.members)), out
        )

    def _simulate(self, draw: Draw, thetas: Floats, reaches: Floats, loss: Floats, ratios: Floats) -> None:
        copula_losses(self.book, draw, thetas, reaches, loss, ratios)

    def allocate(self, draw: Draw, tail: TailSample, first: int, end: int, out: Floats) -> None:
        if self.parent is not None:  # a parent cannot be left out of a scenario, as its children go by it
            tail = tail._replace(
                counted=tail.counted | (np.bincount(self.parent + 1, minlength=len(self.parent) + 1)[1:] > 0)
            )
        allocate_copula(self.book, draw, tail, first, end, work_space(2 * out.shape[1], dtype=np.float32), out)


def _exact_or_sized(size: Floats, pd: Floats, loading: Ints) -> Ints:
    """A bucket for each kind of obligor if there are few kinds, so that θ is exact; else buckets by size and PD."""
    if loading[-1] < MOST_BUCKETS:
        kind, first = classes_of(size, pd, loading)
        if len(first) <= MOST_BUCKETS // 2:
            return kind
    return size_classes(size, pd, most=min(MOST_BUCKETS, max(_LEAST_BUCKETS, len(size) // _NAMES_PER_BUCKET)))
