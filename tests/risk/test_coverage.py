"""The first books of benchmarks/coverage.py: three of each family, what-ifs and migration among them."""

import math

import pytest
from scipy import stats

from benchmarks.coverage import FAR_OFF, Check, checks_of, indices, report, trial
from benchmarks.further_figures import checks_on
from reference.exact import Bounded
from reference.random_books import FAMILIES, random_book
from reference.truth import exact_figures
from tailcap.schema.result import Estimate


@pytest.fixture(scope="module")
def trials():
    return [trial(index, exact_figures, precision=0.02) for index in indices(3 * len(FAMILIES))]


@pytest.mark.parametrize(("figure", "count"), [("var", 36), ("es", 36), ("var_change", 3), ("es_change", 3)])
def test_intervals_hold_about_as_often_as_they_say_and_none_is_far_off(trials, figure, count):
    checks = checks_of(trials, figure)
    assert len(checks) == count
    # Honest 95% intervals miss more often than this once in a thousand samples.
    assert sum(not check.held for check in checks) <= stats.binom.ppf(0.999, count, 0.05)
    assert max(check.miss for check in checks) <= FAR_OFF


@pytest.mark.parametrize("index", [22, 70])
def test_a_change_in_var_on_a_fine_lattice_is_a_whole_number_of_steps(index):
    """No atom of these laws holds 1% of the tail, and VaR's mean over a window moves by a fraction of a step."""
    checks, step = trial(index, exact_figures).checks, random_book(index).subject.unit
    assert checks["var_change"].held
    for figure in ("var", "var_change"):
        steps = checks[figure].estimate.value / step
        assert steps == pytest.approx(round(steps), abs=1e-6)


@pytest.mark.parametrize("index", [1, 11, 47, 110, 111])
def test_no_further_figure_is_far_off_where_the_series_smooths_a_lattice(index):
    for figure, checks in checks_on(index).items():
        assert max(check.miss for check in checks) <= FAR_OFF, figure


def test_the_report_has_every_family(trials, capsys):
    report(trials)
    printed = capsys.readouterr().out
    assert all(f"| `{family}` | 3 |" in printed for family in FAMILIES)


@pytest.mark.parametrize(
    ("low", "high", "truth", "miss"),
    [
        (9, 11, (10.5, 0), 0.5),
        (9, 11, (6, 0), 4),
        (9, 11, (14, 1), 3),
        (10, 10, (10.1, 0.2), 0),
        (10, 10, (11, 0), math.inf),
    ],
)
def test_a_miss_is_counted_in_half_widths_beyond_the_references_own_error(low, high, truth, miss):
    check = Check(Estimate(value=10, std_error=1, low=low, high=high), Bounded(*truth))
    assert (check.miss, check.held) == (miss, miss <= 1)
