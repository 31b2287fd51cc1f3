"""A mean made more precise by control variates: other figures from the same replicates, whose true means are known."""

import math
from typing import NamedTuple

import numpy as np

from tailcap.arrays import Floats


class ControlledMean(NamedTuple):
    value: float
    std_error: float
    slopes: Floats  # by control: how much of it was taken off


def controlled_mean(values: Floats, controls: Floats) -> ControlledMean:
    """The intercept of values[replicate] on controls[control, replicate], each of which has a true mean of 0.

    Its error is the jackknife's, which a few replicates that steer the fit cannot hide from. If that is no less than
    the plain mean's, as when a control hardly varies, the plain mean stands.
    """
    count, none = len(values), np.zeros(len(controls))
    plain = ControlledMean(
        float(values.mean()), float(values.std(ddof=1)) / math.sqrt(count) if count > 1 else 0.0, none
    )
    scales = controls.std(axis=1)
    if not scales.all():
        return plain
    design = np.vstack([np.ones(count), controls / scales[:, None]]).T
    solver = np.linalg.pinv(design)
    fitted, leverage = solver @ values, np.einsum("ij,ji->i", design, solver)
    error = float(np.linalg.norm(solver[0] * (values - design @ fitted) / np.maximum(1 - leverage, 1e-12)))
    return ControlledMean(float(fitted[0]), error, fitted[1:] / scales) if error < plain.std_error else plain
