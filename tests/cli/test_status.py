"""`status --wait` beside a producer that never rests."""

import itertools
import threading

import pytest

from tests.support.events import MARCH_1, rated

pytestmark = [pytest.mark.servers, pytest.mark.slow]


def test_it_waits_only_for_what_was_published_before_it(system):
    system.start_workers()
    done = threading.Event()

    def trade():
        for n in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            system.produce(rated(f"b{n}", f"s{n % 9}", 5, MARCH_1 + n))

    producer = threading.Thread(target=trade)
    producer.start()
    try:
        system.produce(rated("a", "first", 4))
        system.run("status", "--wait", timeout=120)
        assert system.hidden("first")["ratings"] == 1
        assert producer.is_alive()
    finally:
        done.set()
        producer.join()
