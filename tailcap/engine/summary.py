"""Step four: from findings to the result that a caller reads."""

import numpy as np

from tailcap.engine.families import FAMILIES
from tailcap.engine.findings import Findings
from tailcap.engine.prepared import Prepared
from tailcap.measures.allocation import Allocation, tabulate
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.measures.stopping import percent, shortness
from tailcap.models.base import LossModel
from tailcap.regulatory.benchmarks import benchmarks
from tailcap.schema.base import Notice
from tailcap.schema.request import ExponentialShortfall, Request
from tailcap.schema.result import Estimate, Figures, Result, RunRecord, ShortfallRisk, TailProbability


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


def result_of(prepared: Prepared, request: Request, found: Findings, warnings: list[Notice], run: RunRecord) -> Result:
    model, portfolio = prepared.main, prepared.books.portfolio
    for level in found.levels:
        if level.economic_capital.value < -1e-9 * abs(model.expected_loss):
            detail = (
                f"Economic capital at {percent(level.confidence)} is negative: losses rarer than that make the "
                "expected loss larger than VaR. Expected shortfall sees them."
            )
            warnings = [*warnings, Notice(code="negative_capital", detail=detail)]
    base = change = None
    if prepared.base:
        base = Figures(expected_loss=Estimate.exact(prepared.base.expected_loss), levels=found.base)
        moved = float((model.expected_losses - prepared.base.expected_losses).sum())
        change = Figures(expected_loss=Estimate.exact(moved), levels=found.change)
    every = [*portfolio.warnings, *model.terms.warnings, *warnings, *found.rule.warnings]
    return Result(
        currency=portfolio.currency,
        exposure=float(model.terms.ead.sum()),
        expected_loss=Estimate.exact(model.expected_loss),
        unexpected_loss=found.deviation,
        levels=found.levels,
        tail_probabilities=[
            TailProbability(threshold=threshold, probability=found.law.tail_probability(threshold))
            for threshold in request.thresholds
        ],
        shortfall_risk=[
            ShortfallRisk(**asked.model_dump(), capital=found.shortfalls[number])
            for number, asked in enumerate(request.shortfall_risk)
        ],
        benchmarks=benchmarks(portfolio, prepared.books.main, found.levels),
        base=base,
        change=change,
        warnings=list({(notice.code, notice.detail): notice for notice in every}.values()),
        run=run,
    )


def contribution_tables(prepared: Prepared, request: Request, allocation: Allocation) -> ContributionTables:
    model, books = prepared.main, prepared.books
    exact = {"ead": np.asarray(model.terms.ead, float), "expected_loss": model.expected_losses}
    return tabulate(books.portfolio, books.held, model.position_of_leg, exact, allocation, request.confidence)
