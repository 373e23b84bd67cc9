"""Headless Chromium, with its back/forward cache on as an operator's browser has it."""

import pytest

from tests.services import PATIENCE_SECONDS, program

QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program("chromium"),
            args=QUIET,
            ignore_default_args=["--disable-back-forward-cache"],
        )


@pytest.fixture
def page(browser):
    """Of a laptop's size. No script may fail, and nothing be asked of another host."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda x: "http://127.0.0.1:" in x.url or faults.append(x.url))
    yield page
    page.close()
    assert faults == []
