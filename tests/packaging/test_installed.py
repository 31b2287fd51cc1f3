"""tailcap as its users get it: from a wheel, from a git URL, and from a clone by the README's command."""

import json
import re
import signal
import subprocess
import sys
import zipfile

import pytest

from tests.support import Service, loan_book, until
from tests.support.service import COMPILING_SECONDS, is_alive


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder


def pip(venv, *words):
    subprocess.run([venv / "bin" / "pip", "--quiet", *words], check=True)


def use(monkeypatch, command, cache):
    """Make `Service` start this command, with no way back to the checkout."""
    monkeypatch.setattr("tests.support.service.TAILCAP", str(command))
    monkeypatch.setenv("TAILCAP_CACHE_DIR", str(cache))
    monkeypatch.delenv("PYTHONPATH", raising=False)


def check_demo_then_stop(service, stop):
    until(lambda: "Still serving" in service.output() or "did not finish" in service.output(), COMPILING_SECONDS)
    assert re.search(r"Economic capital at 99\.9% +EUR \d.*Still serving", service.output(), re.S), service.output()
    job = service.get("/v1/jobs")["items"][0]
    assert service.result(job["id"])["run"]["converged"]
    report = f"/v1/jobs/{job['id']}/report"
    for path in (
        "/",
        "/docs",
        "/static/new-page.js",
        "/static/plotly.min.js",
        report,
        f"{report}?format=xlsx",
        f"/v1/jobs/{job['id']}/pack",
    ):
        assert service.client.get(path).status_code == 200, path

    family = service.family()
    assert len(family) >= 4, "the supervisor, the queue server, the API and a worker"
    service.process.send_signal(stop)
    assert service.process.wait(60) == 0
    assert [process.cmdline() for process in family if is_alive(process)] == []


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_works_in_an_unrelated_folder(origin, clone, venv, tmp_path, monkeypatch):
    if origin == "wheel":
        # By way of an sdist, so that one is checked too.
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path / "dist", clone], check=True)
        [requirement] = (tmp_path / "dist").glob("*.whl")
        with zipfile.ZipFile(requirement) as wheel:
            top_level = {name.partition("/")[0] for name in wheel.namelist()}
        assert [name for name in top_level if not name.startswith("tailcap")] == []
    else:
        requirement = f"git+{clone.as_uri()}"
    pip(venv, "uninstall", "--yes", "tailcap")
    pip(venv, "install", "--constraint", clone / "constraints.txt", requirement)
    use(monkeypatch, venv / "bin" / "tailcap", tmp_path / "kernels")

    service = Service(tmp_path / "elsewhere", ["--demo"])
    (service.folder / "book.csv").write_bytes(loan_book())
    command = [venv / "bin" / "tailcap", "run", "book.csv", "--json"]
    run = subprocess.run(command, cwd=service.folder, capture_output=True, text=True, timeout=COMPILING_SECONDS)
    assert run.returncode == 0, run.stderr
    assert "Compiling the kernels" in run.stderr
    assert json.loads(run.stdout)["levels"][0]["economic_capital"]["value"] > 0

    with service:
        check_demo_then_stop(service, signal.SIGTERM)


def test_the_serve_script_works_in_a_fresh_clone(clone, tmp_path, monkeypatch):
    script = clone / "scripts" / "serve"
    first = subprocess.run([script, "--help"], cwd=tmp_path, capture_output=True, text=True)
    assert first.returncode == 0, first.stderr
    assert "Installing tailcap" in first.stderr

    # `Service` gives the word `serve` first, which the script adds itself.
    command = tmp_path / "tailcap"
    command.write_text(f'#!/bin/sh\nshift\nexec "{script}" "$@"\n')
    command.chmod(0o755)
    use(monkeypatch, command, tmp_path / "kernels")
    with Service(tmp_path / "elsewhere", ["--demo"]) as service:
        assert "Installing tailcap" not in service.log_text()
        assert "compil" in (service.output() + service.log_text()).lower()
        check_demo_then_stop(service, signal.SIGINT)
