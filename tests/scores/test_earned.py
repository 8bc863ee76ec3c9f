import random
from collections import Counter

import numpy as np
import pytest

from repstream.config import make_settings
from repstream.engine.layout import SAVINGS_UNIT
from repstream.insight.explanation import explain
from repstream.replay import Replay
from tests.support.markets import FILE, NOW_US, START, action, deal, rating, records_of, replayed

EARNED = make_settings(preset="earned")


def record(events, seller="S", settings=EARNED):
    replay, rejections = replayed(settings, events)
    assert not rejections
    return next(each for each in replay.scores() if each["seller"] == seller)


def factors(events, rating_id, seller="S"):
    rows = explain(replayed(EARNED, events)[0].ledger(seller), count=1000)["ratings"]
    return next(row["earned"] for row in rows if row["id"] == rating_id)


def savings(events, user):
    shard = replayed(EARNED, events)[0].shard
    row = shard.facts.find_users(shard.secret.keys_of([user]))[0]
    return shard.facts.savings.data[row] / SAVINGS_UNIT


def shopping(user, trades):
    """Each earns 0.9: a credit, less its distance from a new seller's score."""
    return [each for n in range(trades) for each in deal(f"{user}{n}", user, f"{user}'s {n}", 5)]


def test_savings_are_earned_staked_and_spent():
    events = shopping("ann", 3) + deal("r", "ann", "S", 1, 1)
    assert factors(events, "r")["stake"] == pytest.approx(3.7)
    assert savings(events, "ann") == pytest.approx(2.7 + 1 - 3.7 * 0.9)
    assert record(events)["hidden"]["earned"] == pytest.approx(0.45 / (3.7 / 4 + 0.5))
    assert factors(shopping("ann", 20) + deal("r", "ann", "S", 1, 1), "r")["stake"] == 8


def test_a_ticks_ratings_share_the_savings():
    events = shopping("ann", 3) + deal("r", "ann", "S", 1, 1) + deal("q", "ann", "T", 1, 1)
    assert factors(events, "r")["stake"] == pytest.approx(2.35)


def test_one_trade_earns_once():
    edits = [rating(f"e{n}", "ann", "S", 5 - n % 2, n, transaction="r") for n in range(1, 30)]
    assert savings(deal("r", "ann", "S", 5) + edits, "ann") <= 0.9


def test_linked_accounts_gain_nothing_by_being_several():
    events = shopping("a", 9) + shopping("b", 9) + deal("r", "a", "S", 1, 1)
    both = [*events, *deal("q", "b", "S", 1, 1), action("link", 2, user="a", principal="b")]
    assert record(both)["hidden"]["earned"] >= record(events)["hidden"]["earned"]
    assert record(both)["hidden"]["earned"] == record(deal("r", "a", "S", 1))["hidden"]["earned"]


def test_moderation_leaves_savings_and_erasure_ends_them():
    events = shopping("ann", 3)
    assert savings([*events, action("ban", 1, user="ann")], "ann") == pytest.approx(2.7)
    assert savings([*events, action("erase", 1, user="ann")], "ann") == 0


def test_trust_multiplies_the_offer_and_only_earned_reads_it():
    def hidden(trust, settings=EARNED):
        return record(deal("r", "ann", "S", 1, trust=trust), settings=settings)["hidden"]

    assert hidden(0.5)["earned"] == pytest.approx(0.45 / 0.625)
    assert (hidden(0)["earned"], hidden(0)["stars"]) == (0.9, None)
    assert (
        hidden(0)["guarded"] == hidden("high", make_settings())["guarded"] == hidden(1)["guarded"]
    )
    for bad in ("high", 1.5, -0.1, True):
        (rejection,) = replayed(EARNED, deal("r", "ann", "S", 1, trust=bad))[1]
        assert rejection.message.startswith("`trust` must")


def test_twenty_ratings_of_four_show_four_stars():
    found = record([each for n in range(20) for each in deal(n, n, "S", 4, n)])
    assert found["hidden"]["stars"] == 4
    assert 0 < abs(found["public"]["stars"] - 4) <= 0.2


def test_the_public_score_starts_at_the_evidence():
    assert record([each for n in range(30) for each in deal(n, n, "S", 1)])["public"]["score"] < 0.1


@pytest.mark.parametrize("seed", range(12))
def test_no_rater_pushes_more_than_their_number_of_ratings(seed):
    """Raters save up, then turn, flood, revise and spread out, under ticks of several lengths."""
    rng, tick_days = random.Random(seed), [1, 0.25, 7][seed % 3]
    settings, events = make_settings(preset="earned", tick=f"{tick_days}d"), []
    for n in range(400):
        rater, seller, day = f"u{rng.randrange(4)}", f"s{rng.randrange(25)}", n // 5 * tick_days
        events += deal(n, rater, seller, rng.choice([1, 1, 3] if n % 100 > 70 else [5]), day)
        if rng.random() < 0.1:
            events.append(rating(f"e{n}", rater, seller, 1, day + tick_days, transaction=n))
    replay, scores, pushes = Replay(settings, now_us=NOW_US), {}, Counter()
    first, tick_s = START * 10**6 // settings.tick_us, settings.tick_us // 10**6
    for tick in range(81):
        now = [each for each in events if (each["time"] - START) // tick_s == tick]
        replay.feed(records_of(FILE, now))
        replay.close_through(first + tick)
        given = {str(each["id"]) for each in now}
        for seller in {each["ratee"] for each in now if each["type"] == "rating"}:
            for row in explain(replay.ledger(seller), count=1000)["ratings"]:
                if row["id"] in given and (it := row["earned"]):
                    gap = abs(it["satisfied"] - scores.get(seller, 0.9))
                    pushes[row["rater"]] += it["repeat"] * it["stake"] * gap
        scores = {each["seller"]: each["hidden"]["earned"] for each in replay.scores()}
    ratings = Counter(each["rater"] for each in events if each["type"] == "rating")
    shares = np.array([pushes[rater] / count for rater, count in ratings.items()])
    assert 0.05 < shares.max() <= 1
