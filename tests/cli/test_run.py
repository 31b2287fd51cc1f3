"""`tailcap run`. Most tests call it in this process, which loads the kernels only once."""

import inspect
import json
import os
import subprocess
from pathlib import Path

import numba
import openpyxl
import pytest
from typer.testing import CliRunner

from tailcap.portfolio import ReadOptions
from tailcap_app.cli import main
from tailcap_app.cli import run as run_command
from tailcap_app.cli.progress import showing_progress
from tests.support import loan_book
from tests.support.service import COMPILING_SECONDS, TAILCAP, figures


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_bytes(loan_book())


def run(*words, code=0):
    outcome = CliRunner().invoke(main, ["run", *words], catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def save(name, document):
    Path(name).write_text(json.dumps(document))
    return name


def test_the_command_prints_only_json_and_keeps_progress_apart():
    done = subprocess.run(
        [TAILCAP, "run", "book.csv", "--json"],
        capture_output=True,
        text=True,
        timeout=COMPILING_SECONDS,
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"fastapi", "sqlalchemy", "xlsxwriter", "plotly", "python_calamine", "pyarrow.parquet"}
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["run"]["converged"]
    assert "100%" in done.stderr


def test_it_repeats_a_job_of_the_service_to_the_last_digit(service):
    asked = {"model": {"type": "student_t", "dof": 6}, "confidence": [0.99, 0.999], "precision": 0.02}
    job_id = service.submit(service.upload(loan_book()), contributions=True, **asked)
    result, request = service.result(job_id), save("request.json", service.job(job_id)["request"])

    def served(**query):
        return service.client.get(f"/v1/jobs/{job_id}/contributions", params=query).content

    printed = run("book.csv", "--request", request, "--json", "--contributions", "out.csv", "--threads", "1").stdout
    assert figures(json.loads(printed)) == figures(result)
    assert Path("out.csv").read_bytes() == served(format="csv")

    fit = save("fit.json", service.get(f"/v1/fits/{result['run']['fit_id']}"))
    run("book.csv", "--request", request, "--fit", fit, "--contributions", "out.parquet", "--by", "Sector")
    assert Path("out.parquet").read_bytes() == served(format="parquet", by="sector")

    run("book.csv", "--request", request, "--contributions", "OUT.XLSX")
    Path("served.xlsx").write_bytes(served(format="xlsx"))
    ours, theirs = (list(openpyxl.load_workbook(name).active.values) for name in ("OUT.XLSX", "served.xlsx"))
    assert ours == theirs


def test_the_table_shows_the_figures_in_full(monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    words = ["book.csv", "--seed", "1", "--confidence", "0.9997", "--precision", "0.02", "--by", "sector"]
    var = json.loads(run(*words, "--json").stdout)["levels"][0]["var"]
    lines = [line.split() for line in run(*words, "--report", "report.html").stdout.splitlines()]
    assert [
        "Value",
        "at",
        "risk",
        "99.97%",
        *(f"{var[key]:,.0f}" for key in ("value", "low", "high", "std_error")),
    ] in lines
    assert "Energy" in [line[0] for line in lines if line]
    assert f"{var['value']:,.0f}" in Path("report.html").read_text()


def test_a_lenders_file_is_read_with_flags_and_flags_beat_the_request():
    Path("lender.csv").write_text("Balance;Grade\n1.000;A\n2.500;B\n")
    model = save("model.json", {"pd_by_rating": {"A": 0.02, "B": 0.04}})
    request = save("request.json", {"seed": 1, "scenarios": 1000, "model": {"type": "student_t", "dof": 3}})
    reading = ["--column", "ead=Balance", "--column", "rating=Grade", "--default", "lgd=0.5", "--decimal", ","]
    result = json.loads(
        run("lender.csv", *reading, "--model", model, "--request", request, "--seed", "7", "--json").stdout
    )
    assert result["expected_loss"]["value"] == pytest.approx(0.5 * (1000 * 0.02 + 2500 * 0.04))
    assert result["run"]["seed"] == 7


def test_every_option_of_the_reader_has_a_flag():
    assert set(ReadOptions.model_fields) <= set(inspect.signature(run_command.run).parameters)


def test_names_cannot_steer_the_terminal():
    Path("odd.csv").write_text("id,ead,pd,lgd,r2\n[/red]:smile:,1,0.1,1,0.2\nA\x1b[2JB,2,0.1,1,0.2\n")
    printed = run("odd.csv", "--by", "position", "--scenarios", "1000").stdout
    assert "[/red]:smile:" in printed and r"A\x1b[2JB" in printed


def test_it_says_when_a_kernel_compiles_and_only_then(capsys):
    kernel = numba.njit(lambda: 1)
    for said in (1, 0):
        with showing_progress():
            kernel()
        assert capsys.readouterr().err.count("Compiling the kernels") == said


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("none.csv", "none.csv"),
        ("bad.csv", "row 3, column pd"),
        ("bad.csv --column pd=rate", "no column"),
        ("book.csv --column ead", "NAME=VALUE"),
        ("book.csv --default lgd=0.4 --default lgd=0.5", "given twice"),
        ("book.csv --decimal x", "/decimal"),
        ("book.csv --model none.json", "Cannot read none.json"),
        ("book.csv --model book.csv", "not valid JSON"),
        ("book.csv --request twice.json", "'seed' twice"),
        ("book.csv --model typo.json", "/model/dfo"),
        ("book.csv --request stored.json", "--model"),
        ("book.csv --request fitted.json", "--fit"),
        ("book.csv --fit typo.json", "Cannot use the fit"),
        ("book.csv --confidence 99.9", "/confidence/0"),
        ("book.csv --method analytic", "line"),
        ("book.csv --by desk", "sector"),
        ("book.csv --contributions out.txt", ".csv or .xlsx or .parquet"),
        ("book.csv --contributions none/out.csv", "no folder"),
        ("book.csv --contributions ./book.csv", "overwrite"),
        ("book.csv --contributions out.xlsx --report out.xlsx", "overwrite"),
    ],
)
def test_bad_input_is_named_and_nothing_is_printed(words, message):
    Path("bad.csv").write_text("ead,pd,lgd\n1,0.1,0.5\n1,soon,0.5\n")
    save("typo.json", {"type": "student_t", "dof": 5, "dfo": 5})
    Path("twice.json").write_text('{"seed": 1, "seed": 2}')
    save("stored.json", {"model_id": "model_1"})
    save("fitted.json", {"fit_id": "fit_1"})
    outcome = run(*words.split(), code=2)
    assert message in outcome.stderr
    assert outcome.stdout == ""


def test_the_figures_are_printed_even_if_a_file_cannot_be_written():
    Path("out.csv").mkdir()
    outcome = run("book.csv", "--scenarios", "1000", "--contributions", "out.csv", code=1)
    assert "cannot write out.csv" in outcome.stderr
    assert "Economic capital" in outcome.stdout
