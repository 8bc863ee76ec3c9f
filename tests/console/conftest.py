import contextlib
import socket

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.console import WRITE, running_market
from tests.support.servers import require_program

_SCREENSHOTS_STYLE = "YjaKGiklmzC6wjXA513H"  # the hash of `body {}`, which Playwright puts in
_QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def dead():
    """An address of our own at which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="package")
def market(kafka, redis_server, tmp_path_factory):
    """A test must undo its own actions."""
    with running_market(kafka, redis_server, tmp_path_factory.mktemp("console")) as system:
        yield system


@pytest.fixture
def api(market):
    """Sends the write token."""
    headers = {"authorization": f"Bearer {WRITE}"}
    with httpx.Client(base_url=market.url, headers=headers, timeout=60, trust_env=False) as client:
        yield client


@pytest.fixture(scope="module")  # Playwright's event loop must be gone before any async test
def playwright():
    expect.set_options(timeout=30_000)
    with sync_playwright() as started:
        yield started


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(playwright, downloads):
    options = {"executable_path": require_program("chromium"), "downloads_path": downloads}
    return playwright.chromium.launch(args=_QUIET_BROWSER, **options)


@pytest.fixture
def shot(page, tmp_path):
    """Saves a screenshot in the test's folder, and checks that nothing sticks out sideways."""

    def save(name, page=page):
        expect(page.locator(".loading")).to_have_count(0)
        width = page.viewport_size["width"]
        page.screenshot(path=tmp_path / f"{name}-{width}.png", full_page=True)
        widths = "(({scrollWidth, clientWidth}) => scrollWidth - clientWidth)"
        assert page.locator("html").evaluate(widths) == 0, name

    return save


@pytest.fixture
def people(browser):
    """Opens a page in a browser profile of its own, for each person.

    It fails the test on a script error, a breach of the content policy or an alert box.
    """
    faults = []

    def new_page(**options):
        context = browser.new_context(viewport={"width": 1280, "height": 800}, **options)
        page = stack.enter_context(context).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line))
        return page

    with contextlib.ExitStack() as stack:
        yield new_page
    assert not [each for each in faults if _SCREENSHOTS_STYLE not in str(each)]


@pytest.fixture
def page(people):
    return people()
