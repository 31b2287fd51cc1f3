"""What the API says about a fit."""

from pydantic import Field

from tailcap.schema.fit import Fit
from tailcap.schema.models import ModelSpec
from tailcap_app.schemas import Stored


class StoredFit(Fit, Stored):
    """A fitted sampling plan, with what it was fitted on."""

    portfolio_id: str
    job_id: str = Field(description="The job that fitted it.")
    model: ModelSpec
