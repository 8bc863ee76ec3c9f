import os
import random
import shutil
import signal
import time
import uuid

import pytest

from repstream.local.kafka import KafkaServer
from repstream.local.redis import RedisServer

_OUT_OF_TIME = "left for another run of the rotation"


def pytest_addoption(parser):
    parser.addoption("--rotate", metavar="SEED", help="take the files in an order of this seed")
    parser.addoption("--start-by", type=float, metavar="UNIX_TIME", help="start no test after this")


def pytest_configure(config):
    config.option.reportchars += "s"  # each skip is listed, with its reason


def pytest_collection_modifyitems(config, items):
    if seed := config.option.rotate:  # by the file that runs a test, which may have imported it
        items.sort(key=lambda item: random.Random(seed + item.nodeid.partition("::")[0]).random())


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.config.option.start_by and time.time() > item.config.option.start_by:
        pytest.skip(_OUT_OF_TIME)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has every program and data set, so a skip there would hide a check."""
    report = yield
    if (
        report.skipped
        and os.environ.get("CI") == "true"
        and _OUT_OF_TIME not in str(report.longrepr)
    ):
        report.outcome, report.longrepr = "failed", f"CI may not skip: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_the_shell():
    for name in [name for name in os.environ if name.startswith("REPSTREAM_")]:
        del os.environ[name]


@pytest.fixture(scope="session", autouse=True)
def _no_ignored_signals_from_the_shell():
    """As under nohup. A child inherits that a signal is ignored, but not a handler."""
    for number in (signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture(autouse=True)
def _no_settings_from_other_tests(monkeypatch):
    for name in [name for name in os.environ if name.startswith("REPSTREAM_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """One broker for the whole run. Keep to your own `prefix`, and do not stop it."""
    server = KafkaServer(tmp_path_factory.mktemp("kafka")).start()
    yield server
    server.kill()
    shutil.rmtree(server.folder / "data")


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    """One Redis for the whole run. Keep to your own `prefix`, and do not stop it."""
    server = RedisServer(tmp_path_factory.mktemp("redis")).start()
    yield server
    server.kill()


@pytest.fixture
def prefix():
    """A value for the setting `prefix` that no other test has."""
    return f"test-{uuid.uuid4().hex[:10]}"


@pytest.fixture
def system(kafka, redis_server, tmp_path, prefix):
    """Workers and commands under a prefix of their own. Change `settings` before starting any."""
    from tests.support.system import System

    with System(kafka.address, redis_server.url, tmp_path, prefix) as made:
        yield made
