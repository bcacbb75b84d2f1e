"""Headless Chromium. Run as a script, it takes the picture of the page for the docs."""

import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.support.service import on_a_port

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 120_000


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)


def settled(page):
    expect(page.locator("#fault-tab")).to_have_attribute("aria-busy", "false", timeout=PATIENCE_MS)


if __name__ == "__main__":
    with on_a_port() as address, chromium() as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(address)
        settled(page)
        page.locator("main").screenshot(path=Path(__file__).parents[2] / "docs/img/page.png")
