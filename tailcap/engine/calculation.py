"""One question about one portfolio, as steps that a worker, the command line and a notebook all share."""

import time
from collections.abc import Callable, Sequence

from tailcap.analyses.quotes.limits import group_amounts
from tailcap.checks import check_books, check_fit, fit_key
from tailcap.engine.checkpoint import Checkpoint
from tailcap.engine.families import ESTIMATORS
from tailcap.engine.fitting import fit_streams, tuning
from tailcap.engine.outcome import Outcome
from tailcap.engine.prepared import prepare
from tailcap.engine.run import Run
from tailcap.engine.schedule import Shard
from tailcap.engine.summary import (
    add_exponential_shortfalls,
    benchmarks_of,
    contribution_tables,
    holdings,
    not_converged,
    result_of,
)
from tailcap.engine.tail.drivers import find_drivers
from tailcap.engine.tail.view import TailView
from tailcap.engine.threads import available_cores, one_blas_thread
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.law import CURVE_DEPTH
from tailcap.parallel import meanwhile
from tailcap.portfolio import Portfolio
from tailcap.schema.fit import BASE, MAIN, Fit
from tailcap.schema.request import Request
from tailcap.schema.result import Distribution, Progress, RunRecord, Seconds
from tailcap.version import VERSION


class Calculation:
    """Every step is a pure function of its arguments, so any process may take any of them."""

    def __init__(self, portfolio: Portfolio, request: Request, threads: int | None = None) -> None:
        self._sha256, self._threads = portfolio.sha256, threads or available_cores()
        # Limits on the tail take the fit and the second pass of contributions, but not their tables.
        self._request = request.model_copy(update={"contributions": request.needs_allocation})
        self._wants_tables = request.contributions
        with one_blas_thread():
            self._prepared = prepare(portfolio, request)
        check_books(self._prepared.books, request)
        self._last_run: tuple[Fit, Run] | None = None

    def fit(self, stored: Fit | None = None) -> Fit:
        """Fit a plan, or take a stored one. One made for another book or other figures is checked against these."""
        if stored:
            check_fit(stored, self._request)
            if stored.parameters["key"] == fit_key(self._sha256, self._request):
                if stored.parameters.get("tuned_for", {}) == tuning(self._request):
                    return stored
                stored = None  # it was made for this book but another precision, so fit as if there were none
        with one_blas_thread():
            return fit_streams(self._prepared, self._request, self._sha256, stored, self._threads)

    def _run(self, fit: Fit) -> Run:
        if self._last_run is None or self._last_run[0] is not fit:
            request, main, base = self._request, self._prepared.main, self._prepared.base
            with one_blas_thread():
                streams = {
                    role: ESTIMATORS[stream.plan.kind](base if role == BASE else main, stream, request, self._threads)
                    for role, stream in fit.streams().items()
                }
            self._last_run = fit, Run(streams, request, self._prepared.books, self._threads)
        return self._last_run[1]

    def start(self) -> Checkpoint:
        return Checkpoint()

    def next_shards(self, fit: Fit, checkpoint: Checkpoint) -> list[Shard]:
        """The next round, which is empty when the run is over."""
        return self._run(fit).next_shards(checkpoint.state)

    def simulate(self, fit: Fit, shard: Shard) -> bytes:
        run = self._run(fit)
        with one_blas_thread():
            return run.simulate(shard)

    def merge(self, fit: Fit, checkpoint: Checkpoint, tallies: Sequence[bytes], seconds: float) -> Checkpoint:
        """Add the tallies of the round's shards, which took `seconds`.

        The first few alone give a running estimate. But where the run stops depends on where it looks, so a run
        that is to be repeatable goes on from whole rounds only.
        """
        run = self._run(fit)
        with one_blas_thread():
            return run.merge(checkpoint, tallies, seconds)

    def progress(self, fit: Fit, checkpoint: Checkpoint) -> Progress:
        run, state = self._run(fit), checkpoint.state
        done = min(state.blocks / wanted, 1.0) if (wanted := run.wanted_blocks(state)) else 1.0
        done = max(done, min(state.seconds / (self._request.max_seconds or float("inf")), 1.0))
        allocating = self._request.contributions
        return Progress(
            stage="allocating" if allocating and done == 1 else "simulating",
            fraction=0.05 + done * (0.55 if allocating else 0.9),
            scenarios=state.blocks * WIDTH,
            estimate=state.trace[-1] if state.trace else None,
        )

    def summarise(self, fit: Fit, checkpoint: Checkpoint, fit_seconds: float) -> Outcome:
        started, prepared, request, state = time.perf_counter(), self._prepared, self._request, checkpoint.state
        run = self._run(fit)
        with one_blas_thread():
            found = run.findings(checkpoint.values, state.blocks)
            add_exponential_shortfalls(prepared.main, request, found)
            with meanwhile(lambda: benchmarks_of(prepared, found.levels, request.changes), self._threads) as benchmarks:
                curve, tables = found.law.curve((1 - max(request.confidence)) / CURVE_DEPTH), None
                if request.contributions:
                    found.allocation = found.law.allocation(found.levels, request.seed, self._threads)
                formulas = benchmarks()
            if found.allocation and self._wants_tables:
                tables = contribution_tables(prepared, request, found.allocation, self._threads)
            unmet = list(dict.fromkeys(found.rule.unmet))
            ran_as_told, cut_short = run.fixed_blocks == state.blocks, state.blocks < (run.fixed_blocks or 0)
            warnings = [not_converged(request, unmet, state.blocks)] if cut_short or (unmet and not ran_as_told) else []
            warnings += [notice for stream in fit.streams().values() for notice in stream.warnings]
            record = RunRecord(
                method=fit.method,
                method_reason=fit.diagnostics["reason"],
                seed=request.seed,
                scenarios=state.blocks * WIDTH,
                converged=not unmet and not cut_short,
                convergence=state.trace,
                allowances=found.rule.allowances,
                seconds=Seconds(fit=fit_seconds, simulate=state.seconds, total=0),
                engine_version=VERSION,
                portfolio_sha256=self._sha256,
            )
            result, kept = result_of(prepared, request, found, formulas, warnings, record), None
            tail = TailView(prepared.main, request, fit.streams().get(MAIN), result, curve, self._threads)
            if request.drivers:
                result.drivers = find_drivers(tail, found.law, result.warnings)
            if request.quotes:
                kept = tail.kept(group_amounts(request.limits, holdings(prepared, found)))
        result.run.seconds.total = fit_seconds + state.seconds + time.perf_counter() - started
        return Outcome(
            result, Distribution(points=curve), tables, fit, (kept, prepared.books.portfolio) if kept else None
        )


def calculate(
    portfolio: Portfolio,
    request: Request | None = None,
    *,
    fit: Fit | None = None,
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """Answer a request in this process, on all its cores unless `threads` says otherwise.

    `fit` reuses the plan of an earlier outcome. Raises `InputError` if the request does not suit the portfolio.
    """
    started, report = time.perf_counter(), on_progress or (lambda progress: None)
    report(Progress(stage="fitting", fraction=0))
    calculation = Calculation(portfolio, request or Request(), threads)
    prepared = time.perf_counter()
    fit = calculation.fit(fit)
    fit_seconds, checkpoint = time.perf_counter() - prepared, calculation.start()
    while shards := calculation.next_shards(fit, checkpoint):
        begun = time.perf_counter()
        tallies = [calculation.simulate(fit, shard) for shard in shards]
        checkpoint = calculation.merge(fit, checkpoint, tallies, time.perf_counter() - begun)
        report(calculation.progress(fit, checkpoint))
    outcome = calculation.summarise(fit, checkpoint, fit_seconds)
    outcome.result.run.seconds.total = time.perf_counter() - started
    report(calculation.progress(fit, checkpoint).model_copy(update={"stage": "done", "fraction": 1.0}))
    return outcome
