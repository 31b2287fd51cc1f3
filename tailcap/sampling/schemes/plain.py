"""Plain Monte Carlo: Σ g(L) / n over scenarios drawn from the model's own law, each of weight 1."""

from tailcap.models.base import FactorLossModel
from tailcap.sampling.defensive_mixture import plain_plan
from tailcap.sampling.pilot_sample import Pilot
from tailcap.sampling.sampler import Fitted
from tailcap.schema.plans import ShiftPlan
from tailcap.schema.request import Method


def fit_plain(model: FactorLossModel, pilot: Pilot, method: Method) -> Fitted[ShiftPlan]:
    """The pilot only places the histogram and tells what a short run cannot have seen."""
    return Fitted("plain", plain_plan(model.dimensions))
