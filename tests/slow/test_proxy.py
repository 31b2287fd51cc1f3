"""Behind a real nginx with the manual's configuration, under a prefix."""

import json
import re
import socket
import ssl
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.conftest import PATIENCE_MS, QUIET
from tests.needs import program
from tests.support import loan_book, until
from tests.support.answers import refused

[MANUAL] = re.findall(r"```nginx\n(.*?)```", (Path(__file__).parents[2] / "docs/operations.md").read_text(), re.S)
PREFIX, KEY = "/tailcap", "a-key-behind-a-proxy"
PLAIN = """server {
    listen 443 ssl; ssl_certificate /etc/tailcap/cert.pem; ssl_certificate_key /etc/tailcap/key.pem;
    location /tailcap/ { proxy_pass http://127.0.0.1:8000/; }
}"""


def write_certificate(folder):
    key, name, moment = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string("CN=test"),
        datetime.now(UTC),
    )
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, moment - timedelta(days=1), moment + timedelta(days=1))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / "cert.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )


@contextmanager
def nginx(server, service, folder):
    """A client of an nginx on loopback. Only the addresses and the certificate's folder are changed in `server`."""
    write_certificate(folder)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    upstream = httpx.URL(service.url).netloc.decode()
    for old, new in {"127.0.0.1:8000": upstream, "listen 443": f"listen {address}", "/etc/tailcap": folder}.items():
        assert old in server
        server = server.replace(old, str(new))
    temporary = " ".join(f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    whole = f"daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {temporary} {server} }}"
    (folder / "nginx.conf").write_text(whole)
    command = [program("nginx", "/usr/sbin/nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    trusted = ssl.create_default_context(cafile=folder / "cert.pem")
    with (
        subprocess.Popen(command) as process,
        httpx.Client(base_url=f"https://{address}", verify=trusted, trust_env=False, timeout=90) as client,
    ):
        try:
            until(lambda: process.poll() or client.get(f"{PREFIX}/healthz"), ignoring=httpx.TransportError)
            yield client
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def service(new_service):
    with new_service(api_key=KEY, root_path=f"{PREFIX}/") as started:
        yield started


@pytest.fixture(scope="module", params=[MANUAL, PLAIN], ids=["prefix kept", "prefix taken off"])
def proxy(request, service, tmp_path_factory):
    with nginx(request.param, service, tmp_path_factory.mktemp("nginx")) as client:
        client.headers["Authorization"] = f"Bearer {KEY}"
        yield client


def test_without_a_key_a_plain_proxy_lets_all_in_which_is_said_and_the_manuals_does_not(new_service, tmp_path):
    outsider = {"Host": "risk.example"}
    with new_service(workers=0, root_path=PREFIX) as service:
        assert "WARNING" in service.output() and "proxy" in service.output()
        assert any(line["level"] == "warning" and "proxy" in line["message"] for line in service.log())
        with nginx(MANUAL, service, tmp_path) as proxy:
            refused(proxy.get(f"{PREFIX}/v1/jobs", headers=outsider), 403)
        with nginx(PLAIN, service, tmp_path) as proxy:
            assert proxy.get(f"{PREFIX}/v1/jobs", headers=outsider).status_code == 200
            assert "This service has no key" in proxy.get(f"{PREFIX}/", headers=outsider).text
            service.new_key("first")
            refused(proxy.get(f"{PREFIX}/v1/jobs", headers=outsider), 401)
            assert "This service has no key" not in proxy.get(f"{PREFIX}/", headers=outsider).text


def test_a_key_is_needed_under_the_prefix(proxy):
    for path in ("/v1/jobs", "/metrics", "/%761/jobs", f"{PREFIX}/v1/jobs"):
        assert proxy.get(PREFIX + path, headers={"Authorization": ""}).status_code in (401, 404)
    refused(proxy.get(f"{PREFIX}/v1/jobs", headers={"Authorization": ""}), 401)
    assert (
        refused(proxy.put(f"{PREFIX}/v1/jobs"), 405) and proxy.put(f"{PREFIX}/v1/jobs").headers["allow"] == "GET, POST"
    )


def test_every_link_has_the_prefix(proxy):
    assert proxy.get(f"{PREFIX}/openapi.json").json()["servers"] == [{"url": PREFIX}]
    for page in ("/", "/jobs", "/jobs/any", "/docs"):
        links = re.findall(r"""(?:src=|href=|url: )["']([^"'#]+)""", proxy.get(PREFIX + page).text)
        assert links and {proxy.get(link).status_code for link in links} == {200}, links
    for _ in ("first", "replayed"):
        made = proxy.post(f"{PREFIX}/v1/models", json={"model": {}}, headers={"Idempotency-Key": "1"})
        assert proxy.get(made.headers["location"]).json() == made.json()
    assert proxy.get(f"{PREFIX}/v1/models/", follow_redirects=True).json()["items"] == [made.json()]


def test_the_manuals_proxy_passes_large_uploads_and_events_as_they_come(service, tmp_path):
    with nginx(MANUAL, service, tmp_path) as proxy:
        proxy.headers["Authorization"] = f"Bearer {KEY}"
        book = proxy.post(f"{PREFIX}/v1/portfolios", content=loan_book(30_000)).json()
        request = {"portfolio_id": book["id"], "method": "plain", "scenarios": 10**11}
        path = proxy.post(f"{PREFIX}/v1/jobs", json=request).headers["location"]
        with proxy.stream("GET", f"{path}/events") as stream:
            lines = filter(None, stream.iter_lines())
            assert next(lines) == "event: progress"
            proxy.post(f"{path}/cancel")
            assert json.loads([*lines][-1].removeprefix("data: "))["status"] == "cancelled"


def test_the_dashboard_and_the_api_docs_work_in_a_browser(service, tmp_path):
    job_id = service.submit(service.upload(loan_book(), name="Loans"), scenarios=1000, contributions=True)
    chromium, failed = program("chromium", "chromium-browser", "google-chrome"), []
    expect.set_options(timeout=PATIENCE_MS)
    with nginx(MANUAL, service, tmp_path) as proxy, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page(ignore_https_errors=True)
        page.on("response", lambda answer: answer.status not in (200, 202, 304, 401) and failed.append(answer.url))
        page.goto(str(proxy.base_url.join(f"{PREFIX}/jobs")))
        page.fill("#key", KEY)
        page.get_by_role("button", name="Use this key").click()
        page.click(f"a[href$='{job_id}']")
        expect(page.locator("#result")).to_be_visible()
        page.click("#again")
        expect(page.locator("#after-upload")).to_be_enabled()
        page.locator("#job-form button.primary").click()
        expect(page.locator("#result")).to_be_visible()
        assert f"{PREFIX}/jobs/job_" in page.url and job_id not in page.url
        page.get_by_role("link", name="API", exact=True).click()
        expect(page.get_by_text("/v1/portfolios").first).to_be_visible()
    assert failed == []
