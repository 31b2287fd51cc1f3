"""What the engine is judged by: the exact laws, the named books and the polynomials' fit."""

import ast
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import reference
import tailcap
from reference import books
from reference.book import Book, ids, names
from reference.enumeration import Law, copula_law, normal_rule
from reference.exact import LatticeBook, exact_law
from reference.polynomials import APPROXIMATIONS
from reference.random_books import FAMILIES, random_book
from reference.truth import cached_figures, exact_figures
from tailcap.kernels import special

LEVELS = (0.99, 0.999, 0.9999)
# A short, an obligor with two loans, a pool, and a guarantor with two borrowers and a loan of its own.
SMALL = {
    "id": ids(7),
    "obligor": ["a", "a", "short", "pool", "g", "b", "c"],
    "ead": [6, 8, -5, 9, 4, 20, 14],
    "lgd": [0.5, 1, 1, 1, 0.5, 1, 1],
    "count": [1, 1, 1, 3, 1, 1, 1],
    "pd": [0.02, 0.02, 0.03, 0.01, 0.01, 0.1, 0.05],
    "r2": [0.3, 0.3, 0.2, 0.4, 0.5, 0.1, 0.25],
    "guarantor": ["", "", "", "", "", "g", "g"],
    "sector": ["A", "A", "B", "A", "B", "B", "B"],
}


def assert_same_law(exact, law):
    assert (exact.law.mean, exact.law.deviation) == pytest.approx((law.mean, law.deviation), rel=1e-7)
    for level in LEVELS:
        assert exact.var(level).value == pytest.approx(law.var(level), abs=1e-9)
        assert exact.es(level).value == pytest.approx(law.es(level), rel=1e-6)


@pytest.mark.parametrize(("tie", "dof"), [(1, None), (-1, None), (0.6, None), (1, 4)])
def test_the_law_by_fft_is_the_enumerated_one(tie, dof):
    second = np.array(SMALL["sector"]) == "B"
    columns = SMALL | {"w_A": np.where(second, tie, 1), "w_B": second * np.sqrt(1 - tie**2)}
    book = Book(columns, {"type": "student_t", "dof": dof}) if dof else Book(columns)
    assert_same_law(exact_law(LatticeBook(book, 1, {"B": tie}), *LEVELS), copula_law(book.rows(), dof))


def test_a_migration_law_is_the_enumerated_one():
    transitions, prices = np.array([[0.9, 0.09, 0.01], [0.15, 0.8, 0.05]]), np.array([0.95, 0.8])
    curves = {"A": [1 / prices[0] - 1], "B": [1 / prices[1] - 1]}
    model = {"type": "migration", "ratings": ["A", "B"], "transitions": transitions.tolist(), "curves": curves}
    columns = names(2, id=ids(2), ead=[100, 300], rating=["A", "B"], lgd=0.6, r2=0.36, maturity=2)
    z, weight = normal_rule()
    at_or_below = stats.norm.cdf((stats.norm.ppf([[1, 0.1, 0.01, 0], [1, 0.85, 0.05, 0]])[..., None] - 0.6 * z) / 0.8)
    first, second = -np.diff(at_or_below, axis=1)
    losses = np.array([(a, b) for a in (0, 15, 55) for b in (-45, 0, 120)], float)
    law = Law(losses, (first * weight @ second.T).ravel())
    assert_same_law(exact_law(LatticeBook(Book(columns, model), 1), *LEVELS), law)


@pytest.mark.parametrize("name", ["homogeneous", "lumpy", "guaranteed", "student_t", "ten_names"])
def test_the_exact_laws_give_the_reference_figures(name):
    book, known = books.named_book(name), books.figures()[name]
    if name == "ten_names":  # three equal loadings of 0.1 are one of √0.03
        book = Book(book.columns | {"r2": np.full(10, 0.03)})
    exact = exact_law(LatticeBook(book, 0.5 if name == "guaranteed" else 1), *LEVELS)
    assert exact.law.deviation == pytest.approx(known["unexpected_loss"], rel=1e-7)
    for level in LEVELS:
        figures = known["levels"][str(level)]
        assert exact.var(level).value == figures["var"]
        assert exact.es(level).value == pytest.approx(figures["es"], rel=1e-7)
        assert exact.law.above(figures["var"]) == pytest.approx(figures["p_above_var"], rel=1e-6)


