"""These checks install tailcap anew and take minutes, so they run only when named: scripts/test tests/packaging"""

import subprocess
from pathlib import Path

import pytest

from tests.needs import program


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """What is committed, without whatever else lies in this checkout."""
    folder = tmp_path_factory.mktemp("clone")
    source = Path(__file__).parents[2]
    subprocess.run([program("git"), "clone", "--quiet", source, folder], check=True)
    return folder
