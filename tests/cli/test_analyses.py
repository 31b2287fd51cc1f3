"""`tailcap stress` and `tailcap attribute`, in this process."""

import json

import pytest
from typer.testing import CliRunner

import tailcap
from tailcap_app.cli import main
from tests.support import loan_book

CASES = [{"name": "PDs double", "changes": {"shocks": [{"pd_factor": 2}]}}]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book = loan_book(20).replace(b'"ead"', b'"owed"')
    (tmp_path / "march.csv").write_bytes(book)
    (tmp_path / "june.csv").write_bytes(b"\n".join(book.splitlines()[:-2]))
    (tmp_path / "cases.json").write_text(json.dumps({"cases": CASES}))


def command(words):
    return CliRunner().invoke(main, [*words.split(), "--column", "ead=owed", "--seed", "1", "--precision", "0.05"])


def test_stress_as_json_and_as_tables(tmp_path):
    own = tailcap.stress(tailcap.read_portfolio(loan_book(20)), {"cases": CASES, "seed": 1, "precision": 0.05})
    assert json.loads(command("stress march.csv --cases cases.json --json").stdout) == own.model_dump(mode="json")
    shown = command("stress march.csv --cases cases.json --report out.html").stdout
    for text in (shown, (tmp_path / "out.html").read_text()):
        assert f"{own.cases[0].levels[0].stressed_capital.value:,.0f}" in text


def test_attribute_as_json_and_as_tables(tmp_path):
    found = json.loads(command("attribute march.csv june.csv --json").stdout)
    assert found["steps"][0]["positions"] == 2
    shown = command("attribute march.csv june.csv --by sector --report out.xlsx").stdout
    assert all(words in shown for words in ("Earlier book", "Removed", "Noise", "By sector"))
    assert (tmp_path / "out.xlsx").stat().st_size


def test_bad_input_exits_with_2():
    for words, said in (("stress march.csv", "/cases"), ("attribute march.csv june.csv --by colour", "'colour'")):
        answer = command(words)
        assert (answer.exit_code, said in answer.stderr) == (2, True)
