"""A failover behind one address, with a real worker and a client that stays open."""

import contextlib
import signal
import time

import psutil
import pytest

from repstream.client import Client
from repstream.errors import RepstreamError
from tests.support.events import rated
from tests.support.redis_setups import BehindOneAddress, tell
from tests.support.servers import wait_for
from tests.support.system import System

pytestmark = pytest.mark.servers
PROMISED_S = 10


def shows(client, ratings):
    """Both in the seller's key, and in the answer to a question."""
    with contextlib.suppress(RepstreamError):
        stored = client.hidden_scores(["shop"])["shop"]
        return stored and stored["ratings"] == ratings and client.explain("shop")
    return False


@pytest.mark.parametrize(
    "old_primary",
    ["demoted", *(pytest.param(each, marks=pytest.mark.slow) for each in ("unaware", "frozen"))],
)
def test_writes_reads_and_questions_follow_a_failover(kafka, tmp_path, prefix, old_primary):
    with (
        BehindOneAddress(tmp_path) as pair,
        System(kafka.address, pair.url, tmp_path, prefix) as system,
        Client(redis=pair.url, prefix=prefix) as client,
    ):
        (worker,) = system.start_workers()
        system.produce(rated("a", "shop", 5))
        wait_for(lambda: shows(client, 1))
        old = psutil.Process(tell(pair.primary, "INFO", "server")["process_id"])
        pair.fail_over(demote=old_primary == "demoted")
        if old_primary == "frozen":
            old.send_signal(signal.SIGSTOP)
        deadline = time.monotonic() + PROMISED_S
        system.produce(rated("b", "shop", 4))
        key = f"{prefix}:hidden:seller:shop"
        wait_for(lambda: b'"ratings":2' in tell(pair.primary, "GET", key), PROMISED_S)
        wait_for(lambda: shows(client, 2), PROMISED_S)
        assert time.monotonic() < deadline
        # Replication would carry a question to a worker that still listens to the old primary.
        questions = f"{prefix}:hidden:questions"
        assert tell(pair.primary, "PUBSUB NUMSUB", questions)[0][1] >= 1
        assert worker.poll() is None
