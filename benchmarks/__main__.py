"""Measure tailcap, and print the tables of docs/performance.md, docs/validation.md and docs/papers.md.

    python -m benchmarks [--books FOLDER]... [--ccruncher PROGRAM] [--released PROGRAM] [PART]...

Run it from the project's root with nothing else running. Without parts it runs all the speed parts.
"""

import argparse
import platform
from pathlib import Path

from benchmarks import (
    agreement,
    analytic_peer,
    coverage,
    further_figures,
    papers,
    quotes,
    reading,
    richer_models,
    scale,
    service,
    speed,
    stress,
    turns,
    validation,
)
from benchmarks.books import Shelf
from tailcap.engine import warm_up
from tailcap.engine.threads import available_cores

_ENGINE = ("peers", "vectors", "books", "methods", "scale", "cores", "richer", "reading")
SPEED = (*_ENGINE, "quotes", "stress", "service", "turns")
OTHERS = ("released", "quantlib", "validation", "coverage", "further", "agreement", "papers")
_LARGE_BOOKS = ["bank_100k", "bank_1m"]


def processor() -> str:
    described = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    return next((line.split(":")[1].strip() for line in described if line.startswith("model name")), platform.machine())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(SPEED + OTHERS)}")
    parser.add_argument("--books", type=Path, action="append", default=[], help="a folder of other people's books")
    parser.add_argument("--ccruncher", type=Path, help="the path of ccruncher-cmd; without it the peer is NumPy")
    parser.add_argument("--released", type=Path, help="the path of an earlier release's tailcap, for `released`")
    options = parser.parse_args()
    if "released" in options.parts and not options.released:
        parser.error("the part `released` needs --released")
    if bare := [folder for folder in options.books if not (folder / "references.json").is_file()]:
        parser.error(f"{bare[0]} has no references.json")
    shelf = Shelf(tuple(options.books))
    parts = {
        "peers": lambda: speed.peers(shelf, options.ccruncher),
        "vectors": speed.vectors,
        "books": lambda: speed.books(shelf),
        "methods": lambda: speed.methods(shelf),
        "scale": scale.large_books,
        "cores": lambda: speed.cores(shelf),
        "released": lambda: scale.against_release(options.released),
        "quantlib": analytic_peer.main,
        "richer": richer_models.main,
        "quotes": lambda: quotes.speed(_LARGE_BOOKS),
        "stress": lambda: stress.main(_LARGE_BOOKS),
        "turns": lambda: turns.main([]),
        "agreement": lambda: agreement.main([]),
        "papers": lambda: papers.main(shelf),
        "reading": reading.main,
        "service": service.main,
        "validation": lambda: validation.main(shelf),
        "coverage": lambda: coverage.main([]),
        "further": lambda: further_figures.main([]),
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    warm_up()
    print(f"{processor()}, {available_cores()} cores, Python {platform.python_version()}")
    for part in options.parts or SPEED:
        parts[part]()


if __name__ == "__main__":
    main()
