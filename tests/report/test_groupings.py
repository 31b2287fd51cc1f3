"""Which columns are groups, the order of ratings, and the sheets that groups get."""

import pytest

import tailcap
from tailcap_app.report import ReportSource, contributions, sheets
from tailcap_app.report.groupings import credit_order, not_groups
from tailcap_app.report.workbook import render_xlsx
from tests.report.reading import groups_of, workbook_of

SIZE = 100
LOANS = {"ead": [100 + row for row in range(SIZE)], "pd": [0.01] * SIZE, "lgd": [0.5] * SIZE, "r2": [0.2] * SIZE}


def cycle(*values):
    return [values[row % len(values)] for row in range(SIZE)]


def source_of(columns):
    book, request = (
        tailcap.portfolio_from_table(LOANS | columns),
        tailcap.Request(contributions=True, scenarios=1000, seed=1),
    )
    found = tailcap.calculate(book, request)
    job, about = {"request": request.model_dump(mode="json")}, {"positions": SIZE, "sha256": book.sha256}
    return ReportSource(job, about, book, found.result, found.distribution, found.contributions)


def test_amounts_dates_and_near_unique_text_are_no_groups():
    groups = {
        "sector": cycle("Oil", "Gas"),
        "term": cycle("36", "60"),
        "district": cycle(*(f"{code:03}" for code in range(40))),
        "state": cycle(*(f"S{code}" for code in range(45))),
        "nace": cycle("47.11", "10.2"),
    }
    others = {
        "loan_amount": cycle("15000", "28000", "5000"),
        "payment": cycle(*map(str, range(300, 340))),
        "interest": cycle("13.56%", "7%"),
        "issued": cycle("Mar-2018", "Jan-2018"),
        "reviewed": cycle("31/03/2031", "1/2/2031"),
        "employer": cycle(*(f"Firm {number}" for number in range(70))),
    }
    request = tailcap.Request(limits=[{"name": "Industries", "measure": "ead", "by": "NACE", "max": 1}])
    assert not_groups(tailcap.portfolio_from_table(LOANS | groups | others), request) == list(others)


@pytest.mark.parametrize(
    ("ordered", "model"),
    [
        (["AAA", "AA+", "A", "BBB+", "BBB", "BBB-", "B", "CCC", "NR", ""], {}),
        (["Aaa", "A1", "A3", "Baa2", "Ba1", "B3", "Caa1"], {}),
        (["Strong+", "Strong", "Fair", "Bad"], {"pd_by_rating": {"Bad": 1, "Fair": 0.02, "Strong": 0.001}}),
        (["A1", "A5", "B2", "C4", "G1"], {"pd_by_rating": {"A": 0.01, "B": 0.02, "C": 0.03, "G": 0.2}}),
        (
            ["10", "9", "2"],
            {"pd_by_rating": {"A": 0.001, "B": 0.02, "C": 0.2}, "rating_map": {"10": "A", "9": "B", "2": "C"}},
        ),
    ],
)
def test_ratings_are_in_credit_order(ordered, model):
    keys = [*ordered[1::2], *ordered[::2]][::-1]
    assert [keys[place] for place in credit_order(keys, tailcap.Request(model=model).model)] == ordered


def test_a_scale_that_only_the_book_has_goes_by_its_pds_and_other_groups_by_size():
    source = source_of(
        {"rating": cycle("Fair", "Weak", "Good"), "pd": cycle(0.02, 0.1, 0.001), "desk": cycle("X", "Y", "Z")}
    )
    assert [row[0] for row in contributions.largest(source, "rating", 1).rows] == ["Good", "Fair", "Weak"]
    assert [row[0] for row in contributions.largest(source, "desk", 1).rows] == ["Y", "All 2 others"]


@pytest.mark.parametrize("held_in_memory", [SIZE, 0])
def test_sheets_have_names_that_excel_takes_and_go_on_when_full(monkeypatch, held_in_memory):
    monkeypatch.setattr(sheets, "SHEET_ROWS", 65)
    monkeypatch.setattr(sheets, "_ROWS_HELD_IN_MEMORY", held_in_memory)
    long = "business line of the relationship"
    tags = ["a/b", "a:b", "o'", f"{long} now", f"{long} then"]
    source = source_of({**{tag: cycle("=1+1", "<r>x</r>") for tag in tags}, "amount": cycle("1.5", "2.5")})
    workbook = workbook_of(render_xlsx(source))
    named = [name for name in workbook.sheetnames if name.startswith("By ") and "obligor" not in name]
    short = ["By business line of the relatio", "By business line of the rel (2)"]
    assert named == ["By a_b", "By a_b (2)", "By o", *short, "By position", "By position (2)"]
    assert {row["a:b"] for row in groups_of(workbook["By a_b (2)"])} == {"=1+1", "<r>x</r>"}
    rows = [row for name in named[-2:] for row in groups_of(workbook[name])]
    assert sorted(row["Exposure"] for row in rows) == LOANS["ead"]
    assert max(workbook[name].max_row for name in named) == 65
