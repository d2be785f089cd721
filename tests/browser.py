"""A real Chromium for tests: `from tests.browser import browser, page` gives the two fixtures."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

LOOPBACK = ("127.0.0.1", "localhost", "::1")
_NO_OTHER_HOSTS = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE " + ", EXCLUDE ".join(LOOPBACK)

# Every Bokeh image on the page, as a number that changes whenever its values do.
_IMAGES = """() => (window.Bokeh?.documents ?? []).flatMap(doc => [...doc.all_models]
    .filter(model => model.type == "ColumnDataSource" && model.data.image?.length)
    .map(model => model.data.image[0].reduce((sum, v, i) => sum + (v || 0) * (1 + i % 97), 0)))"""


@contextmanager
def chromium():
    """$MFEMT_CHROMIUM, one on the PATH, or Playwright's own. `LookupError` if there is none."""
    try:
        from playwright.sync_api import sync_playwright
    except ImportError as error:
        raise LookupError("needs Playwright: pip install playwright") from error
    with sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", "google-chrome")
        found = next(filter(None, map(shutil.which, names)), playwright.chromium.executable_path)
        path = os.environ.get("MFEMT_CHROMIUM") or found
        if not Path(path).exists():
            raise LookupError(
                "needs Chromium: run 'playwright install chromium' or set MFEMT_CHROMIUM"
            )
        launched = playwright.chromium.launch(
            executable_path=path, args=[_NO_OTHER_HOSTS, "--disable-gpu"]
        )
        try:
            yield launched
        finally:
            launched.close()


@contextmanager
def watched_page(browser, **options):
    """A page in a profile of its own. It fails on a console error or a request beyond loopback."""
    problems = []

    def outside(url):
        parts = urlsplit(url)
        return parts.scheme in ("http", "https", "ws", "wss") and parts.hostname not in LOOPBACK

    def block(route):
        problems.append(f"request beyond loopback: {route.request.url}")
        route.abort()

    def logged(message):
        if message.type == "error":
            problems.append(f"console: {message.text} ({message.location.get('url')})")

    with browser.new_context(**{"viewport": {"width": 1366, "height": 900}, **options}) as context:
        context.set_default_timeout(60_000)
        context.route(outside, block)
        page = context.new_page()
        page.on("console", logged)
        page.on("websocket", lambda ws: outside(ws.url) and problems.append(f"socket: {ws.url}"))
        page.on("pageerror", lambda error: problems.append(f"exception: {error}"))
        page.problems = problems
        yield page
    assert not problems, "\n".join(problems)


def images(page):
    """A fingerprint of each image on the page, once there is one."""
    page.wait_for_function(f"({_IMAGES})().length > 0")
    return page.evaluate(_IMAGES)


def wait_for_new_image(page, before):
    """Wait until the page holds an image that was not among the `images` taken before."""
    page.wait_for_function(f"old => ({_IMAGES})().some(each => !old.includes(each))", arg=before)


@pytest.fixture(scope="module")
def browser():
    try:
        with chromium() as launched:
            yield launched
    except LookupError as error:
        (pytest.fail if os.environ.get("MFEMT_REQUIRE_BROWSER") == "1" else pytest.skip)(str(error))


@pytest.fixture
def page(browser):
    with watched_page(browser) as opened:
        yield opened
