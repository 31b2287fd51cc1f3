"""/v1/calibrations"""

import io
from functools import partial
from typing import Annotated, Literal

from anyio import to_thread
from fastapi import APIRouter, Query, Response
from sqlalchemy.orm import Session

from tailcap.documents import parse_json
from tailcap.errors import InputError
from tailcap.portfolio import Limits
from tailcap_app.calibrations.openapi import EXAMPLE_COUNTS, EXAMPLE_RETURNS, history_operation
from tailcap_app.calibrations.schemas import (
    Calibration,
    DefaultsCalibration,
    HistoryOptions,
    ReturnsCalibration,
    SeriesOptions,
)
from tailcap_app.http.bodies import ReceivedUpload, Upload
from tailcap_app.http.context import Caller, Service
from tailcap_app.http.idempotency import Answer, Once, Post
from tailcap_app.http.paging import Filter, Paging
from tailcap_app.problems import validate
from tailcap_app.schemas import Page
from tailcap_app.settings import MIB, Settings
from tailcap_app.store import resources
from tailcap_app.store.tables import CalibrationRow, new_id

# A history is read and fitted in the API's own process. These admit ten years of daily prices of 500 factors.
_MOST_BYTES, _MOST_ROWS, _MOST_CELLS = 32 * MIB, 50_000, 2_000_000

router = APIRouter(prefix="/v1/calibrations", tags=["calibrations"])


class CalibrationQuery(Paging):
    kind: Literal["defaults", "returns"] | None = None
    sha256: Filter | None = None


@router.post(
    "/defaults",
    status_code=201,
    response_model=DefaultsCalibration,
    openapi_extra=history_operation(HistoryOptions, EXAMPLE_COUNTS),
)
async def calibrate_defaults(upload: ReceivedUpload, post: Once, service: Service) -> Response:
    """Fit PDs, asset correlation and the CreditRisk+ variance to `period`, `rating`, `obligors` and `defaults`.

    The history is CSV, xlsx or Parquet as the body or as the multipart `file`, or JSON `{"rows": [...]}`.
    """
    work = partial(_calibrate, HistoryOptions, upload, post, service.settings)
    return await to_thread.run_sync(work, limiter=service.exports)


@router.post(
    "/returns",
    status_code=201,
    response_model=ReturnsCalibration,
    openapi_extra=history_operation(SeriesOptions, EXAMPLE_RETURNS),
)
async def calibrate_returns(upload: ReceivedUpload, post: Once, service: Service) -> Response:
    """Fit factor correlations to a column of dates and a column of returns, or of prices, for each factor.

    The history is CSV, xlsx or Parquet as the body or as the multipart `file`, or JSON `{"rows": [...]}`.
    """
    work = partial(_calibrate, SeriesOptions, upload, post, service.settings)
    return await to_thread.run_sync(work, limiter=service.exports)


def _calibrate(shape: type[HistoryOptions], upload: Upload, post: Post, settings: Settings) -> Response:
    from tailcap.analyses import calibration  # scipy.optimize is slow to load

    most_bytes = min(_MOST_BYTES, settings.max_upload_bytes)
    most_json = min(most_bytes, settings.max_json_upload_bytes)
    limits = Limits(_MOST_ROWS, settings.max_factors, most_bytes, most_json, max_cells=_MOST_CELLS)
    limits.check_bytes(upload.body.seek(0, io.SEEK_END))
    if post.key:
        post.request.state.body_digest = upload.digest()
    if earlier := post.replay():
        return earlier
    history, options = _history(shape, upload, settings)
    fit = (
        calibration.calibrate_returns(history, options, limits, prices=options.prices)
        if isinstance(options, SeriesOptions)
        else calibration.calibrate_defaults(history, options, limits)
    )

    def create(session: Session) -> Answer:
        row = CalibrationRow(
            id=new_id("cal"),
            created_by=post.caller,
            name=options.name or upload.file_name,
            kind=fit.kind,
            sha256=fit.sha256,
            options=options.model_dump(mode="json", exclude_defaults=True, exclude={"name"}),
            fit=fit.model_dump(mode="json"),
        )
        resources.create(session, row, post.caller)
        return Answer(201, _view(row), f"{router.prefix}/{row.id}")

    return post.commit(create)


def _history(shape: type[HistoryOptions], upload: Upload, settings: Settings) -> tuple[object, HistoryOptions]:
    """The file or the rows, and the options, which JSON may hold beside its rows."""
    from tailcap.analyses.calibration.sources import rows_in

    upload.body.seek(0)
    if not upload.is_json:
        return upload.body.read(), validate(shape, upload.options)
    document = parse_json(upload.body.read(), settings.max_json_depth)
    rows = rows_in(document)
    del document["rows"]
    for name in sorted(document.keys() & upload.options.keys()):
        raise InputError.at(f"/{name}", f"{name} is given both in the query and in the body.")
    return rows, validate(shape, upload.options | document)


def _view(row: CalibrationRow) -> Calibration:
    stored = {name: getattr(row, name) for name in ("id", "created_at", "created_by", "name", "options")}
    return (DefaultsCalibration if row.kind == "defaults" else ReturnsCalibration).model_validate(row.fit | stored)


@router.get("")
def list_calibrations(query: Annotated[CalibrationQuery, Query()], service: Service) -> Page[Calibration]:
    """Newest first."""
    wanted = query.model_dump(include={"kind", "sha256"}, exclude_none=True)
    filters = [getattr(CalibrationRow, name) == value for name, value in wanted.items()]
    return query.of_rows(service.database, CalibrationRow, _view, *filters)


@router.get("/{calibration_id}")
def get_calibration(calibration_id: str, service: Service) -> Calibration:
    with service.database.read() as session:
        return _view(resources.get(session, CalibrationRow, calibration_id))


@router.delete("/{calibration_id}", status_code=204)
def delete_calibration(calibration_id: str, caller: Caller, service: Service) -> None:
    """Models that were made from it stay as they are."""
    with service.database.write() as session:
        resources.remove(session, resources.get(session, CalibrationRow, calibration_id, lock=True), caller)
