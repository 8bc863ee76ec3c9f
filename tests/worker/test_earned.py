"""Under the preset, with refunds, imports and a short history, real workers agree with `replay`."""

import random

import pytest

from tests.support.markets import action, deal, rating

pytestmark = pytest.mark.servers
SETTINGS = {"preset": "earned", "history": "8d", "rating_deadline": "2d", "allow_imported": "true"}


def market(rng):
    events = []
    for at in range(900):
        buyer, seller, day = f"buyer {rng.randrange(40)}", f"shop {rng.randrange(12)}", at / 30
        value, trust = rng.choice([1, 3, 4, 5, 5, 5]), rng.choice([None, None, 0.5])
        events += deal(at, buyer, seller, value, day, trust=trust)
        if at % 20 == 0:
            events.append(action("cancel", day + 1, transaction=at, buyer=buyer, seller=seller))
            events.append(rating(f"i{at}", "a guest", seller, 2, day, imported=True))
    return sorted(events, key=lambda event: event["time"])


def test_two_workers_and_a_crash_change_no_byte(system):
    system.settings |= SETTINGS
    events = market(random.Random(1))
    first, _ = system.start_workers(2)
    system.run("publish", system.save(events[:1000], "early.jsonl"))
    first.kill()
    system.run("publish", system.save(events[1000:], "later.jsonl"), "--watermarks")
    assert system.wait()["unmatched"] == 0
    assert system.export() == system.replay(system.save(events))
    assert 1 <= system.public("shop 1")["stars"] <= 5

    warning = system.run("retract", 1, 899).stderr
    assert "hold no rating 1, so far; a rating older than history (8d) has left" in warning
    assert system.wait()["unmatched"] == 1
    assert "1 action names no known rating" in system.run("status").stdout
