"""The same request gives the same digits, however it is cut up, and a fit can be stored and used again."""

import numpy as np
import pytest

import tailcap
from reference.papers import GRUNDKE, grundke_bonds, lumpy, ten_names
from tailcap.checks import fit_key
from tailcap.engine import Calculation, Checkpoint
from tailcap.schema.fit import Fit
from tests.risk.helpers import agrees, book, codes, outcome, result, sectors

CASES = {
    "line": (sectors(3000), {"method": "line", "precision": 0.01}),
    "mixture": (lumpy(), {"method": "mixture", "shortfall_risk": [{"loss": "polynomial", "gamma": 2, "level": 0.1}]}),
    "eigen_scaling": (lumpy(), {"method": "eigen_scaling", "scenarios": 50_000}),
    "migration": (grundke_bonds("Baa", 0.1), {"model": GRUNDKE, "method": "two_step", "scenarios": 3000}),
    "poisson": (
        ten_names(0.1),
        {"model": {"type": "creditrisk_plus", "variances": {"F1": 1, "F2": 1, "F3": 1}}, "method": "two_step"},
    ),
}


def digits(answer):
    figures = answer.result.model_dump(exclude={"run": {"seconds", "convergence"}})
    return figures, answer.distribution, answer.contributions and answer.contributions.table()


@pytest.mark.parametrize("case", CASES)
def test_digits_do_not_depend_on_threads(case):
    rows, request = CASES[case]
    one, three = (digits(outcome(rows, threads=threads, contributions=True, **request)) for threads in (1, 3))
    assert one == three


def test_shards_may_run_anywhere_in_any_order():
    rows, asked = CASES["line"]
    request = tailcap.Request(seed=1, **asked | {"precision": 0.0007})

    def elsewhere():
        return Calculation(book(rows), request, threads=1)

    fit, blob = Fit.model_validate_json(elsewhere().fit().model_dump_json()), elsewhere().start().to_bytes()
    while shards := elsewhere().next_shards(fit, Checkpoint.from_bytes(blob)):
        tallies = [elsewhere().simulate(fit, shard) for shard in reversed(shards)][::-1]
        blob = elsewhere().merge(fit, Checkpoint.from_bytes(blob), tallies, 0.1).to_bytes()
    assert Checkpoint.from_bytes(blob).state.shards > 3
    assert digits(elsewhere().summarise(fit, Checkpoint.from_bytes(blob), 0)) == digits(
        tailcap.calculate(book(rows), request)
    )


def test_a_run_cut_short_by_the_clock_is_replayed_from_its_count():
    first = result(lumpy(), method="mixture", precision=1e-4, max_seconds=0.1)
    assert result(lumpy(), method="mixture", precision=1e-4, scenarios=first.run.scenarios).levels == first.levels


def test_another_seed_gives_other_digits_from_the_same_fit():
    first, second = (outcome(sectors(3000), method="line", seed=seed, precision=0.02) for seed in (1, 2**53 - 1))
    assert first.fit == second.fit
    assert first.result.levels[0].es.value != second.result.levels[0].es.value


def test_the_fit_key_follows_the_aims_and_not_the_effort():
    def key(**request):
        return fit_key("hash", tailcap.Request(**{"confidence": [0.99, 0.999], **request}))

    assert key() == key(confidence=[0.999, 0.99], precision=0.1, scenarios=5, contributions=True)
    assert len({key(), key(confidence=[0.99]), key(method="line"), key(model={"pools": "normal"})}) == 4


def test_yesterdays_fit_serves_a_book_with_other_factors_and_another_order():
    today = {name: column[::-1] for name, column in sectors(3000).items()}
    today |= {"ead": today["ead"] * 1.03, "w_A_new_one": np.full(3000, 0.02)}
    fit = outcome(sectors(3000), method="line").fit
    reused, fresh = result(today, fit=fit), result(today, method="line", precision=0.001)
    assert (reused.run.method, codes(reused)) == ("line", set())
    assert agrees(reused.levels[0].es, fresh.levels[0].es.value, 2 * fresh.levels[0].es.std_error)
    assert reused.levels[0].variance_gain > 0.5 * fresh.levels[0].variance_gain


def test_a_fit_follows_its_rare_names_to_their_new_rows():
    rows = [{"id": f"P{i}", "ead": 10.0**i, "lgd": 1, "pd": 10.0 ** -(2 + i), "r2": 0.1} for i in range(5)]
    reused = result(rows[::-1], fit=outcome(rows, method="mixture").fit)
    assert "stale_fit" not in codes(reused)
    assert reused.run.converged


def test_a_stale_fit_warns_and_still_gives_the_right_figure():
    moved = sectors(3000) | {"w_all": np.zeros(3000)}
    reused, fresh = result(moved, fit=outcome(sectors(3000), method="line").fit, precision=0.03), result(moved)
    assert "stale_fit" in codes(reused)
    assert agrees(reused.levels[0].es, fresh.levels[0].es.value, 2 * fresh.levels[0].es.std_error)


@pytest.mark.parametrize("request_", [{"model": {"type": "student_t", "dof": 4}}, {"method": "rotational"}])
def test_a_fit_of_another_model_or_method_is_refused(request_):
    with pytest.raises(tailcap.InputError, match="that fit is"):
        result(lumpy(), fit=outcome(lumpy()).fit, **request_)
