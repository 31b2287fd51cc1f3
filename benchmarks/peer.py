"""What tailcap is measured against: CCruncher if its program is given, and a NumPy baseline.

CCruncher (github.com/torrentg/ccruncher) is no part of this project. It takes one PD per rating and one loading per
factor, prints losses with two decimals, and reads a seed of 0 as "use the clock".
"""

import subprocess
import tempfile
import time
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from scipy.special import ndtri

from benchmarks.books import Book
from tailcap.inputs.resolve import resolve
from tailcap.schema.request import Request


def _one_factor_each(book: Book) -> tuple[np.ndarray, ...]:
    """Loss amounts, PDs, each name's factor, each factor's loading, and the factors' correlation."""
    terms = resolve(book.portfolio, Request(model=book.model).model, len(book.portfolio))
    factor = terms.factors.patterns.indices[terms.pattern]
    loading = np.zeros(len(terms.factors.names))
    loading[factor] = np.sqrt(terms.r2)
    root = terms.factors.space.root
    return terms.ead * terms.lgd, terms.pd, factor, loading, root.T @ root


def numpy_losses(book: Book, scenarios: int) -> tuple[np.ndarray, float]:
    """Plain Monte Carlo in float32 chunks that stay in the cache. Gives the losses and the seconds for one."""
    amount, pd, factor, loading, correlation = _one_factor_each(book)
    random, spread = np.random.default_rng(1), np.sqrt(1 - loading**2)
    threshold, amount = (ndtri(pd) / spread[factor]).astype(np.float32), amount.astype(np.float32)
    mixing, losses = (np.linalg.cholesky(correlation).T * (loading / spread)).astype(np.float32), []
    started = time.perf_counter()
    for _ in range(scenarios // 16):
        returns = random.standard_normal((16, len(pd)), np.float32)
        returns += (random.standard_normal((16, len(loading)), np.float32) @ mixing)[:, factor]
        losses.append((returns < threshold) @ amount)
    return np.concatenate(losses), (time.perf_counter() - started) / (scenarios // 16 * 16)


def ccruncher_losses(program: Path, book: Book, scenarios: int) -> tuple[np.ndarray, float]:
    """On one thread, with antithetics. A run of 128 scenarios, which is all reading, is taken off the time."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "book.xml")
        source.write_text(_ccruncher_input(book))

        def seconds(count: int) -> float:
            started = time.perf_counter()
            command = [program, "-w", "--threads=1", "-o", folder, "-D", f"count={count}", source]
            subprocess.run(command, check=True, capture_output=True)
            return time.perf_counter() - started

        reading = min(seconds(128) for _ in range(3))
        simulating = seconds(scenarios) - reading
        lines = Path(folder, "portfolio.csv").read_text().splitlines()
    losses = np.array([float(line) for line in lines if line[:1].isdigit()])
    return losses, simulating / (scenarios - 128)


def _element(tag: str, **attributes: object) -> str:
    return f"<{tag} " + " ".join(f"{name}={quoteattr(str(value))}" for name, value in attributes.items()) + "/>"


def _ccruncher_input(book: Book) -> str:
    amount, pd, factor, loading, correlation = _one_factor_each(book)
    pds, rating = np.unique(pd, return_inverse=True)
    start, end = "01/01/2021", "01/01/2022"
    settings = {"time.0": start, "time.T": end, "maxiterations": "$count", "maxseconds": 0, "copula": "gaussian"}
    settings |= {"rng.seed": 1, "antithetic": "true", "blocksize": 128}
    chances = [(f"R{k}", when, value) for k, p in enumerate(pds) for when, value in (("0D", 0), ("365D", p))]
    sections = {
        "defines": [_element("define", name="count", value=128)],
        "parameters": [_element("parameter", name=name, value=value) for name, value in settings.items()],
        "ratings": [
            _element("rating", name=name, description=name) for name in [*(f"R{k}" for k in range(len(pds))), "D"]
        ],
        "dprobs": [_element("dprob", rating=name, t=t, value=p) for name, t, p in [*chances, ("D", "0D", 1)]],
        "factors": [_element("factor", name=f"F{j}", loading=w, description=j) for j, w in enumerate(loading)],
        "correlations": [
            _element("correlation", factor1=f"F{i}", factor2=f"F{j}", value=round(correlation[i, j], 10))
            for i, j in zip(*np.triu_indices(len(loading), 1), strict=True)
        ],
        "segmentations": [_element("segmentation", name="portfolio")],
        "portfolio": [
            f'<obligor rating="R{rating[i]}" factor="F{factor[i]}" id="{i}"><asset id="a{i}" date="{start}"><data>'
            f"{_element('values', t=end, ead=amount[i], lgd='100%')}</data></asset></obligor>"
            for i in range(len(pd))
        ],
    }
    body = "\n".join(f"<{tag}>\n" + "\n".join(items) + f"\n</{tag}>" for tag, items in sections.items())
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ccruncher>\n{body}\n</ccruncher>\n'
