"""Programs that some tests need, and that a machine with only Python lacks."""

import os
import shutil

import pytest


def program(*names):
    """The path of the first of these on PATH. Without any the test is skipped, except in CI, which must run all."""
    found = next(filter(None, map(shutil.which, names)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{names[0]} is not on PATH")
    return found
