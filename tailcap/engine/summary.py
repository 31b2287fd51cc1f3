"""Step four: from findings to the result that a caller reads."""

from dataclasses import dataclass

import numpy as np

from tailcap.engine.findings import Findings, percent, shortness
from tailcap.engine.prepared import Prepared
from tailcap.measures.allocation import Allocation, tabulate
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.measures.exact_law import ExactLaw
from tailcap.measures.shortfall import exponential_capital
from tailcap.models.base import FactorLossModel, LossModel
from tailcap.models.creditrisk_plus.model import CreditRiskPlusModel
from tailcap.regulatory.benchmarks import benchmarks
from tailcap.sampling.schemes.exponential import exponential_shortfall
from tailcap.schema.base import Notice
from tailcap.schema.models import CreditRiskPlus
from tailcap.schema.request import ExponentialShortfall, PolynomialShortfall, Request
from tailcap.schema.result import (
    Benchmarks,
    CurvePoint,
    Estimate,
    Figures,
    Result,
    RunRecord,
    ShortfallRisk,
    TailProbability,
)  # fmt: skip


@dataclass(frozen=True)
class Answers:
    """All that a simulation or an exact law has to say."""

    findings: Findings
    tail_probabilities: list[Estimate]
    curve: list[CurvePoint]
    allocation: Allocation | None


def exact_answers(prepared: Prepared, request: Request) -> Answers:
    model, spec = prepared.main, request.model
    assert isinstance(model, CreditRiskPlusModel) and isinstance(spec, CreditRiskPlus)
    law = ExactLaw(model.law, request.precision, spec.loss_unit)
    shortfalls = {
        number: law.polynomial_shortfall(asked)
        for number, asked in enumerate(request.shortfall_risk)
        if isinstance(asked, PolynomialShortfall)
    }
    found = Findings(
        [law.level(level) for level in request.confidence], Estimate.exact(model.law.deviation), shortfalls
    )
    if isinstance(prepared.base, CreditRiskPlusModel):
        base = ExactLaw(prepared.base.law, request.precision, spec.loss_unit)
        found.base = [base.level(level) for level in request.confidence]
        found.change = [law.change_from(base, level) for level in request.confidence]
    figures = {f"VaR at {percent(level.confidence)}": level.var for level in found.levels}
    figures |= {f"shortfall risk {number + 1}": capital for number, capital in shortfalls.items()}
    found.unmet = [name for name, figure in figures.items() if shortness(figure, request.precision) > 1]
    allocation = law.allocation(model, found.levels) if request.contributions else None
    probabilities = [law.tail_probability(threshold) for threshold in request.thresholds]
    return Answers(found, probabilities, law.curve(max(request.confidence)), allocation)


def add_exponential_shortfalls(model: LossModel, request: Request, found: Findings) -> None:
    for number, asked in enumerate(request.shortfall_risk):
        if not isinstance(asked, ExponentialShortfall):
            continue
        if isinstance(model, CreditRiskPlusModel):
            capital = Estimate.exact(exponential_capital(model.law.cumulant(asked.beta / asked.unit), asked))
        else:
            assert isinstance(model, FactorLossModel)
            capital = exponential_shortfall(model, number, request, found.deviation)
        found.shortfalls[number] = capital
        if shortness(capital, request.precision) > 1:
            found.unmet.append(f"shortfall risk {number + 1}")


def result_of(prepared: Prepared, request: Request, answers: Answers, warnings: list[Notice], run: RunRecord) -> Result:
    found, model, portfolio = answers.findings, prepared.main, prepared.books.portfolio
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
    every = [*portfolio.warnings, *model.terms.warnings, *warnings, *found.warnings]
    return Result(
        currency=portfolio.currency,
        exposure=float(model.terms.ead.sum()),
        expected_loss=Estimate.exact(model.expected_loss),
        unexpected_loss=found.deviation,
        levels=found.levels,
        tail_probabilities=[
            TailProbability(threshold=threshold, probability=probability)
            for threshold, probability in zip(request.thresholds, answers.tail_probabilities, strict=True)
        ],
        shortfall_risk=[
            ShortfallRisk(**asked.model_dump(), capital=found.shortfalls[number])
            for number, asked in enumerate(request.shortfall_risk)
        ],
        benchmarks=_benchmarks(prepared, found),
        base=base,
        change=change,
        warnings=list({(notice.code, notice.detail): notice for notice in every}.values()),
        run=run,
    )


def _benchmarks(prepared: Prepared, found: Findings) -> Benchmarks:
    terms = prepared.books.main
    return benchmarks(
        prepared.books.portfolio,
        ead=terms.ead,
        pd=terms.pd,
        lgd=terms.lgd,
        r2=None if isinstance(terms.model, CreditRiskPlus) else terms.r2,
        levels=found.levels,
        single_factor=terms.model.type == "gaussian" and not terms.factors.held,
    )


def contribution_tables(prepared: Prepared, request: Request, allocation: Allocation) -> ContributionTables:
    model, books = prepared.main, prepared.books
    exact = {"ead": np.asarray(model.terms.ead, float), "expected_loss": model.expected_losses}
    return tabulate(books.portfolio, books.held, model.position_of_leg, exact, allocation, request.confidence)
