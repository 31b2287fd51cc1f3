import re
from urllib.parse import urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.quarter import Quarter
from tests.needs import program

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: Playwright's event loop would be in the way of other tests."""
    chromium = program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def refusals():
    """A test adds the statuses that it provokes, since Chromium logs each as a console error."""
    return set()


@pytest.fixture
def page(browser, refusals):
    """A page that fails its test by any console error, and by any request to another host."""
    errors, requests = [], []
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        context.on("request", lambda request: requests.append(request.url))
        yield page

    def provoked(error):
        status = re.match(r"Failed to load resource: .* status of (\d+)", error)
        return status and int(status[1]) in refusals

    assert [error for error in errors if not provoked(error)] == []
    assert len({urlsplit(url.removeprefix("blob:")).netloc for url in requests}) == 1, requests


@pytest.fixture
def axe(page):
    """`axe()` fails the test if axe-core finds a serious or critical fault in the page as it now stands."""

    def check():
        # It goes in through the debugging protocol, so the page's Content-Security-Policy stays in force.
        found = Axe().run(page, options={"resultTypes": ["violations"], "preload": False}).response["violations"]
        faults = [
            f"{rule['id']} at {node['target']}: {node['failureSummary']}"
            for rule in found
            for node in rule["nodes"]
            if node["impact"] in ("serious", "critical")
        ]
        assert not faults, "\n".join([page.url, *faults])

    return check


@pytest.fixture(scope="session")
def quarter(service):
    return Quarter(service)
