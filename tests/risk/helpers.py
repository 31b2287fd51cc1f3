"""Running a small book, and what it means for an estimate to agree with a known figure."""

import numpy as np

import tailcap
from reference.book import names
from tailcap.portfolio import portfolio_from_records


def book(rows):
    return portfolio_from_records(rows) if isinstance(rows, list) else tailcap.portfolio_from_table(rows)


def outcome(rows, *, fit=None, threads=None, **request):
    return tailcap.calculate(
        book(rows), tailcap.Request.model_validate({"seed": 1, **request}), fit=fit, threads=threads
    )


def result(rows, **request):
    return outcome(rows, **request).result


def codes(answer):
    return {notice.code for notice in answer.warnings}


def parts(answer, by="position", confidence=None):
    return {row["key"]: row for row in answer.contributions.table(by, confidence).to_pylist()}


def agrees(estimate, truth, slack=0.0):
    """Whether the truth lies within twice the 95% interval, which is about four standard errors."""
    slack += 1e-6 * abs(truth)
    return 2 * estimate.low - estimate.value - slack <= truth <= 2 * estimate.high - estimate.value + slack


def assert_matches(answer, law):
    assert agrees(answer.expected_loss, law.mean, 1e-9 * law.deviation)
    assert agrees(answer.unexpected_loss, law.deviation, 1e-9 * abs(law.mean)), (answer.unexpected_loss, law.deviation)
    for level in answer.levels:
        assert agrees(level.var, law.var(level.confidence)), (level, law.var(level.confidence))
        assert agrees(level.es, law.es(level.confidence)), (level, law.es(level.confidence))


def sectors(count, seed=0):
    """A granular book on four independent sectors and a common factor."""
    random = np.random.default_rng(seed)
    sector = random.integers(4, size=count)
    weights = {f"w_S{j}": 0.6 * (sector == j) for j in range(4)}
    ead, pd = random.lognormal(10, 1, count), random.choice([0.001, 0.005, 0.02, 0.06], count)
    return names(count, ead=ead, pd=pd, lgd=0.45, r2=0.2, w_all=1.0, sector=np.array(list("ABCD"))[sector], **weights)
