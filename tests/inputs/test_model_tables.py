"""Matrices and tables as agencies and spreadsheets print them."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from tailcap.errors import InputError, TooLargeError
from tailcap.inputs.tables import TableOptions, laid_over, read_model_table
from tailcap.portfolio import Limits
from tailcap_app.cli import main
from tests.portfolio.files import as_workbook, saved
from tests.support.answers import pointers, refused

FACTORS = {"factors": {"names": ["X", "D", "Z"], "correlation": [[1, 0.5, -0.2], [0.5, 1, 0.35], [-0.2, 0.35, 1]]}}
MOVES = {"ratings": ["A", "B"], "transitions": [[0.9, 0.09, 0.01], [0.05, 0.85, 0.1]]}
PDS = {"pd_by_rating": {"A": 0.0006, "BB": 0.011, "B": 0.052}}
CURVES = {"curves": {"A": [0.03, 0.035, 0.04], "B": [0.06, 0.07, 0.08]}}
SPREADS = {"spreads": {"A": 0.006, "BB": 0.025, "B": 0.045}}
UNIT, MIRRORED, TITLE, TURNED = "unit_converted", "triangle_mirrored", "title_skipped", "matrix_transposed"


def read(kind, text, limits=None, **options):
    content = text.replace("/ ", "\n").encode() if isinstance(text, str) else saved(as_workbook(text))
    return read_model_table(content, kind, TableOptions(**options), limits)


# "/ " stands for the end of a line.
FORMS = [
    ("correlation", ",X,D,Z/ X,1,.5,-.2/ D,.5,1,.35/ Z,-.2,.35,1", FACTORS, []),
    ("correlation", "Sector,z,x,d/ X,-.2,1,.5/ D,.35,.5,1/ Z,1,-.2,.35", FACTORS, []),
    ("correlation", '"X","D","Z"/ "X",1,.5,-.2/ "D",.5,1,.35/ "Z",-.2,.35,1', FACTORS, []),
    ("correlation", "In 2026/ ;X;D;Z/ X;100/ D;50;100/ Z;−20,0;35,0;100/ Source: us", FACTORS, [TITLE, UNIT, MIRRORED]),
    ("correlation", ",X,D,Z/ X,-,.5**,(.2)/ D,,-,.35/ Z,,,-", FACTORS, ["diagonal_filled", MIRRORED]),
    ("correlation", ",X,D,Z/ X,1,0,0/ D,.5,1,0/ Z,-.2,.35,1", FACTORS, [MIRRORED]),
    ("correlation", "X,D,Z/ 100,50,-20/ 50,100,35/ -20,35,100", FACTORS, ["labels_assumed", UNIT]),
    ("correlation", "X,1/ D,.5,1/ Z,-.2,.35,1", FACTORS, ["labels_assumed", MIRRORED]),
    ("correlation", ",(1),(2),(3)/ X,1/ D,.5,1/ Z,-.2,.35,1", FACTORS, ["labels_assumed", MIRRORED]),
    ("correlation", "  X   D   Z/ X 1 0.5 -0.2/ D 0.5 1 0.35/ Z -0.2 0.35 1", FACTORS, []),
    ("correlation", "a,b,rho/ X,D,.5/ D,Z,.35/ X,Z,-.2", FACTORS, ["list_pivoted", "diagonal_filled", MIRRORED]),
    (
        "correlation",
        [[], [None, "Matrix"], [None, None, "X", "D", "Z"], [None, "X", 1],
         [None, "D", 0.5, 1], [None, "Z", -0.2, 0.35, 1]],
        FACTORS,
        [TITLE, MIRRORED],
    ),
    ("correlation", "Z,D,X,sector,Remarks/ .2-,.5,1,X,checked/ .35,1,.5,D,/ 1,.35,-.2,Z,", FACTORS, ["label_not_read"]),
    ("transitions", "D,B,A,from/ .01,.09,.9,A/ .1,.85,.05,B", MOVES, []),
    ("transitions", "from,A,B,D/ A,.9,.09,.01/ B,.05,.85,.1", MOVES, []),
    ("transitions", ",Default,B,A/ B,10,85,5/ A,1,9,90", MOVES, [UNIT, "ratings_sorted"]),
    ("transitions", ",A,B,D/ A,90%,9%,1%/ ,(1.2),(0.5),(0.1)/ B,5%,85%,10%/ D,-,-,100%", MOVES,
     [TITLE, "row_dropped", UNIT]),
    ("transitions", ",Issuers,A,B,D,Total/ A,1200,90,9,1,100/ B,350,5,85,10,100", MOVES, ["label_not_read", UNIT]),
    ("transitions", "to,A,B/ A,.9,.05/ B,.09,.85/ D,.01,.1", MOVES, [TURNED]),
    ("transitions", ",,To/ ,,A,B,D/ From,A,.9,.09,.01/ ,B,.05,.85,.1", MOVES, [TITLE]),
    ("transitions", ",1,2,D/ 2,.05,.85,.1/ 1,.9,.09,.01", MOVES | {"ratings": ["1", "2"]}, ["ratings_sorted"]),
    ("transitions", ",C,D,Default/ C,.9,.09,.01/ D,.05,.85,.1", MOVES | {"ratings": ["C", "D"]}, []),
    (
        "transitions",
        ",Baa,Caa-C,WR,Def/ Baa,81,8,10,1/ Caa-C,4,68,20,8",
        {"ratings": ["Baa", "Caa-C"], "transitions": [[0.81, 0.08, 0.01], [0.04, 0.68, 0.08]], "withdrawn": [0.1, 0.2]},
        [UNIT, "withdrawn_spread"],
    ),
    ("pd_by_rating", "rating,pd/ A,0.0006/ BB,0.011/ B,0.052", PDS, []),
    ("pd_by_rating", "A;0,06/ BB;1,1/ B;5,2", PDS, [UNIT]),
    ("pd_by_rating", "Scale/ Grade,Meaning,PD (bp)/ A,good,6/ BB,fair,110/ B,weak,520", PDS, [TITLE, UNIT]),
    ("pd_by_rating", "Rating,PD (%)/ A,0.0006/ BB,0.011/ B,0.052", PDS, ["unit_assumed"]),
    ("pd_by_rating", "A,BB,B/ 0.06%,1.1%,5.2%", PDS, [TURNED, UNIT]),
    ("pd_by_rating", "Rating,1,2/ A,0.06,0.2/ BB,1.1,3/ B,5.2,11/ All rated,2,4", PDS,
     ["label_not_read", "column_chosen", UNIT]),
    ("pd_by_rating", "Grade,PD/ 1,0.001/ 2,0.02", {"pd_by_rating": {"1": 0.001, "2": 0.02}}, []),
    ("pd_by_rating", "Grade,Meaning,PD/ ,,bp/ 1,good,10", {"pd_by_rating": {"1": 0.001}}, [UNIT]),
    ("pd_by_rating", "Grade,PD %/ AA,0.02/ BBB,0.2", {"pd_by_rating": {"AA": 0.0002, "BBB": 0.002}}, [UNIT]),
    ("curves", "rating,y1,y2,y3/ A,3,3.5,4/ B,6,7,8", CURVES, [UNIT]),
    ("curves", ",3,1,2/ A,.04,.03,.035/ B,.08,.06,.07", CURVES, []),
    ("curves", "Category,12M,3Y/ A,3%,4%/ B,6%,8%", CURVES, [UNIT, "curve_interpolated"]),
    ("curves", "Year,A,B/ 1,3,6/ 2,3.5,7/ 3,4,8", CURVES, [TURNED, UNIT]),
    ("curves", [["Rating", 1, 2, 3], ["A", 0.03, 0.035, 0.04], ["B", 0.06, 0.07, 0.08]], CURVES, []),
    ("spreads", "rating,spread/ A,60/ BB,250/ B,450", SPREADS, [UNIT]),
    ("spreads", "rating,yield,spread/ A,4,0.6/ BB,6,2.5/ B,8,4.5", SPREADS, ["column_chosen", UNIT]),
    ("spreads", 'A,60/ BB,250/ C,"1,250"', {"spreads": {"A": 0.006, "BB": 0.025, "C": 0.125}}, [UNIT]),
]  # fmt: skip


@pytest.mark.parametrize(("kind", "text", "fields", "codes"), FORMS)
def test_each_form_gives_the_table_and_says_each_conversion(kind, text, fields, codes):
    table = read(kind, text)
    rounded = json.loads(json.dumps(table.model), parse_float=lambda digits: round(float(digits), 14))
    assert rounded == fields
    assert [warning.code for warning in table.warnings] == codes


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("correlation", "", "empty"),
        ("correlation", "1,.5/ .5,1", "names"),
        ("correlation", ",X,Y/ X,1,.5/ Y,.4,1", "not symmetric"),
        ("correlation", ",X,Y/ X,.04,.01/ Y,.01,.09", "covariances"),
        ("correlation", ",X,Y/ X,1,50/ Y,50,1", "from -1 to 1"),
        ("correlation", ",X,Y,Z/ X,1/ Y,.5,1/ Z,,.1,1", "'X' with 'Z'"),
        ("correlation", ",X,Y/ X,1,#N/A/ Y,.5,1", "row 2, column Y"),
        ("correlation", ",X,Y/ P,1,.5/ Q,.5,1", "no label in common"),
        ("correlation", ",X,Y/ Ex,1,.5/ Y,.5,1", "Only one side has 'X', 'Ex'"),
        ("curves", "y1,y2/ 3.6,4.2/ 3.7,4.3", "has no rating"),
        ("transitions", ",A,B/ A,.9,.1/ B,.1,.9", "no column for default"),
        ("transitions", ",A,B,D/ A,90,5,1/ B,5,85,10", "sums to 96.00%"),
        ("transitions", ",A,B,C,D/ A,90,8,1,1/ B,5,80,5,10", "no row for 'C'"),
        ("transitions", ",A,D/ A,99,1/ Three years/ ,A,D/ A,97,3", "`skip_rows`"),
        ("transitions", ",A,B,D/ A,90,9,1/ ,5,85,10", "no label"),
        ("pd_by_rating", "rating,low,high/ A,.01,.02", "`column`"),
        ("pd_by_rating", "rating,pd/ A,/ B,.1", "'A' has no PD"),
        ("pd_by_rating", "rating,pd/ A,n.a./ B,.1", "not a number"),
        ("pd_by_rating", "rating,pd/ A,0.5/ B,2%", "`unit`"),
        ("pd_by_rating", [["rating", "PD (%)"], ["AA", 0.02], ["A", 0.06]], "`unit`"),
        ("curves", "rating,short,long/ A,3,4", "tenor"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_cause(kind, text, words):
    with pytest.raises(InputError) as caught:
        read(kind, text)
    assert words in caught.value.detail


def test_options_settle_what_the_file_does_not():
    assert read("pd_by_rating", "rating,low,high/ A,.01,.02", column="HIGH", unit="percent").model == {
        "pd_by_rating": {"A": 0.0002}
    }
    stacked = ",A,D/ A,99,1/ Three years/ ,A,D/ A,97,3"
    assert read("transitions", stacked, skip_rows="1-3").model["transitions"] == [[0.97, 0.03]]


def test_a_row_that_rounding_spoils_is_rescaled():
    table = read("transitions", ",A,B,D/ A,90,9,2/ B,5,85,10")
    assert table.model["transitions"][0] == pytest.approx(np.array([90, 9, 2]) / 101)
    assert "row_rescaled" in [warning.code for warning in table.warnings]


def test_an_impossible_correlation_names_the_cure():
    [warning] = read("correlation", ",X,Y,Z/ X,1,.9,.9/ Y,.9,1,-.9/ Z,.9,-.9,1").warnings
    assert "`nearest`" in warning.detail


@pytest.mark.parametrize("size", [4, 300])
def test_the_limit_on_factors_comes_first(size):
    rows = [",".join([f"F{row}", *["x"] * size]) for row in range(size)]
    with pytest.raises(TooLargeError):
        read(
            "correlation",
            "/ ".join([",".join(["", *(f"F{column}" for column in range(size))]), *rows]).replace("x", "1"),
            Limits(max_factors=3),
        )


def test_a_table_replaces_what_served_its_purpose_and_no_more():
    model = {"ratings": ["b", "a"], "withdrawn": [0.1, 0.1], "spreads": {}, "rates": {}, "factors": {"nearest": True}}
    assert laid_over(laid_over(laid_over(model, MOVES), CURVES), FACTORS) == CURVES | {
        "type": "migration",
        "ratings": ["b", "a"],
        "transitions": [[0.85, 0.05, 0.1], [0.09, 0.9, 0.01]],
        "factors": FACTORS["factors"] | {"nearest": True},
    }


def test_the_route_takes_a_form_and_names_bad_options(service):
    path, content = "/v1/models/tables", saved(as_workbook([["A", 0.06], ["BB", 1.1], ["B", 5.2]]))
    answer = service.client.post(path, files={"file": content}, params={"kind": "pd_by_rating"}).json()
    assert (answer["model"], answer["warnings"][0]["code"]) == (PDS, UNIT)
    for query in ({}, {"kind": "weights"}):
        assert pointers(service.client.post(path, content=content, params=query)) == ["/kind"]
    refused(service.client.post(path, content=content, params={"kind": "transitions"}), 422)


def test_the_command_takes_a_tables_options_after_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.csv").write_text("ead,rating,lgd,r2\n1000,A,1,0.2\n")
    (tmp_path / "pds#1.csv").write_text("rating,low,high\nA,0.1,0.5\n")

    def run(table):
        return CliRunner().invoke(main, ["run", "book.csv", "--json", "--scenarios", "64", "--pd-by-rating", table])

    assert "FILE#" in run("pds#1.csv").stderr
    result = json.loads(run("pds#1.csv#column=high#unit=percent").stdout)
    assert result["expected_loss"]["value"] == pytest.approx(5)
