"""Clients generated from the OpenAPI document do a round trip. `scripts/client-tools` installs the tools."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest

from tests.needs import program
from tests.support import loan_book

PROGRAMS = Path(__file__).with_name("clients")
TOOLS = Path(__file__).parents[2] / ".venvs" / "clients"
KEY = "a-key-for-generated-clients"


@pytest.fixture(scope="module")
def service(new_service):
    with new_service(api_key=KEY) as started:
        yield started


@pytest.fixture
def run(service, tmp_path):
    """Runs one of the tools in a folder that has the document and a book, and returns all that it printed."""
    (tmp_path / "openapi.json").write_bytes(service.client.get("/openapi.json").content)
    (tmp_path / "book.csv").write_bytes(loan_book(50))
    environment = os.environ | {"PATH": f"{TOOLS / 'bin'}:{os.environ['PATH']}"}

    def run_tool(tool, *words):
        ran = subprocess.run(
            [program(str(tool)), *words], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout + ran.stderr

    return run_tool


def check_round_trip(service, printed, folder):
    said = json.loads(printed)
    path = f"/v1/jobs/{said['job']}"
    assert said["var"] == service.get(f"{path}/result")["levels"][0]["var"]["value"]
    assert said["largest"] == service.get(f"{path}/contributions")["items"][0]["key"]
    assert (folder / "contributions.csv").read_bytes() == service.client.get(f"{path}/contributions?format=csv").content
    assert said["job"] in (folder / "report.html").read_text()
    assert openpyxl.load_workbook(folder / "report.xlsx").sheetnames


def test_the_document_is_valid(run):
    assert "OK" in run(TOOLS / "bin/openapi-spec-validator", "--schema", "3.1", "openapi.json")


def test_a_python_client(service, run, tmp_path):
    options = ["--path", "openapi.json", "--meta", "none", "--output-path", "generated"]
    printed = run(TOOLS / "bin/openapi-python-client", "generate", *options)
    # It has no way to send text, and sends a CSV file as bytes instead.
    assert set(re.findall(r"^(?:WARNING|ERROR|Unable).*\n+(.*)", printed, re.M)) <= {
        "Unsupported content type text/csv"
    }
    operations = [op["operationId"] for item in service.get("/openapi.json")["paths"].values() for op in item.values()]
    assert set(operations) <= {module.stem for module in tmp_path.glob("generated/api/*/*.py")}

    shutil.copy(PROGRAMS / "round_trip.py", tmp_path)
    check_round_trip(service, run(TOOLS / "bin/python", "round_trip.py", service.url, KEY, "book.csv"), tmp_path)


def test_a_typescript_client(service, run, tmp_path):
    run(TOOLS / "node_modules/.bin/openapi-typescript", "openapi.json", "--output", "generated.d.ts")
    (tmp_path / "node_modules").symlink_to(TOOLS / "node_modules")
    shutil.copy(PROGRAMS / "round_trip.mts", tmp_path)
    run(TOOLS / "node_modules/.bin/tsc", "--strict", "--target", "es2022", "--module", "nodenext", "round_trip.mts")
    check_round_trip(service, run("node", "round_trip.mjs", service.url, KEY, "book.csv"), tmp_path)
