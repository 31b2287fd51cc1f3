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
    count, offsets, scales = len(values), controls.mean(axis=1), np.ptp(controls, axis=1)
    plain_error = float(values.std(ddof=1)) / math.sqrt(count) if count > 1 else 0.0
    plain = ControlledMean(float(values.mean()), plain_error, np.zeros(len(controls)))
    if not scales.all():
        return plain
    centred = controls - offsets[:, None]
    solver = np.linalg.pinv(centred.T / scales) / scales[:, None]
    slopes, leverage = solver @ (values - plain.value), 1 / count + (solver * centred).sum(axis=0)
    left_out = (values - plain.value - slopes @ centred) / np.maximum(1 - leverage, 1e-12)
    error = float(np.linalg.norm((1 / count - offsets @ solver) * left_out))
    return ControlledMean(plain.value - float(slopes @ offsets), error, slopes) if error < plain_error else plain
