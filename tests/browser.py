"""Open a page in real Chromium, and fail on any error or request."""

import shutil
from contextlib import contextmanager

import pytest

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


@contextmanager
def opened(browser, path, **context):
    faults = []
    with browser.new_page(viewport={"width": 1366, "height": 768}, offline=True, **context) as page:
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
        page.goto(path.as_uri())
        assert not faults
        drawn(page)
        yield page
    assert not faults


def drawn(page):
    page.wait_for_selector("body[data-ready]")


def traces(page, chart):
    """By name, as plotly holds them."""
    return {trace.get("name"): trace for trace in page.evaluate("id => document.getElementById(id).data", chart)}


def blank_charts(page):
    """The ids of the charts in which nothing was painted."""
    return page.evaluate(
        """() => [...document.querySelectorAll(".chart")]
            .filter(chart => !chart.querySelector(":is(.plot, .overplot) :is([d*=L], [d*=H], [d*=A], image)"))
            .map(chart => chart.id)"""
    )
