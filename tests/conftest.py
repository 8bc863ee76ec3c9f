import os
import shutil
import uuid

import pytest

from repstream.local.kafka import KafkaServer
from repstream.local.redis import RedisServer


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_the_shell():
    for name in [name for name in os.environ if name.startswith("REPSTREAM_")]:
        del os.environ[name]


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
