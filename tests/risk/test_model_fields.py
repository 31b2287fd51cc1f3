"""The model's `r2`, `rating_map` and `basel`, the messages that name them, and shocks in number."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from tailcap import InputError, Request
from tailcap.inputs import factors
from tailcap.inputs.changes import resolve_books
from tailcap.inputs.classes import classes_of
from tailcap.schema.base import Confidence, Precision
from tests.risk.helpers import book, codes, result

LOAN = {"ead": 100, "pd": 0.01, "lgd": 0.45}
RATED = {"ead": 100, "lgd": 0.45, "r2": 0.2}
TABLE = {"pd_by_rating": {"A": 0.001, "BBB": 0.003, "Ba": 0.01}}
MIGRATION = {
    "type": "migration",
    "ratings": ["A", "BBB"],
    "transitions": [[0.95, 0.049, 0.001], [0.05, 0.947, 0.003]],
    "curves": {"A": [0.025, 0.028], "BBB": [0.032, 0.036]},
}


def terms(rows, changes=None, **model):
    request = Request(model=model, changes=changes)
    return resolve_books(book(rows), request.model, request.changes).main


def refusal(rows, **model):
    with pytest.raises(InputError) as refused:
        terms(rows, **model)
    (fault,) = refused.value.faults
    return fault


@pytest.mark.parametrize(
    ("model", "r2"),
    [
        ({"r2": 0.3}, 0.3),
        ({"r2": 0}, 0),
        ({"r2": "basel"}, 0.192784),
        ({"r2": "basel", "basel": {"class": "mortgage"}}, 0.15),
        ({"r2": {"column": "Sector", "values": {"MILLS": 0.25}}}, 0.25),
    ],
)
@pytest.mark.parametrize("weights", [{}, {"sector": 3}])
def test_the_models_r2_serves_rows_without_their_own(model, r2, weights):
    found = terms([LOAN | {"sector": "Mills"}, LOAN | {"sector": "Ports", "r2": 0.5}], factor_columns=weights, **model)
    assert found.r2 == pytest.approx([r2, 0.5], abs=1e-6)
    assert not found.warnings
    assert Request.model_validate_json(Request(model=model).model_dump_json()).model == Request(model=model).model


def test_sectors_without_r2_default_as_one_until_the_model_gives_it():
    rows = [LOAN | {"count": 100, "sector": sector} for sector in ("Mills", "Ports")]
    model = {"factor_columns": {"sector": 1}}
    model["factors"] = {"names": ["Mills", "Ports"], "correlation": [[1, 0.5], [0.5, 1]]}
    assert "r2_near_one" in codes(terms(rows, **model))
    assert result(rows, model=model | {"r2": "basel"}).levels[0].var.value == pytest.approx(10.8)


def test_an_obligor_in_two_classes_has_one_r2():
    rows = [LOAN | {"obligor": "X", "kind": kind} for kind in ("revolving", "mortgage")]
    found = terms(rows, r2="basel", basel={"class_column": "kind"})
    assert (found.r2.tolist(), codes(found)) == ([0.15, 0.15], {"mixed_classes"})


@pytest.mark.parametrize(
    ("rating_map", "ratings"),
    [("notches", ["A-", "bbb+", "Ba3"]), ({"1": "a", "A": "BBB"}, ["1", "A", "Ba"])],
)
@pytest.mark.parametrize("kind", ["gaussian", "creditrisk_plus"])
def test_rating_map(kind, rating_map, ratings):
    found = terms([RATED | {"rating": rating} for rating in ratings], type=kind, rating_map=rating_map, **TABLE)
    assert found.pd.tolist() == [0.001, 0.003, 0.01]


def test_rating_map_under_migration():
    rows = [RATED | {"rating": rating, "maturity": 3} for rating in ("BBB+", "A-")]
    assert terms(rows, rating_map="notches", **MIGRATION).rating.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("rows", "model", "words"),
    [
        ([RATED | {"rating": "A"}, RATED | {"rating": "B"}] * 600, {}, ["1,200 in all", "has no pd_by_rating"]),
        ([RATED | {"rating": "A-"}], TABLE, ['"rating_map": "notches"']),
        ([RATED | {"rating": "Z"}, RATED | {"rating": "Y"}], TABLE, ["rows 1, 2", "'Z', 'Y'", "rating_map"]),
        ([RATED | {"rating": "A"}], TABLE | {"rating_map": {"A": "AA"}}, ["unknown rating 'AA'"]),
        ([LOAN], {"rating_map": "notches"}, ["pd_by_rating"]),
        ([LOAN | {"a": "x", "b": "y"}], {"factor_columns": {"a": 1, "b": 1}}, ["exceeds 1", "the model's r2"]),
        ([LOAN | {"s": "x"}], {"r2": {"column": "s", "values": {"y": 0.2}}}, ["r2.values does not have"]),
        (
            [LOAN | {"obligor": "o", "s": cell} for cell in "xy"],
            {"r2": {"column": "s", "values": {"x": 0.1, "y": 0.2}}},
            ["another r2"],
        ),
        ([LOAN | {"kind": "Homes"}], {"basel": {"class_column": "kind"}}, ["basel.classes", "mortgage"]),
        ([LOAN], {"basel": {"class_column": "kind"}}, ["no column"]),
        ([LOAN | {"sales": "1,250"}], {"basel": {"class": "sme", "turnover_column": "sales"}}, ["plain number"]),
        ([LOAN], MIGRATION | {"curves": {"A": [2.5, 2.8], "BBB": [3.2, 3.6]}}, ["percentages", "write 0.028"]),
        ([LOAN], {"factors": {"names": ["A", "B"], "correlation": [[100, 30], [30, 100]]}}, ["percentages"]),
    ],
)
def test_one_cause_is_said_once_with_its_cure(rows, model, words):
    detail = refusal(rows, **model).detail
    assert all(word in detail for word in words), detail


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"r2": 20}, "for 20% write 0.2"),
        ({"r2": "Basle"}, "'basel'"),
        ({"type": "creditrisk_plus", "r2": 0.2}, "gaussian, student_t and migration"),
        ({"rating_map": 1}, "notches"),
        ({"pd_by_rating": {"A": 0.08, "BB": 1.1, "B": 4.5, "CCC": 17}}, "for 17% write 0.17"),
        ({"pd_by_rating": {"A": 0.001, "B": 2}}, "for 2% write 0.02"),
        (MIGRATION | {"transitions": [[95, 4.9, 0.1], [5, 94.7, 0.3]]}, "for 95% write 0.95"),
        (MIGRATION | {"spreads": {"A": 70, "BBB": 120}}, "for 120 basis points write 0.012"),
        ({"basel": {"classes": {"Homes": "mortgage"}}}, "needs class_column"),
    ],
)
def test_a_field_of_the_wrong_form_gets_one_fault(model, words):
    with pytest.raises(ValidationError) as refused:
        Request(model=model)
    (fault,) = refused.value.errors()
    assert words in fault["msg"]


@pytest.mark.parametrize(("kind", "given", "words"), [(Confidence, 99.9, "write 0.999"), (Precision, 1, "write 0.01")])
def test_a_percentage_is_told_its_fraction(kind, given, words):
    with pytest.raises(ValidationError, match=words):
        TypeAdapter(kind).validate_python(given)


def test_a_matrix_is_repaired_once(monkeypatch):
    repairs, repair = [], factors.nearest_correlation
    monkeypatch.setattr(factors, "nearest_correlation", lambda matrix: repairs.append(1) or repair(matrix))
    correlation = [[1, 0.91, -0.9], [0.91, 1, 0.9], [-0.9, 0.9, 1]]
    for _ in range(2):
        found = terms(
            [LOAN | {"w_A": 0.4}], factors={"names": list("ABC"), "correlation": correlation, "nearest": True}
        )
    assert (len(repairs), codes(found)) == (1, {"correlation_repaired"})


@pytest.mark.parametrize("seed", range(8))
def test_composed_shocks_are_the_shocks_one_by_one(seed):
    random = np.random.default_rng(seed)
    obligor = random.integers(25, size=60)
    columns = {"ead": random.uniform(1, 9, 60), "lgd": random.random(60)}
    columns |= {"pd": random.uniform(0, 0.5, 25)[obligor], "r2": random.uniform(0, 0.5, 25)[obligor]}
    tags = {"obligor": obligor.astype(str), "desk": random.choice(list("abc"), 60), "é": random.choice(["é", "ö"], 60)}
    shocks, expected = [], {name: values.copy() for name, values in columns.items()}
    for row in random.integers(60, size=30):
        where = {tag: [cells[row], cells[0]] for tag, cells in tags.items() if random.random() < 0.5}
        matched = np.all([np.ones(60, bool), *(np.isin(tags[tag], cells) for tag, cells in where.items())], axis=0)
        moves = dict(zip(("pd_factor", "r2_factor", "ead_factor"), random.uniform(0.3, 2, 3), strict=True))
        moves["lgd_add"] = random.uniform(-0.3, 0.3)
        shocks.append({"where": {tag: [cell.upper() for cell in cells] for tag, cells in where.items()}, **moves})
        whole = np.isin(obligor, obligor[matched])
        for name in ("pd", "r2"):
            expected[name][whole] = np.minimum(expected[name][whole] * moves[f"{name}_factor"], 1)
        expected["lgd"][matched] = np.clip(expected["lgd"][matched] + moves["lgd_add"], 0, 1)
        expected["ead"][matched] *= moves["ead_factor"]
    found = terms(columns | tags, changes={"shocks": shocks})
    for name, values in expected.items():
        assert getattr(found, name) == pytest.approx(values), name


@pytest.mark.parametrize("seed", range(6))
def test_classes_are_numbered_in_order_of_first_use(seed):
    random = np.random.default_rng(seed)
    kinds = [random.integers(-3, 90, 500), random.integers(3, size=500) * 10**12, random.random(500).round(1)]
    kinds += [random.random(500) < 0.5, np.arange(500) // 2, random.integers(-100, 100, 500).astype(np.int8)]
    columns = [kinds[number] for number in random.permutation(6)[: 1 + seed // 2]]
    numbers = {}
    expected = [numbers.setdefault(row, len(numbers)) for row in zip(*columns, strict=True)]
    found, first = classes_of(*columns)
    assert (found.tolist(), first.tolist()) == (expected, [expected.index(number) for number in range(len(numbers))])
