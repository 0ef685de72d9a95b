"""Headless Chromium that can reach nothing but this machine's loopback address."""

import os
import shutil
from contextlib import contextmanager

import pytest

OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-background-networking"]


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


def open_report(browser, path, width=1200):
    """The page, and a list that gathers its console errors and its requests for anything else."""
    page, faults = browser.new_page(viewport={"width": width, "height": 900}), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
    page.goto(path.as_uri(), timeout=120_000)
    drawn = "chart => chart.querySelector('.main-svg :is(.trace, .hm, .contour)')"
    page.wait_for_function(f"[...document.querySelectorAll('.chart')].every({drawn})")
    return page, faults
