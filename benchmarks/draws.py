"""Raw weighted scenarios, from which a scheme's variance is known far better than from 64 replicates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.books import Book
from tailcap.engine.prepared import prepare
from tailcap.engine.threads import available_cores, one_blas_thread
from tailcap.parallel import batches, in_order
from tailcap.sampling.estimands import EmpiricalLaw
from tailcap.sampling.planners import FACTOR_SAMPLERS
from tailcap.schema.fit import MAIN
from tailcap.schema.request import Request


@dataclass(frozen=True)
class Draws:
    loss: np.ndarray
    weight: np.ndarray
    parameters: dict[str, Any]

    @classmethod
    def of(cls, book: Book, count: int, **request: Any) -> "Draws":
        """For schemes whose scenarios are independent points, which all the papers' are."""
        fit = book.run(scenarios=64, **request).fit
        model = prepare(book.portfolio, Request(model=book.model)).main
        plan = fit.streams()[MAIN].plan
        sampler = FACTOR_SAMPLERS[plan.kind](model, plan)
        with one_blas_thread():
            drawn = list(
                in_order(
                    lambda blocks: sampler.scenarios(1, blocks), batches(range(count // 64), 32), available_cores()
                )
            )
        return cls(np.concatenate([d.loss for d in drawn]), np.concatenate([d.weight for d in drawn]), fit.parameters)

    def var(self, confidence: float) -> float:
        return EmpiricalLaw(self.loss, self.weight / len(self.loss)).quantile(1 - confidence)

    def mean(self, values: np.ndarray) -> float:
        return float(np.mean(self.weight * values))

    def deviations(self, values: np.ndarray) -> tuple[float, float]:
        """Of one scenario's estimate of the mean of `values`: under plain sampling, and under this scheme."""
        return float(np.sqrt(self.mean(values**2) - self.mean(values) ** 2)), float(np.std(self.weight * values))

    def error_ratio(self, values: np.ndarray) -> float:
        plain, ours = self.deviations(values)
        return plain / ours

    def var_ratio(self, confidence: float) -> float:
        """Plain sampling's standard error of VaR over this scheme's."""
        return self.error_ratio(1.0 * (self.loss > self.var(confidence)))

    def es_ratio(self, confidence: float) -> float:
        return self.error_ratio(np.maximum(self.loss - self.var(confidence), 0))
