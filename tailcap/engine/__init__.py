"""A calculation in four pure steps: fit, simulate, merge, summarise. Importing this loads numba."""

from tailcap.engine.calculation import Calculation, calculate
from tailcap.engine.checkpoint import Checkpoint
from tailcap.engine.outcome import Outcome
from tailcap.engine.schedule import Shard
from tailcap.engine.warm import kernels_are_cached, warm_up

__all__ = ["Calculation", "Checkpoint", "Outcome", "Shard", "calculate", "kernels_are_cached", "warm_up"]
