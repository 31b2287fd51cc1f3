"""What `calculate` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any, Literal

import pyarrow as pa
from pydantic import ValidationError

from tailcap.analyses.quotes.kept import Kept
from tailcap.analyses.quotes.quoter import Quoter
from tailcap.engine.threads import one_blas_thread
from tailcap.errors import Fault, InputError
from tailcap.inputs.faults import pointer
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.measures.stopping import percent
from tailcap.portfolio import Portfolio
from tailcap.schema.fit import Fit
from tailcap.schema.frames import data_frame
from tailcap.schema.quotes import Quote, QuoteRequest
from tailcap.schema.result import Distribution, Estimate, Result

_MEASURES = {"var": "VaR", "es": "ES", "economic_capital": "Economic capital"}
_LEVELS_SHOWN = 3


@dataclass(frozen=True, repr=False)
class Outcome:
    """All that a calculation gives. `contributions` is None unless the request asked for them."""

    result: Result
    distribution: Distribution
    contributions: ContributionTables | None
    fit: Fit
    for_quotes: tuple[Kept, Portfolio] | None = None

    def quote(
        self, positions: Any, *, confidence: float | None = None, pricing: Mapping[str, float] | None = None
    ) -> Quote:
        """What a deal adds to the book: a position as a dict, a list of them or a data frame.

        Raises `InputError` for a bad deal, and for one that only a what-if can price.
        """
        if hasattr(positions, "columns"):
            positions = pa.table(positions).to_pylist()
        deal = [positions] if isinstance(positions, Mapping) else positions
        try:
            asked = QuoteRequest.model_validate({"positions": deal, "confidence": confidence, "pricing": pricing or {}})
        except ValidationError as error:
            faults = [Fault(pointer=pointer(*fault["loc"][:3]), detail=fault["msg"]) for fault in error.errors()]
            raise InputError("Cannot use the deal.", faults) from None
        with one_blas_thread():
            return self._quoter.quote(asked)

    @cached_property
    def _quoter(self) -> Quoter:
        if self.for_quotes is None:
            raise InputError('Nothing was kept for quotes. Ask for it with "quotes": True in the request.')
        return Quoter(*self.for_quotes)

    def to_pandas(
        self,
        table: Literal["figures", "contributions", "distribution"] = "figures",
        *,
        by: str = "position",
        confidence: float | None = None,
    ) -> Any:
        """A data frame of the figures with their intervals, of the loss curve, or of the contributions `by` a tag."""
        if not isinstance(by, str):
            raise TypeError(f"by must be the name of a column, not {type(by).__name__}")
        if table == "contributions":
            if self.contributions is None:
                raise InputError('There are no contributions. Ask for them with "contributions": True in the request.')
            return data_frame(self.contributions.table(by, confidence))
        if table not in ("figures", "distribution"):
            raise InputError(f"There is no table {table!r}. Choose from: figures, contributions, distribution.")
        if by != "position" or confidence is not None:
            raise InputError('by and confidence belong to to_pandas("contributions").')
        if table == "distribution":
            return data_frame([{"loss": point.loss, **dict(point.probability)} for point in self.distribution.points])
        return data_frame(
            [{"measure": name, "confidence": level, **dict(figure)} for name, level, figure in self._figures()]
        )

    def _figures(self) -> list[tuple[str, float | None, Estimate]]:
        result = self.result
        figures: list[tuple[str, float | None, Estimate]] = []
        for prefix, book in (("", result), ("base_", result.base), ("change_in_", result.change)):
            if book:
                figures += [
                    (prefix + name, at.confidence, getattr(at, name)) for at in book.levels for name in _MEASURES
                ]
                figures += [
                    ("stressed_capital", at.confidence, at.stressed_capital)
                    for at in book.levels
                    if at.stressed_capital
                ]
                figures.append((f"{prefix}expected_loss", None, book.expected_loss))
        return [*figures, ("unexpected_loss", None, result.unexpected_loss)]

    def __repr__(self) -> str:
        result = self.result
        lines = [f"Outcome: exposure {_amount(result.exposure)}, expected loss {_amount(result.expected_loss.value)}"]
        for level in sorted(result.levels, key=lambda level: -level.confidence)[:_LEVELS_SHOWN]:
            figures = (f"{title} {_amount(getattr(level, name).value)}" for name, title in _MEASURES.items())
            stressed = f", Stressed capital {_amount(level.stressed_capital.value)}" if level.stressed_capital else ""
            lines.append(f"  at {percent(level.confidence)}: {', '.join(figures)}{stressed}")
        if breached := [limit.name for limit in result.limits if limit.breached]:
            lines.append(f"  see result.limits, breached: {', '.join(breached)}")
        lines.append(f"  {self._run_in_words()}")
        if codes := dict.fromkeys(warning.code for warning in result.warnings):
            lines.append(f"  see result.warnings: {', '.join(codes)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        """The currency and the warnings hold the user's text. The two classes keep MathJax off its dollar signs."""
        result = self.result
        rows = [
            (name, percent(level) if level else "", *map(_amount, (figure.value, figure.low, figure.high)))
            for name, level, figure in self._figures()
        ]
        head = "".join(f"<th>{title}</th>" for title in ("measure", "level", "estimate", "95% from", "95% to"))
        body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
        caption = f"Exposure {result.currency or ''} {_amount(result.exposure)}; {self._run_in_words()}"
        warnings = "".join(f"<li><b>{escape(one.code)}</b>: {escape(one.detail)}</li>" for one in result.warnings)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><caption>{escape(caption)}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table><ul>{warnings}</ul></div>"
        )

    def _run_in_words(self) -> str:
        run = self.result.run
        ending = "" if run.converged else ", not converged"
        return f"method {run.method}, {run.scenarios:,} scenarios, seed {run.seed}{ending}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"
