"""The two ways in, behind one interface, so that each case is tried through both."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tailcap_app.cli import main

FILES = Path(__file__).parent / "files"
_FLAGS = {"columns": "--column", "defaults": "--default", "where": "--where"}


@dataclass
class Answer:
    """A result, or the words of a refusal."""

    result: dict | None = None
    refusal: str | None = None

    @property
    def var(self):
        return self.figures["levels"][0]["var"]["value"]

    @property
    def figures(self):
        assert self.result, self.refusal
        return self.result

    @property
    def warnings(self):
        return {warning["code"]: warning["detail"] for warning in self.figures["warnings"]}


def _request(model, fields):
    model = json.loads((FILES / model).read_text()) if model else {}
    return {"model": model | (fields or {}), "confidence": [0.999], "seed": 1}


def _by_command(folder, file, model=None, fields=None, tables=None, **options):
    (folder / "request.json").write_text(json.dumps(_request(model, fields)))
    words = ["run", str(FILES / file), "--json", "--request", str(folder / "request.json")]
    for name, value in options.items():
        if name in _FLAGS:
            words += [word for key, item in value.items() for word in (_FLAGS[name], f"{key}={item}")]
        else:
            words += [f"--{name.replace('_', '-')}", str(value)]
    for kind, table in (tables or {}).items():
        words += [f"--{kind.replace('_', '-')}", str(FILES / table)]
    ran = CliRunner().invoke(main, words, catch_exceptions=False)
    assert ran.exit_code in (0, 2), ran.output
    return Answer(refusal=ran.stderr) if ran.exit_code else Answer(json.loads(ran.stdout))


def _over_http(service, file, model=None, fields=None, tables=None, **options):
    def post(path, **call):
        answer = service.client.post(path, **call)
        assert answer.status_code in (200, 201, 202, 422), answer.text
        return answer.json(), answer.status_code == 422 and Answer(refusal=answer.text)

    request, warnings = _request(model, fields), []
    query = {name: json.dumps(value) if name in _FLAGS else value for name, value in options.items()}
    portfolio, refusal = post("/v1/portfolios", content=(FILES / file).read_bytes(), params=query)
    if refusal:
        return refusal
    for kind, name in (tables or {}).items():
        table, refusal = post("/v1/models/tables", content=(FILES / name).read_bytes(), params={"kind": kind})
        if refusal:
            return refusal
        request["model"] |= table["model"]
        warnings += table["warnings"]
    job, refusal = post("/v1/jobs", json={"portfolio_id": portfolio["id"], **request})
    if refusal:
        return refusal
    result = service.result(job["id"])
    return Answer(result | {"warnings": warnings + result["warnings"]})


@pytest.fixture(params=["command", "http"])
def ask(request, tmp_path):
    """`ask(file, model, fields, tables, **options)`, where `fields` go over the model's, and names are of `FILES`."""
    if request.param == "command":
        return lambda *given, **named: _by_command(tmp_path, *given, **named)
    service = request.getfixturevalue("service")
    return lambda *given, **named: _over_http(service, *given, **named)
