"""The tests of the page once more, in Firefox and on a marketplace of their own."""

import pytest

from tests.console.test_page import *  # noqa: F403
from tests.console.test_report import *  # noqa: F403
from tests.console.test_team import *  # noqa: F403
from tests.support.console import running_market
from tests.support.servers import require_program

pytestmark = [pytest.mark.servers, pytest.mark.slow]


@pytest.fixture(scope="module")
def market(kafka, redis_server, tmp_path_factory):
    with running_market(kafka, redis_server, tmp_path_factory.mktemp("firefox")) as system:
        yield system


@pytest.fixture(scope="module")
def browser(playwright, downloads):
    options = {"executable_path": require_program("firefox-esr"), "downloads_path": downloads}
    return playwright.firefox.launch(channel="moz-firefox", **options)
