"""A quote as tables."""

from tailcap.schema.quotes import Quote
from tailcap_app.report.cells import INTERVAL, Cell, Table, group_name, money, number, percent, ranged, spoken
from tailcap_app.report.document import Document

_FIGURES = {
    "allocated_capital": "Allocated capital",
    "economic_capital": "Economic capital",
    "var": "Value at risk",
    "es": "Expected shortfall",
    "expected_loss": "Expected loss",
}


def quote_document(quote: Quote, book: str, currency: str | None) -> Document:
    figures: list[list[Cell]] = [[title, *ranged(getattr(quote, name))] for name, title in _FIGURES.items()]
    rates = {"RAROC": quote.raroc, "Break-even margin": quote.break_even_margin}
    pricing: list[list[Cell]] = [[name, number(rate, "share")] for name, rate in rates.items() if rate is not None]
    limits: list[list[Cell]] = [
        [
            limit.name,
            group_name(limit.key),
            "Breached" if limit.breached else "Within",
            *(number(amount) for amount in (limit.max, limit.before, limit.amount.value)),
            number(limit.use, "share"),
        ]
        for limit in quote.limits
    ]
    tables = [
        Table("What the deal adds", ["Measure", "Estimate", *INTERVAL], figures),
        Table("Pricing", ["Measure", "A year"], pricing),
        Table("Limits", ["Limit", "Group", "Status", "Maximum", "Before", "After", "Use"], limits),
    ]
    capital = money(quote.allocated_capital.value, currency)
    name, headline = f"{spoken(quote.exposure)} added to {book}", f"Capital at {percent(quote.confidence)}: {capital}"
    return Document("Quote", name, headline, currency, tables, quote.warnings)
