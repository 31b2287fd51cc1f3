"""The commands of docker-compose.yml, run without Docker on a PostgreSQL and a Redis of the test's own."""

from pathlib import Path

import httpx
import yaml

from tailcap_app.settings import Settings
from tests.support import Service, loan_book, until
from tests.support.backends import Backends
from tests.support.service import COMPILING_SECONDS

SERVICES = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]


def test_every_variable_is_a_setting():
    names = {name for service in SERVICES.values() for name in service.get("environment", ())}
    settings = {f"TAILCAP_{name.upper()}" for name in Settings.model_fields}
    assert {name for name in names if name.startswith("TAILCAP_")} - settings == set()


def test_the_commands_make_a_working_service(tmp_path):
    # The last --host wins: a test has no business listening beyond loopback.
    serve, *flags = [*SERVICES["api"]["command"], "--host", "127.0.0.1"]
    assert serve == "serve"
    with Backends() as backends:
        urls = backends.settings()
        api = Service(tmp_path / "api", flags, workers=0, api_key="a-long-key-for-this-test-only", **urls)
        assert api.command(*SERVICES["migrate"]["command"]).returncode == 0
        with api:
            count = SERVICES["worker"]["deploy"]["replicas"]
            hosts = [Service(tmp_path / f"worker-{number}", **urls) for number in range(count)]
            workers = [host.launch(*SERVICES["worker"]["command"]) for host in hosts]
            try:
                until(lambda: api.client.get("/readyz").json().get("workers") == count, COMPILING_SECONDS, pause=0.2)
                assert api.result(api.submit(api.upload(loan_book())))["run"]["converged"]
                assert httpx.get(f"{api.url}/v1/jobs", trust_env=False).status_code == 401
            finally:
                for worker in workers:
                    worker.terminate()
                assert [worker.wait(60) for worker in workers] == [0] * count
