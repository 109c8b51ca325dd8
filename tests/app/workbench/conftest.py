"""Headless Chromium, against a real server."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.browser import press, settled
from tests.ci import IN_CI


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        found = shutil.which("chromium") or playwright.chromium.executable_path
        if not Path(found).exists():
            stop = pytest.fail if IN_CI else pytest.skip
            stop("no Chromium: run `.venv/bin/playwright install chromium`")
        yield playwright.chromium.launch(executable_path=found)


def opened(browser, server, faults):
    """A server's page, whose script errors and requests to anywhere else go into `faults`."""
    page = browser.new_page(permissions=["clipboard-read", "clipboard-write"])
    home = f"http://127.0.0.1:{server.port}/"
    page.set_default_timeout(60_000)
    page.on("dialog", lambda dialog: dialog.accept())
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: home in r.url or r.url[:5] == "data:" or faults.append(r.url))
    page.goto(home)
    return page


@pytest.fixture
def visit(browser):
    """Opens a page of the test's own."""
    pages, faults = [], []
    yield lambda server: pages.append(opened(browser, server, faults)) or pages[-1]
    for page in pages:
        page.close()
    assert not faults


@pytest.fixture(scope="module")
def shared_page(browser, server):
    faults = []
    return opened(browser, server, faults), faults


@pytest.fixture
def page(shared_page):
    """A module's one page, cleared for each test, as loading Plotly takes longer than most."""
    page, faults = shared_page
    faults.clear()
    settled(page)
    press(page, "Clear")
    yield page
    assert not faults
