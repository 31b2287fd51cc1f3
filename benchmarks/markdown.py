"""Benchmarks print Markdown, which goes into docs/ as it stands."""

from collections.abc import Iterable, Sequence


def number(value: object) -> str:
    """Three significant digits, or all of a large whole part."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(number, row))} |", flush=True)
