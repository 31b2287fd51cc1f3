"""A model's parameters from history: default counts, and series of returns. Nothing here loads numba."""

from tailcap.analyses.calibration.defaults import calibrate_defaults
from tailcap.analyses.calibration.returns import calibrate_returns

__all__ = ["calibrate_defaults", "calibrate_returns"]
