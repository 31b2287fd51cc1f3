"""A stress in three pure steps: the base, each case apart from the others, and the result."""

from collections.abc import Callable, Sequence

from tailcap.analyses.cases import base_request, case_books, case_request, check_stress, in_case
from tailcap.engine.calculation import Calculation
from tailcap.engine.checkpoint import pack, unpack
from tailcap.engine.comparison import Baseline
from tailcap.engine.prepared import prepare
from tailcap.engine.threads import available_cores, one_blas_thread
from tailcap.inputs.changes import resolve_books
from tailcap.kernels.lanes import WIDTH
from tailcap.portfolio import Portfolio
from tailcap.schema.fit import MAIN, Fit
from tailcap.schema.result import Progress
from tailcap.schema.stress import AnalysisRecord, BookFigures, CaseFigures, StressRequest, StressResult
from tailcap.version import VERSION


class Stress:
    """`fit` is the base's, as a capital job of the same request would make it."""

    def __init__(self, portfolio: Portfolio, request: StressRequest, fit: Fit, threads: int) -> None:
        self._portfolio, self._request, question = portfolio, request, base_request(request)
        with one_blas_thread():
            prepared = prepare(portfolio, question)
            self._books = prepared.books
            self._baseline = Baseline(portfolio, prepared.main, question, threads, fit.streams().get(MAIN))

    def base(self) -> tuple[BookFigures, bytes]:
        """Its figures and its tally, from which another process can `resume`."""
        with one_blas_thread():
            figures = self._baseline.figures
            return figures, pack(self._baseline.stream.tally(figures.scenarios // WIDTH))

    def resume(self, figures: BookFigures, tally: bytes) -> None:
        self._baseline.resume(figures, unpack(tally))

    def case(self, number: int) -> CaseFigures:
        case = self._request.cases[number]
        with one_blas_thread(), in_case(number, case):
            books, base = case_books(self._portfolio, self._books, case), self._baseline.figures
            before = books.base
            if case.model:  # the base stays under its own model, where it has no rows for added positions
                before = self._books.main if len(books.portfolio) == len(self._portfolio) else None
            found = self._baseline.compare(books.main, before, case_request(self._request, case))
        on_the_book = (*self._portfolio.warnings, *self._books.main.warnings)
        own = {
            "levels": [level.stressed(base.expected_loss.value) for level in found.figures.levels],
            "warnings": [one for one in (*books.portfolio.warnings, *found.figures.warnings) if one not in on_the_book],
        }
        return CaseFigures(**dict(found.figures) | own, name=case.name, change=found.change, paired=found.paired)


def stress_result(portfolio: Portfolio, seed: int, base: BookFigures, cases: Sequence[CaseFigures]) -> StressResult:
    return StressResult(
        currency=portfolio.currency,
        base=base.model_copy(update={"warnings": [*portfolio.warnings, *base.warnings]}),
        cases=list(cases),
        run=AnalysisRecord(seed=seed, engine_version=VERSION, portfolio_sha256=portfolio.sha256),
    )


def stress(
    portfolio: Portfolio,
    request: StressRequest,
    *,
    fit: Fit | None = None,
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> StressResult:
    """All the steps in this process."""
    threads, report = threads or available_cores(), on_progress or (lambda progress: None)
    report(Progress(stage="fitting", fraction=0))
    check_stress(portfolio, resolve_books(portfolio, request.model, None), request)
    steps = Stress(portfolio, request, Calculation(portfolio, base_request(request), threads).fit(fit), threads)
    base, cases = steps.base()[0], []
    for number in range(len(request.cases)):
        report(Progress(stage="simulating", fraction=(number + 1) / (len(request.cases) + 1)))
        cases.append(steps.case(number))
    report(Progress(stage="done", fraction=1))
    return stress_result(portfolio, request.seed, base, cases)
