"""Twenty cases in one stress against twenty what-ifs, in this process.

python -m benchmarks.stress bank_100k bank_1m
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import tailcap
from benchmarks.books import Shelf
from tailcap.engine import prepared, warm_up
from tailcap.portfolio import Portfolio, grouping


def twenty_cases(book: Portfolio, factor: str) -> list[dict[str, Any]]:
    """What a quarter's stresses look like: a few that move the whole book, and many that move a part."""
    sectors = grouping(book, "sector").names.to_pylist()
    shocks: list[dict[str, Any]] = [{"pd_factor": 1.5}, {"pd_factor": 2}, {"lgd_add": 0.1}, {"r2_factor": 1.25}]
    shocks += [{"ead_factor": 1.1}, {"pd_factor": 2, "lgd_add": 0.1}]
    shocks += [{"where": {"sector": sectors[number % len(sectors)]}, "pd_factor": 2 + number} for number in range(8)]
    shocks += [{"where": {"sector": sector}, "ead_factor": 1.5} for sector in sectors[:3]]
    changes: list[dict[str, Any]] = [{"shocks": [shock]} for shock in shocks]
    changes += [{"factors": {factor: value}} for value in (-1.5, -2.33)]
    changes.append({"remove": book.ids[:100].to_pylist()})
    return [{"name": f"Case {number}", "changes": one} for number, one in enumerate(changes, 1)]


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    prepared.forget()
    wall, processor = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - wall, time.process_time() - processor


def compare(name: str, threads: int | None) -> str:
    drawn = Shelf()[name]
    book, request = drawn.portfolio, {"model": drawn.model, "seed": 1}
    cases = twenty_cases(book, drawn.model["factors"]["names"][0])
    stress, wall, processor = timed(partial(tailcap.stress, book, request | {"cases": cases}, threads=threads))
    runs = [
        timed(partial(tailcap.calculate, book, request | {"changes": case["changes"]}, threads=threads))
        for case in cases
    ]
    their_wall, their_processor = (sum(run[place] for run in runs) for place in (1, 2))
    pairs = [
        (case.change.levels[0].es, run[0].result.change.levels[0].es)
        for case, run in zip(stress.cases, runs, strict=True)
    ]
    apart = max(abs(ours.value - theirs.value) / (ours.std_error + theirs.std_error) for ours, theirs in pairs)
    widths = [ours.std_error / theirs.std_error for ours, theirs in pairs]
    return (
        f"| `{name}` | {wall:.1f} ({processor:.1f}) | {their_wall:.1f} ({their_processor:.1f}) "
        f"| {wall / their_wall:.2f} ({processor / their_processor:.2f}) | {median(widths):.2f} | {apart:.1f} |"
    )


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("books", nargs="+")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args(words)
    warm_up()
    print("| book | stress, s (CPU) | what-ifs, s (CPU) | ratio | median ratio of errors | largest gap, in errors |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in arguments.books:
        print(compare(name, arguments.threads), flush=True)


if __name__ == "__main__":
    main()
