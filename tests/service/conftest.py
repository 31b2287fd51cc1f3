import pytest

from tailcap_app.store import schema
from tests.support import loan_book


@pytest.fixture(scope="session")
def portfolio_id(service):
    return service.upload(loan_book(), name="Loans")


@pytest.fixture(scope="session")
def finished_job(service, portfolio_id):
    job_id = service.submit(portfolio_id, confidence=[0.99, 0.999], precision=0.02, contributions=True, seed=1)
    service.result(job_id)
    return job_id


@pytest.fixture
def database(new_service):
    """An empty store with no service on it."""
    store = new_service().database
    schema.upgrade(store)
    yield store
    store.close()
