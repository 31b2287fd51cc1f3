"""The figures that a precision applies to, read from a job's laws, with the stopping rule's verdict on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tailcap.inputs.changes import Books
from tailcap.measures.allocation import Allocation
from tailcap.measures.law import LossLaw
from tailcap.measures.stopping import StoppingRule, percent, shortness
from tailcap.schema.fit import BASE, MAIN, shortfall_role
from tailcap.schema.request import PolynomialShortfall, Request
from tailcap.schema.result import Estimate, Level

# Figures with no precision of their own get a looser one, for as many modelled seconds as they are worth.
_DEVIATION_PRECISION, _DEVIATION_SECONDS = 3.0, 0.1
_CHANGE_PRECISION, _CHANGE_SECONDS = 10.0, 5.0


@dataclass
class Findings:
    """Levels are in the order asked. `shortfalls` is by place in the request."""

    law: LossLaw
    rule: StoppingRule
    levels: list[Level]
    deviation: Estimate
    shortfalls: dict[int, Estimate] = field(default_factory=dict)
    base: list[Level] = field(default_factory=list)
    change: list[Level] = field(default_factory=list)
    allocation: Allocation | None = None


def read_findings(laws: Mapping[str, LossLaw], request: Request, books: Books, rule: StoppingRule) -> Findings:
    law = laws[MAIN]
    found = Findings(law, rule, [law.level(at, percent(at), rule) for at in request.confidence], law.deviation())
    rule.prefer(shortness(found.deviation, _DEVIATION_PRECISION * request.precision), _DEVIATION_SECONDS)
    for number, confidence in enumerate(request.confidence if BASE in laws else ()):
        before = laws[BASE].level(confidence, f"{percent(confidence)} in the base book", rule)
        change = law.change_from(laws[BASE], confidence, books.stakes, rule)
        found.base.append(before)
        found.change.append(change)
        found.levels[number] = law.level_after(before, change, found.levels[number])
        rule.prefer(shortness(change.es, _CHANGE_PRECISION * request.precision), _CHANGE_SECONDS)
    for number, asked in enumerate(request.shortfall_risk):
        if isinstance(asked, PolynomialShortfall):
            name = f"shortfall risk {number + 1}"
            found.shortfalls[number] = laws[shortfall_role(number)].polynomial_shortfall(asked, name, rule)
    return found
