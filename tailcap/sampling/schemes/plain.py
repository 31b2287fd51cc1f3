"""Plain Monte Carlo."""

from tailcap.models.base import FactorLossModel
from tailcap.sampling.defensive_mixture import plain_plan
from tailcap.sampling.pilot.stages import Survey
from tailcap.sampling.sampler import Fitted
from tailcap.schema.request import Method


def fit_plain(model: FactorLossModel, survey: Survey, method: Method) -> Fitted:
    """Plain Monte Carlo. The survey only places the histogram and tells what a short run cannot have seen."""
    return Fitted("plain", plain_plan(model.dimensions))
