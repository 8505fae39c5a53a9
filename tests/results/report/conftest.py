"""Pages in headless Chromium. Every test also fails on a console message or a network request."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from results.report.made_up import write_map

from rtjax.results.comparison import Comparison
from rtjax.results.report.page import render_report

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    chromium = os.environ.get("RTJAX_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        reason = "no chromium on PATH; install it or set RTJAX_CHROMIUM"
        (pytest.fail if os.environ.get("RTJAX_REQUIRE_ALL") else pytest.skip)(reason)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


SCREENS = {"desk": {}, "dark phone": {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}}


@pytest.fixture
def screen():
    return "desk"


@pytest.fixture
def show(browser, tmp_path, screen):
    # West of Greenwich, where dates read in local time would slip back a day.
    context = browser.new_context(offline=True, timezone_id="America/Los_Angeles", **SCREENS[screen])
    page, file = context.new_page(), tmp_path / "report.html"
    messages, requests = [], set()
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))
    page.on("request", lambda request: requests.add(request.url.split("#")[0]))

    def show(result, mapped=None, fragment=""):
        geojson = mapped and write_map(tmp_path / "map.geojson", mapped)
        if isinstance(result, Comparison):
            result.save(tmp_path)
            (tmp_path / "compare.html").replace(file)
        else:
            file.write_text(render_report(result, geojson), encoding="utf-8")
        page.goto("about:blank")
        page.goto(file.as_uri() + fragment)
        expect(page.locator("#loading")).to_have_count(0)
        return page

    yield show
    overflow = page.evaluate("document.documentElement.scrollWidth - innerWidth")
    context.close()
    assert (messages, overflow > 0) == ([], False)
    assert {x for x in requests if not x.startswith(("data:", "blob:"))} == {file.as_uri()}
