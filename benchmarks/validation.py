"""Our figures beside exact, independently simulated and published ones."""

from collections.abc import Iterator

import numpy as np

import tailcap
from benchmarks.books import Book, Shelf
from benchmarks.markdown import table
from reference.books import LARGE, figures
from reference.papers import A_BOND, BBB_BOND, CREDITMETRICS
from tailcap.measures.intervals import around
from tailcap.schema.result import Estimate

_SAMPLED_AND_EXACT = ("homogeneous", "lumpy", "guaranteed", "student_t", "ten_names")
_SEEDS = 200


def _shown(estimate: Estimate, unit: float = 1) -> str:
    half = (estimate.high - estimate.low) / 2 / unit
    return f"{estimate.value / unit:.6g}" + (f" ± {half:.2g}" if half else "")


def references(shelf: Shelf) -> None:
    def rows() -> Iterator[list[object]]:
        for name, entry in shelf.references().items():
            if name in LARGE:
                continue
            known = entry["levels"]["0.999"]
            level, unit = shelf[name].run(precision=0.001).result.levels[0], 1e6 if known["var"] > 1e6 else 1
            var, es = (
                _shown(around(known[figure], known.get(f"{figure}_se", 0)), unit) if figure in known else ""
                for figure in ("var", "es")
            )
            label = f"`{name}`{', millions' * (unit > 1)}"
            yield [label, _shown(level.var, unit), var, _shown(level.es, unit), es, entry["how"]]

    table(
        "`auto` at 99.9% and a precision of 0.1%", ["book", "VaR", "reference", "ES", "reference", "which is"], rows()
    )


def coverage(shelf: Shelf) -> None:
    def row(name: str) -> list[object]:
        book, known = shelf[name], figures()[name]["levels"]["0.999"]
        var, es = known["var"], known["es"]
        fit = book.run(method="mixture").fit
        levels = [book.run(fit=fit, seed=seed).result.levels[0] for seed in range(_SEEDS)]
        held = [
            np.mean([e.low <= truth <= e.high for e in (getattr(level, m) for level in levels)])
            for m, truth in (("var", var), ("es", es))
        ]
        misses = [(level.es.value - es) / level.es.std_error for level in levels]
        return [f"`{name}`", f"{held[0]:.1%}", f"{held[1]:.1%}", f"{np.mean(misses):+.2f}", f"{np.std(misses):.2f}"]

    header = ["book", "VaR held", "ES held", "mean miss of ES, in standard errors", "its deviation"]
    table(
        f"How often `mixture`'s 95% interval holds the exact figure, in {_SEEDS} runs to the default precision",
        header,
        map(row, _SAMPLED_AND_EXACT),
    )


def worked_examples(shelf: Shelf) -> None:
    def bonds(*rows: dict[str, object]) -> Book:
        return Book(
            tailcap.portfolio_from_table({name: [row[name] for row in rows] for name in rows[0]}), CREDITMETRICS
        )

    one, two = bonds(BBB_BOND).run(precision=0.001).result, bonds(BBB_BOND, A_BOND).run(confidence=[0.99]).result
    loan = {"ead": 5, "pd": 0.02, "lgd": 1, "r2": 0.2}
    marginal = shelf["homogeneous"].run(changes={"add": [loan | {"id": "new"}]}).result.change.levels[0].es
    lumps = {
        "ead": np.append(100, np.ones(1000)),
        "pd": np.full(1001, 0.00332),
        "lgd": np.ones(1001),
        "r2": np.full(1001, 0.2),
    }
    large = Book(tailcap.portfolio_from_table(lumps), {}).run(confidence=[0.9999], contributions=True).contributions
    rows = [
        [
            "CreditMetrics: mean value of the BBB bond, from its printed 107.55",
            f"{107.55 - one.expected_loss.value:.2f}",
            "107.09",
        ],
        ["CreditMetrics: its deviation", f"{one.unexpected_loss.value:.2f}", "2.99"],
        [
            "CreditMetrics: first percentile with the A bond, from their printed 213.85",
            f"{213.85 - two.levels[0].var.value:.2f}",
            "204.40",
        ],
        ["Change in 99.9% ES from adding one loan to `homogeneous`", _shown(marginal), "1.4808"],
        [
            "Part in 99.99% VaR of a loan of 100 among 1,000 of 1 (PD 0.332%, r2 0.2)",
            f"{large.table()['var'][0].as_py():.2f}",
            "87.07",
        ],
    ]
    table("Worked examples", ["figure", "ours", "published or exact"], rows)


def main(shelf: Shelf) -> None:
    for part in (references, coverage, worked_examples):
        part(shelf)
