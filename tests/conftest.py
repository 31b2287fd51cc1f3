"""Real servers for every test that needs one. With TAILCAP_TEST_BACKEND=postgres they use PostgreSQL and Redis."""

import os

import pytest

pytest.register_assert_rewrite("tests.support")

BACKEND = os.environ.get("TAILCAP_TEST_BACKEND") or "sqlite"


def pytest_configure(config):
    if BACKEND not in ("sqlite", "postgres"):
        raise pytest.UsageError("TAILCAP_TEST_BACKEND is sqlite or postgres")
    for name in ("sqlite", "postgres"):
        config.addinivalue_line("markers", f"{name}: runs only with this backend")


def pytest_runtest_setup(item):
    if item.get_closest_marker("postgres" if BACKEND == "sqlite" else "sqlite"):
        pytest.skip(f"does not apply to {BACKEND}")


@pytest.fixture(scope="session")
def backends():
    """Our own PostgreSQL and Redis, or None on SQLite."""
    if BACKEND == "sqlite":
        yield None
        return
    from tests.support.backends import Backends

    with Backends() as started:
        yield started


@pytest.fixture(scope="session")
def new_service(backends, tmp_path_factory):
    """Makes a service on an empty store, not yet started: `with new_service(workers=0) as service`."""
    from tests.support import Service

    def make(arguments=(), **settings):
        urls = backends.settings() if backends else {}
        return Service(tmp_path_factory.mktemp("service"), arguments, **urls | settings)

    return make


@pytest.fixture(scope="session")
def service(new_service):
    """One service without keys, with one worker, shared by all tests."""
    with new_service() as started:
        yield started
