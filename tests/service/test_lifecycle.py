import signal
import socket
from urllib.parse import urlsplit

import pytest

from tailcap_app.settings import Settings
from tests.support import loan_book, until
from tests.support.service import is_alive


def test_kill_9_of_the_supervisor_leaves_nothing(new_service):
    service = new_service()
    (service.folder / "queue.py").write_text("raise SystemExit('a file in the working folder shadowed a module')")
    with service:
        service.submit(service.upload(loan_book()), method="plain", scenarios=10**11)
        until(service.horses)
        family = service.family()
        service.process.kill()
        until(lambda: not any(map(is_alive, family)), seconds=5)
    assert not Settings(data=service.given["data"]).queue_socket.parent.exists()
    socket.create_server(("127.0.0.1", urlsplit(service.url).port)).close()


def test_only_a_job_with_time_to_spare_starts_while_the_kernels_compile_and_ctrl_c_does_not_wait(new_service, tmp_path):
    # `workers=0` only tells the helper not to wait for the worker that the arguments start.
    with new_service(["--workers", "1"], workers=0, cache_dir=tmp_path, drain_seconds=0.1) as service:
        until(lambda: "Compiling the kernels" in service.output())
        until(lambda: "compiling" in service.client.get("/readyz").json()["detail"])
        book = service.upload(loan_book())
        hurried, patient = service.submit(book, max_seconds=5), service.submit(book)
        until(lambda: service.job(patient)["status"] == "running")
        assert (service.job(hurried)["status"], service.job(hurried)["attempts"]) == ("queued", 0)

        family = service.family()
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(10) == 0
        assert not any(map(is_alive, family))


def fails_plainly(ran, words):
    assert ran.returncode == 1
    assert words in ran.stderr
    assert "Traceback" not in ran.stderr


def test_a_port_in_use_is_named(service):
    port = urlsplit(service.url).port
    fails_plainly(service.command("serve", "--port", str(port)), f"port {port}")


@pytest.mark.sqlite
def test_a_second_service_on_the_same_folder_is_refused(service):
    fails_plainly(service.command("serve"), "Another `tailcap serve`")
    service.wait_until_ready()


@pytest.mark.parametrize(
    ("words", "settings", "message"),
    [
        (["worker"], {"redis_url": ""}, "TAILCAP_REDIS_URL"),
        (["serve"], {"max_positions": "many"}, "TAILCAP_MAX_POSITIONS"),
        (["migrate"], {"database_url": "mysql://user:secret-word@/name"}, "PostgreSQL"),
        (["keys", "revoke", "nobody"], {}, "no key of that name"),
    ],
)
def test_a_mistake_in_the_setup_gets_one_plain_line(new_service, words, settings, message):
    ran = new_service().command(*words, **settings)
    fails_plainly(ran, message)
    assert "secret-word" not in ran.stderr
