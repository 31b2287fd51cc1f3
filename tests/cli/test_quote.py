"""`tailcap quote`, and `tailcap run --drivers`."""

import json

import pytest
from typer.testing import CliRunner

import tailcap
from tailcap_app.cli import main
from tests.support import loan_book

DEAL = {
    "positions": [{"ead": 2e5, "pd": 0.01, "lgd": 0.45, "r2": 0.2}],
    "confidence": 0.99,
    "pricing": {"margin": 0.03},
}


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.csv").write_bytes(loan_book())
    (tmp_path / "deal.json").write_text(json.dumps(DEAL))
    (tmp_path / "huge.json").write_text(json.dumps({"positions": [DEAL["positions"][0] | {"ead": 1e12}]}))
    return lambda line: CliRunner().invoke(main, [*line.split(), "--seed", "1"], catch_exceptions=False)


def test_a_quote_is_shown_as_tables_or_as_the_librarys_json(command):
    own = tailcap.calculate(tailcap.read_portfolio(loan_book()), {"quotes": True, "seed": 1, "confidence": [0.99]})
    quote = own.quote(**DEAL)
    assert json.loads(command("quote book.csv deal.json --json").stdout) == quote.model_dump(mode="json")
    assert f"{quote.raroc:.2%}" in command("quote book.csv deal.json").stdout
    refusal = command("quote book.csv huge.json")
    assert refusal.exit_code == 2 and "what-if" in refusal.stderr


def test_drivers_are_shown_for_a_threshold_and_for_var(command):
    shown = command("run book.csv --drivers --threshold 1000000").stdout
    assert "Factors, given a loss above 1.000 million" in shown and shown.count("Defaults, given") == 2