@pytest.mark.parametrize(("a", "b"), [(2, 3), (0.6, 1.5)])
def test_the_bounds_on_a_beta_law_hold_against_integration(a, b):
    """Two independent names, so that the tail is one integral of Beta functions."""
    lgd, level, large, small, pd = stats.beta(a, b), 0.99, 700.3, 410.9, 0.2

    def excess(size, x):
        return size * lgd.mean() * stats.beta.sf(x / size, a + 1, b) - x * lgd.sf(x / size)

    def mean_of(given, x):
        both = integrate.fixed_quad(lambda u: given(large, x - small * lgd.ppf(u)), 0, 1, n=1000)[0]
        return pd * (1 - pd) * (given(large, x) + given(small, x)) + pd**2 * both

    var = optimize.brentq(lambda x: mean_of(lambda size, y: lgd.sf(y / size), x) - (1 - level), 1, large + small)
    columns = names(2, id=ids(2), ead=[large, small], pd=pd, r2=0.0, lgd=lgd.mean(), lgd_sd=lgd.std())
    exact = exact_law(LatticeBook(Book(columns), 1), level)
    for found, truth in ((exact.var(level), var), (exact.es(level), var + mean_of(excess, var) / (1 - level))):
        assert abs(found.value - truth) <= found.error <= 1e-5 * truth


@pytest.mark.parametrize("index", [2, 17, 28, 35, 36])
def test_finer_steps_stay_within_the_bounds(index):
    drawn = random_book(index)
    usual, finer = exact_figures(drawn), exact_figures(drawn, fineness=1.5)
    assert all(abs(usual[figure].value - finer[figure].value) <= usual[figure].error for figure in usual)
    assert usual["es"].error <= 1e-5 * usual["es"].value


def test_a_loss_off_the_lattice_is_refused():
    with pytest.raises(ValueError, match="not on the lattice"):
        exact_law(LatticeBook(Book(SMALL), 2), 0.99)


def test_a_random_book_depends_on_its_index_alone():
    first, again = ([random_book(i).subject.book.checksum() for i in range(2 * len(FAMILIES))] for _ in range(2))
    assert first == again
    assert len(set(first)) == len(first)


def test_cached_figures_are_those_of_the_same_book(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    drawn = random_book(25)
    other = replace(drawn, subject=random_book(31).subject)
    assert cached_figures(drawn) == cached_figures(drawn) == exact_figures(drawn) != cached_figures(other)
    assert len(list(tmp_path.rglob("*.json"))) == 2


def test_the_reference_imports_nothing_that_it_judges():
    nodes = [n for path in Path(reference.__file__).parent.glob("*.py") for n in ast.walk(ast.parse(path.read_text()))]
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert not [module for module in modules if module.startswith(("tailcap", "tests", "benchmarks"))]


@pytest.mark.parametrize("name", [name for name in books.DESIGNS if name not in books.LARGE[1:]])
def test_a_named_book_is_the_one_that_its_figures_describe(name):
    columns, known = books.named_book(name).columns, books.figures().get(name, {})
    if "expected_loss" in known and "guarantor" not in columns:
        assert np.sum(columns["ead"] * columns["pd"] * columns["lgd"]) == pytest.approx(known["expected_loss"], 1e-8)


def test_a_book_that_is_drawn_differently_is_refused(monkeypatch):
    monkeypatch.setitem(books.DESIGNS, "long_short", lambda random: books.designs.long_short(random.spawn(1)[0]))
    with pytest.raises(books.BookChangedError, match="long_short has the checksum"):
        books.named_book("long_short")


@pytest.mark.parametrize("book", [books.named_book("coupon_bonds"), random_book(6).subject.book])
def test_a_written_book_reads_back_the_same(book, tmp_path):
    path = book.write(tmp_path, "book")
    assert tailcap.read_portfolio(path).sha256 == tailcap.portfolio_from_table(book.columns).sha256
    assert json.loads((tmp_path / "book.model.json").read_text()) == book.model


@pytest.mark.parametrize("name", APPROXIMATIONS)
def test_the_kernels_polynomials_are_those_that_the_script_fits(name):
    approximation, committed = APPROXIMATIONS[name], getattr(special, name)
    assert committed == pytest.approx(approximation.fit(), rel=1e-6, abs=1e-14)
    assert approximation.worst_error(committed) < 4e-7
