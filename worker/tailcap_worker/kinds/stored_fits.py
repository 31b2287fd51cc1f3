"""The fit that a job starts from."""

import time

from tailcap.checks import fit_key
from tailcap.engine import Calculation
from tailcap.schema.fit import Fit
from tailcap_app.fits import queries as fits
from tailcap_app.jobs.schemas import JobRequest
from tailcap_app.store import resources
from tailcap_app.store.tables import FitRow, Json, PortfolioRow
from tailcap_worker.work import Visit


def fitted(visit: Visit, request: JobRequest, calculation: Calculation) -> Json:
    """The plan for a request, from the store or else made and stored."""
    place, job, fit_id, began = visit.place, visit.job, request.fit_id, time.monotonic()
    sha256 = place.read(lambda session: resources.get(session, PortfolioRow, job.portfolio_id).sha256)
    key = fit_key(sha256, request.question())
    stored = place.read(
        lambda session: resources.referred_to(session, FitRow, fit_id) if fit_id else fits.with_key(session, key)
    )
    plan = calculation.fit(Fit.model_validate_json(stored.plan) if stored else None).model_dump_json()
    stored = stored or place.write(lambda session: fits.keep(session, key, plan, job))
    return {"plan": plan, "fit_id": stored.id, "fit_seconds": time.monotonic() - began}
