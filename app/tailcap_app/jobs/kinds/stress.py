"""A stress: named cases beside one base book."""

from typing import Literal

from pydantic import Field

from tailcap.analyses.cases import check_stress, in_case
from tailcap.errors import InputError
from tailcap.schema.stress import StressResult
from tailcap_app.http.context import Context
from tailcap_app.jobs.kind import Kind, Operation, ReportFormat
from tailcap_app.jobs.kinds import capital
from tailcap_app.jobs.schemas import JobBase, StressJobRequest, Submission
from tailcap_app.models.checks import check_factor_count, check_model_size
from tailcap_app.report.rendering import render
from tailcap_app.report.stress import stress_document
from tailcap_app.store.tables import ResultRow


class StressJob(JobBase):
    """A stress that was accepted."""

    kind: Literal["stress"]
    request: StressJobRequest = Field(description="With every default filled in. Post it again for the same figures.")


def check(request: StressJobRequest, service: Context) -> Submission:
    if request.series:
        raise InputError.at("/series", "A series holds capital jobs. Give a stress a name instead.")
    for number, case in enumerate(request.cases):
        if case.model:
            with in_case(number, case):
                check_model_size(case.model, service.settings)
    request, portfolio, books = capital.checked(request, service)
    check_factor_count(check_stress(portfolio, books, request), service.settings)
    return Submission(request, request.portfolio_id, request.fit_id)


def report(job: StressJob, row: ResultRow, format: ReportFormat, service: Context) -> bytes:
    result, book = StressResult.model_validate_json(row.result), capital.described(job.portfolio_id, service)
    saved_model = capital.saved_model(job.request, service)
    return render(stress_document(result, job.request, job.model_dump(mode="json"), book, saved_model), format)


KIND = Kind(
    job=StressJob,
    result=StressResult,
    submit=Operation("submit_stress", "/v1/stresses", "Ask for named cases, each with its change from the base book."),
    fetch=Operation("get_stress", "/v1/stresses/{job_id}", "The base's figures and each case's, with 95% intervals."),
    check=check,
    report=report,
)
