"""Settings, and what a container or a wrong folder does to them."""

import os

import pytest
from typer.testing import CliRunner

from tailcap.engine.threads import available_cores
from tailcap.errors import InputError
from tailcap_app.cli import main
from tailcap_app.jobs.callbacks import allowed_url
from tailcap_app.settings import Settings

SECRET = "whsec_" + "A" * 32


@pytest.fixture
def tailcap(tmp_path, monkeypatch):
    """Runs a command in an empty folder, with keywords as its only settings."""
    monkeypatch.chdir(tmp_path)

    def run(*words, **settings):
        unset = {name: None for name in os.environ if name.startswith("TAILCAP_")}
        return CliRunner().invoke(main, words, env=unset | {f"TAILCAP_{k.upper()}": v for k, v in settings.items()})

    return run


def test_the_port_that_kubernetes_sets_is_passed_over(tailcap, monkeypatch):
    assert tailcap("migrate", port="tcp://127.0.0.1:80", port_80_tcp="tcp://127.0.0.1:80").exit_code == 0
    monkeypatch.setenv("TAILCAP_PORT", "tcp://127.0.0.1:80")
    assert Settings().port == 8000


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"port": "eighty"}, "TAILCAP_PORT: "),
        ({"root_path": "https://risk.example/tailcap"}, "TAILCAP_ROOT_PATH: must be a path"),
        ({"root_path": "/risk/../x"}, "TAILCAP_ROOT_PATH: must be a path"),
        ({"root_path": "/jobs"}, "service's own paths"),
        ({"oidc_issuer": "https://login.example"}, "TAILCAP_OIDC_ISSUER needs TAILCAP_OIDC_AUDIENCE"),
        ({"oidc_audience": "tailcap"}, "TAILCAP_OIDC_AUDIENCE needs TAILCAP_OIDC_ISSUER"),
        ({"oidc_issuer": "http://login.example", "oidc_audience": "tailcap"}, "must be an https URL"),
        ({"webhook_hosts": "hooks.example"}, "TAILCAP_WEBHOOK_HOSTS needs TAILCAP_WEBHOOK_SECRET"),
        ({"webhook_hosts": "https://hooks.example", "webhook_secret": SECRET}, "is not a host"),
        ({"webhook_secret": "hunter22"}, "TAILCAP_WEBHOOK_SECRET: must be whsec_"),
    ],
)
def test_a_bad_setting_is_named(tailcap, settings, words):
    ran = tailcap("migrate", **settings)
    assert ran.exit_code == 1 and words in ran.stderr and "hunter22" not in ran.stderr


def test_keys_in_a_folder_without_a_store_say_that_the_service_stays_open(tailcap, tmp_path):
    listed, revoked = tailcap("keys", "list"), tailcap("keys", "revoke", "nightly")
    assert revoked.exit_code == 1 and "NO STORE" in revoked.stderr and not any(tmp_path.iterdir())
    made, again = tailcap("keys", "create", "nightly"), tailcap("keys", "create", "weekly")
    assert made.stdout.startswith("tc_") and len(made.stdout.split()) == 1
    for ran, words in (
        (listed, "NO STORE"),
        (made, "NEW, EMPTY"),
        (again, "No `tailcap serve`"),
    ):
        assert all(part in ran.stderr for part in ("WARNING", words, "STAYS OPEN", str(tmp_path)))


@pytest.mark.sqlite
def test_keys_on_the_store_of_a_running_service_give_no_warning(tailcap, service):
    ran = tailcap("keys", "list", data=str(service.given["data"]))
    assert "has no keys" in ran.stderr and "WARNING" not in ran.stderr


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://HOOKS.example/done?a=1", True),
        ("http://hooks.example:8080", True),
        ("https://tls.example/", True),
        ("http://[::1]:9/", True),
        ("http://tls.example/", False),
        ("https://hooks.example.other.example/", False),
        ("https://sub.hooks.example/", False),
        ("https://user:word@hooks.example/", False),
        ("https://hooks.example:99999/", False),
        ("https://hooks.example/\n", False),
        ("https://hooks.example/\ud800", False),
        ("ftp://hooks.example/", False),
        ("hooks.example", False),
        ("", False),
    ],
)
def test_a_callback_url_must_have_a_listed_host(url, allowed):
    """Nothing is called here: the URL is only parsed."""
    hosts = Settings(webhook_hosts="Hooks.example, tls.example:443 [::1]", webhook_secret=SECRET).webhook_hosts
    if allowed:
        assert allowed_url(url, hosts) == url
    else:
        with pytest.raises(InputError):
            allowed_url(url, hosts)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/", {"cpu.max": "9900000 100000\n"}, 64),
        ("0::/pod/box", {"pod/cpu.max": "400000 100000\n", "pod/box/cpu.max": "800000 100000\n"}, 4),
        ("5:cpuset:/\n4:cpu,cpuacct:/docker/abc\n0::/", version_1("cpu,cpuacct", 300000), 3),
        ("4:cpuacct,cpu:/pod", version_1("cpu", -1) | version_1("cpu/pod", 150000), 2),
        ("4:cpu:/", version_1("cpu", -1), 64),
        (None, {}, 64),
    ],
)
def test_the_default_threads_keep_to_the_cgroups_quota(tmp_path, monkeypatch, membership, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    laid_out = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (laid_out | ({"proc/self/cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path) == cores
