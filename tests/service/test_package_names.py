"""Users have packages named `app`, `worker` and `migrations` of their own."""

import os
import subprocess
import sys

import pytest

from tailcap.version import VERSION
from tests.support.service import TAILCAP

NAMES = ("app", "worker", "migrations")


@pytest.fixture
def project(tmp_path):
    for name in NAMES:
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text(f"print('their {name}')")
    return tmp_path


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout.splitlines()


def test_their_packages_do_not_break_the_command(project):
    options = {"cwd": project, "env": os.environ | {"PYTHONPATH": str(project)}}
    assert output(TAILCAP, "--version", **options) == [f"tailcap {VERSION}"]
    [line] = output(TAILCAP, "migrate", "--data", "store", **options)
    assert "is at schema" in line


def test_their_packages_are_found_even_if_installed_after_ours(project):
    code = f"import sys; sys.path.append({str(project)!r}); import {', '.join(NAMES)}"
    assert output(sys.executable, "-P", "-c", code) == [f"their {name}" for name in NAMES]
