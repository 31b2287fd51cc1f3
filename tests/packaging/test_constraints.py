import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    pins = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines()]
    for wanted in map(Requirement, [*project["dependencies"], *extras]):
        versions = [
            exact.version for pin in pins if pin.name == canonicalize_name(wanted.name) for exact in pin.specifier
        ]
        assert versions and all(version in wanted.specifier for version in versions), wanted
