"""A kept track must give the bytes that folding afresh gives."""

import random
from unittest import mock

import pytest

from repstream.config import make_settings
from repstream.engine.scoring import big_sellers
from repstream.scores.registry import methods
from tests.support.markets import deal, rating, replayed
from tests.support.markets_live import Running
from tests.support.model_checks import close_to
from tests.support.model_scores import Vote, sporas


def long_history(count, buyers):
    rng, events = random.Random(1), []
    for n in range(count):
        buyer, value = rng.randrange(buyers if n < count // 2 else 10**9), rng.choice([1, 3, 5, 5])
        events += deal(n, buyer, "S", value, n / 7)
        events[-2]["price"] = rng.choice([None, 0.1, 19.99])
        if n % 50 == 0:
            events.append(rating(f"again {n}", buyer, "S", 2, n / 7 + 3, transaction=n))
    return sorted(events, key=lambda event: event["time"])


def test_every_score_is_the_same_live_and_closed_with_a_track_and_without():
    events = long_history(3000, 1500)
    # With so short a memory, Sporas starts well after the first rater.
    settings = {"theta": 1.01, "window": "40d", "scores": ",".join(["earned", *methods()])}
    wanted = list(replayed(make_settings(**settings, secret="test"), events)[0].scores())
    with mock.patch.multiple(big_sellers, BIG_SELLER_ROWS=50, SNAPSHOT_INTERVAL=16):
        market = Running(**settings)
        for start in range(0, len(events), 700):
            market.send(*events[start : start + 700]).records()
        market.reach(int(events[-1]["time"] - events[0]["time"]) // 86_400 + 1)
        assert list(market.records().values()) == wanted


@pytest.mark.parametrize("values", [[5], [1, 5, 5, 5, 5, 5, 5, 5]])
def test_sporas_from_its_tail_is_sporas_from_the_start(values):
    rows = [(n, n, values[n % len(values)]) for n in range(9000)] + [(9000, 0, 5)]
    events = [each for n, buyer, value in rows for each in deal(n, buyer, "S", value, n / 1000)]
    replay = replayed(make_settings(), events)[0]
    wanted = sporas([Vote(0, value, buyer, False, 0) for _, buyer, value in rows], replay.settings)
    hidden = next(replay.scores())["hidden"]
    assert hidden | close_to({"sporas": wanted[0], "deviation": wanted[1]}) == hidden
    assert hidden["sporas"] == pytest.approx(wanted[0], rel=0, abs=1e-9)
