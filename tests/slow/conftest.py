import pytest

from tests.support.neighbours import Issuer, Receiver


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as started:
        yield started


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as started:
        yield started
