import random

import pytest

from repstream.config import make_settings
from repstream.engine import checkpoint
from repstream.engine.structures.texts import decompress
from repstream.insight.explanation import explain
from repstream.insight.timeline import timeline
from repstream.replay import Replay
from tests.support.markets import (
    FILE,
    NOW_US,
    action,
    deal,
    rating,
    records_of,
    replayed,
    topic_of,
    trade,
)
from tests.support.markets_live import Running
from tests.support.model_checks import close_to

SHORT = {"history": "32d", "window": "30d", "rating_deadline": "5d", "preset": "earned"}


def days(first, last):
    """Three one-time buyers a day."""
    numbers = range(3 * first, 3 * last)
    return [e for n in numbers for e in deal(n, f"buyer {n}.", "S", 1 + n * n % 5, n / 3)]


def stored(market):
    chunks = [list(checkpoint.save(shard))[1:] for shard in market.shards]
    return b"".join(decompress(chunk).tobytes() for each in chunks for chunk in each)


def test_the_scores_of_all_time_stay_as_sums():
    settings = SHORT | {"scores": "ata,normalised,weighted,amazon_percent,net"}
    events = [each | {"price": each["id"] % 7 / 10} for each in days(0, 200)]
    bounded, whole = (
        replayed(make_settings(**settings | more), events)[0] for more in ({}, {"history": "off"})
    )
    assert bounded.shard.facts.ratings.size <= 3 * 34
    (found,), (wanted,) = bounded.scores(), whole.scores()
    del (
        found["hidden"]["amazon_percent"],
        wanted["hidden"]["amazon_percent"],
    )  # it looks back a year
    assert found == wanted
    explained = explain(bounded.ledger("S"), count=10, without=["buyer 599."])
    for part, name in ((explained, "guarded"), (explained["earned"], "earned")):
        page = [row if name == "guarded" else row["earned"] for row in explained["ratings"]]
        adds = sum(each["adds"] for each in [*page, part["rest"], part["prior"]])
        assert adds == pytest.approx(found["hidden"][name])
    assert explained["without"]["hidden"]["ratings"] == 599
    points = [timeline(each.ledger("S"))["history"][-2] for each in (bounded, whole)]
    assert points[0].pop("time") == points[1].pop("time")
    assert points[0] == close_to(points[1])


def test_the_checkpoint_stops_growing():
    market, sizes = Running(**SHORT, shards=2), []
    for start in range(0, 240, 80):
        sizes.append(len(stored(market.send(*days(start, start + 80)).reach(start + 80).restart())))
    assert max(sizes) < 1.1 * min(sizes)
    assert market.hidden("S", "ratings", "trades") == [720, 720]


def test_a_repeat_of_an_old_event_is_refused_and_not_quoted():
    market = Running(**SHORT).send(*days(0, 80)).reach(80)
    before = market.records()
    assert market.send(*days(0, 80)).records() == before
    assert set(market.reasons()) == {"too_old"}
    assert {each.event for each in market.rejections} == {b""}


def test_neither_an_erased_user_nor_a_forgotten_one_is_named():
    market = Running(**SHORT).send(*deal("x", "ann", "the old shop", 5), *days(0, 80)).reach(80)
    assert b"buyer 1." not in stored(market)
    erasures = [action("erase", 80, user=user) for user in ("the old shop", "buyer 230.")]
    assert all(each["user"].encode() in stored(market) for each in erasures)
    market.send(*erasures).reach(81).send(*deal("y", "bob", "T", 5, 81)).reach(82)
    assert not any(each["user"].encode() in stored(market) for each in erasures)
    market.send(*deal("z", "bob", "the old shop", 1, 82))
    assert market.hidden("the old shop", "ratings", "trades") == [1, 1]


def test_moderation_of_a_rating_that_has_left_is_unmatched_but_one_that_came_in_time_is_not():
    events = [*days(0, 80), action("retraction", 45, rating=100)]
    in_time = replayed(make_settings(**SHORT), events)[0]
    assert (in_time.unmatched, next(in_time.scores())["hidden"]["ratings"]) == (0, 239)
    late = replayed(make_settings(**SHORT), [*events, action("retraction", 79, rating=1)])[0]
    assert (late.unmatched, next(late.scores())["hidden"]["ratings"]) == (1, 239)


@pytest.mark.parametrize("shards", [1, 3])
def test_an_action_that_has_lapsed_is_refused_once_but_an_old_ban_holds(shards):
    market = Running(**SHORT, shards=shards).send(*days(0, 80)).reach(80)
    market.send(
        action("retraction", 1, rating=239),
        action("retraction", 2, rating=238, ratee="S"),
        action("cancel", 3, transaction=237, buyer="buyer 237.", seller="S"),
        action("ban", 4, user="buyer 236."),
    )
    assert market.reasons() == ["too_old"] * 3
    assert market.hidden("S", "ratings", "trades") == [239, 240]


def test_a_rating_that_outlasts_its_ratees_purchase_stands_for_a_trade_from_then_on():
    market = Running(**SHORT, require_transaction=False)
    market.send(trade("t", "ann", "shop"), rating("t", "shop", "ann", 5, 30)).reach(31)
    assert market.hidden("ann", "ratings", "trades") == [1, 0]
    assert market.reach(45).hidden("ann", "ratings", "trades") == [1, 1]


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_replay_holds_little_more_than_the_history_at_any_time(shuffled):
    events = days(0, 400)
    if shuffled:
        random.Random(1).shuffle(events)
    replay, held = Replay(make_settings(**SHORT), now_us=NOW_US), []
    for start in range(0, len(events), 500):
        replay.feed(records_of(FILE, events[start : start + 500], start))
    replay.finish(lambda *_: held.append(replay.shard.facts.ratings.size))
    assert max(held) <= 3 * (32 + 2 + 16)
    live = Running(**SHORT).send(*days(0, 400)).reach(400)
    assert next(replay.scores())["hidden"]["earned"] == live.hidden("S", "earned")[0]


def test_an_old_event_late_in_a_partition_does_not_overtake_the_rest():
    ratings = [rating(n, f"b{n}", "S", 5, day) for n, day in enumerate((0, 40, 80, 60, 1, 100))]
    rejections, source = [], topic_of("ratings")
    settings = make_settings(**SHORT, require_transaction=False)
    replay = Replay(settings, now_us=NOW_US, on_rejection=rejections.append)
    for at, event in enumerate(ratings):
        replay.feed(records_of(source, [event], at))
    replay.finish()
    assert [(each.reason.value, each.position) for each in rejections] == [("too_old", 4)]
    assert next(replay.scores())["hidden"]["ratings"] == 5


def test_no_step_is_taken_while_nothing_leaves():
    replay = replayed(make_settings(**SHORT), [*days(0, 1), *days(3000, 3001)])[0]
    assert replay.shard.facts.ratings.renumberings <= 2
    assert replay.shard.facts.ratings.size == 3
