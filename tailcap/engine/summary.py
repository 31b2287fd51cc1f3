"""Step four: from findings to the result that a caller reads."""

import numpy as np

from tailcap.analyses.limits import Holdings, limit_uses
from tailcap.engine.families import FAMILIES
from tailcap.engine.findings import Findings
from tailcap.engine.prepared import Prepared
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.allocation import Allocation, tabulate
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.measures.stopping import percent, shortness
from tailcap.models.base import LossModel
from tailcap.regulatory.benchmarks import benchmarks
from tailcap.schema.base import Notice
from tailcap.schema.request import Changes, ExponentialShortfall, Request
from tailcap.schema.result import (
    Benchmarks,
    Estimate,
    Figures,
    Level,
    Result,
    RunRecord,
    ShortfallRisk,
    TailProbability,
)


def add_exponential_shortfalls(model: LossModel, request: Request, found: Findings) -> None:
    """These follow from the model's moment generating function, whatever the method."""
    for number, asked in enumerate(request.shortfall_risk):
        if isinstance(asked, ExponentialShortfall):
            capital, allowances = FAMILIES[request.model.type].exponential_shortfall(
                model, asked, request, found.deviation
            )
            found.shortfalls[number] = capital
            found.rule.allow(f"shortfall risk {number + 1}", allowances)
            found.rule.require(f"shortfall risk {number + 1}", shortness(capital, request.precision))


def not_converged(request: Request, unmet: list[str], blocks: int) -> Notice:
    cause = f"The run stopped at {blocks * WIDTH:,} scenarios" if blocks else "The approximations are too coarse"
    effect = f"the precision of {100 * request.precision:g}% is not met for {', '.join(unmet)}"
    return Notice(code="not_converged", detail=f"{cause}, and {effect if unmet else 'more were asked for'}.")


def holdings(prepared: Prepared, found: Findings) -> Holdings:
    model = prepared.main
    return Holdings(prepared.books, model.expected_losses, model.position_of_leg, found.levels, found.allocation)


def result_of(
    prepared: Prepared, request: Request, found: Findings, formulas: Benchmarks, warnings: list[Notice], run: RunRecord
) -> Result:
    model, portfolio = prepared.main, prepared.books.portfolio
    for level in found.levels:
        if level.economic_capital.value < -1e-9 * abs(model.expected_loss):
            detail = (
                f"Economic capital at {percent(level.confidence)} is negative: losses rarer than that make the "
                "expected loss larger than VaR. Expected shortfall sees them."
            )
            warnings = [*warnings, Notice(code="negative_capital", detail=detail)]
    base = change = None
    levels = found.levels
    if prepared.base:
        levels = [level.stressed(prepared.base.expected_loss) for level in levels]
        base = Figures(expected_loss=Estimate.exact(prepared.base.expected_loss), levels=found.base)
        moved = float((model.expected_losses - prepared.base.expected_losses).sum())
        change = Figures(expected_loss=Estimate.exact(moved), levels=found.change)
    every = [*portfolio.warnings, *model.terms.warnings, *warnings, *found.rule.warnings]
    limits = limit_uses(request.limits, holdings(prepared, found), every)
    return Result(
        currency=portfolio.currency,
        exposure=float(model.terms.ead.sum()),
        expected_loss=Estimate.exact(model.expected_loss),
        unexpected_loss=found.deviation,
        levels=levels,
        tail_probabilities=[
            TailProbability(threshold=threshold, probability=found.law.tail_probability(threshold))
            for threshold in request.thresholds
        ],
        shortfall_risk=[
            ShortfallRisk(**asked.model_dump(), capital=found.shortfalls[number])
            for number, asked in enumerate(request.shortfall_risk)
        ],
        benchmarks=formulas,
        base=base,
        change=change,
        limits=limits,
        warnings=list({(notice.code, notice.detail): notice for notice in every}.values()),
        run=run,
    )


def benchmarks_of(prepared: Prepared, levels: list[Level], changes: Changes | None) -> Benchmarks:
    """The IRB formula has no factors and a correlation of its own, so a recession would seem to cost it nothing."""
    found = benchmarks(prepared.books.portfolio, prepared.books.main, levels)
    if found.irb and changes:
        unseen = {"factors": bool(changes.factors), "r2_factor": any(one.r2_factor != 1 for one in changes.shocks)}
        found.irb.not_moved_by = [name for name, is_used in unseen.items() if is_used]
        if names := " or ".join(found.irb.not_moved_by):
            found.irb.notes.append(f"Not stressed: these figures do not move with the changes' {names}.")
    return found


def contribution_tables(
    prepared: Prepared, request: Request, allocation: Allocation, threads: int
) -> ContributionTables:
    model, books = prepared.main, prepared.books
    exact = {"ead": np.asarray(model.terms.ead, float), "expected_loss": model.expected_losses}
    return tabulate(books.portfolio, books.held, model.position_of_leg, exact, allocation, request.confidence, threads)
