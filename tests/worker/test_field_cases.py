"""Faults that other rating systems shipped, on one worker. Each test has its own sellers."""

import itertools
import math

import orjson
import pytest
from confluent_kafka import Producer

from repstream.client import Client
from repstream.engine.structures.texts import decompress
from repstream.local.redis import RedisServer
from tests.support.events import DAY, MARCH_1, rated, rating, trade
from tests.support.servers import wait_for
from tests.support.system import System

pytestmark = pytest.mark.servers
_DAYS = itertools.count(0, 3)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="module")
def running(kafka, cache, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    with System(kafka.address, cache.url, folder, "cases", session_timeout="3s") as system:
        system.start_workers()
        yield system


@pytest.fixture
def now():
    """A time after every tick that earlier tests have closed."""
    return MARCH_1 + next(_DAYS) * DAY


def action(kind, time, **fields):
    return {"type": kind, "id": f"{kind}@{time}", "time": time, **fields}


def close_tick(system, now, seller):
    system.watermark(now + DAY)
    end = system.wait()["closed"]
    assert system.public(seller)["as_of"] == end
    return system.public(seller)


def crash(system):
    system.workers[-1].kill()
    system.start_workers()


def test_a_removal_shows_with_no_further_event(running, now):
    running.produce(
        rated("a", "s1", 5, now) + rated("b", "s1", 5, now) + rated("c", "s1", 1, now, "c1")
    )
    running.wait_for_hidden("s1", ratings=3)
    running.produce([action("retraction", now + 1, rating="c1")])
    running.wait_for_hidden("s1", ratings=2, mean=5.0)


def test_removing_the_last_rating_leaves_nothing_stale(running, now):
    running.produce(
        [each for n in range(5) for each in rated(f"b{n}", "s2", 1, now + n, f"s2-{n}")]
    )
    assert close_tick(running, now, "s2")["score"] is not None
    assert running.redis.zscore("cases:public:ranking", "s2") == running.public("s2")["score"]
    running.produce([action("retraction", now + DAY, rating=f"s2-{n}") for n in range(5)])
    running.wait_for_hidden("s2", ratings=0, score=None, mean=None, sporas=None)
    assert running.public("s2")["score"] is not None  # it moves only with a tick
    assert close_tick(running, now + DAY, "s2")["score"] is None
    assert running.redis.zscore("cases:public:ranking", "s2") is None


def test_a_changed_review_replaces_the_old(running, now):
    running.produce(
        [trade("a", "s3", now), rating("a", "s3", 1, now), rating("a", "s3", 5, now + 9)]
    )
    running.wait_for_hidden("s3", ratings=1, mean=5.0)


def test_the_running_mean_is_right_after_each_rating(running, now):
    for count, buyer in enumerate("abc", 1):
        running.produce(rated(buyer, "s4", 5, now + count))
        running.wait_for_hidden("s4", ratings=count, mean=5.0, median=5.0)


def test_a_first_time_seller_is_null_and_then_finite(running, now):
    running.produce([trade("a", "s5", now)])
    running.wait_for_hidden("s5", trades=1, score=None, mean=None, sporas=None)
    running.produce([rating("a", "s5", 4, now)])
    assert math.isfinite(running.wait_for_hidden("s5", mean=4.0)["score"])


def test_bad_values_and_self_ratings_are_rejected_onto_their_topic(running, now):
    values = [orjson.dumps(rating("a", "s6", value, now, str(value))) for value in (6, -1, 0.5)]
    bad = [values[0], values[1], values[2].replace(b":0.5", b":NaN"), rating("s6", "s6", 5, now)]
    running.produce([*bad, action("ban", now, user="s6"), None], "ratings", partition=1)
    running.produce(rated("b", "s6", 5, now))
    counts = running.wait()["rejected"]
    found = sorted(running.rejections(), key=lambda each: each["source"]["offset"])
    reasons = [
        "out_of_scale",
        "out_of_scale",
        "malformed",
        "self_rating",
        "wrong_topic",
        "malformed",
    ]
    assert [each["reason"] for each in found] == reasons
    assert counts == {reason: reasons.count(reason) for reason in reasons}
    assert found[0]["event"] == values[0].decode()
    assert found[0]["source"].items() >= {"topic": "cases.ratings", "partition": 1}.items()
    running.wait_for_hidden("s6", ratings=1, mean=5.0)


def test_a_rejection_keeps_its_records_key_even_when_a_shard_makes_it(running, now):
    running.produce([trade("a", "s15", now, "t15")])
    sent = [rating(rater, "s15", 5, now, transaction="t15") for rater in "bcd"]
    for event, key in zip(sent, (b"order\x00\xff", None, b"k" * 300), strict=True):
        running.produce([event], key=key)
    close_tick(running, now, "s15")
    found = {each["event"]: each.get("key") for each in running.rejections()}
    keys = [found[orjson.dumps(event).decode()] for event in sent]
    assert keys == ["order\x00\\xff", None, "k" * 256]


def test_a_ban_reaches_every_shard_and_can_be_undone(running, now):
    sellers = [f"s7-{number}" for number in range(12)]
    running.produce([each for seller in sellers for each in rated("x", seller, 1, now)])
    running.wait_for_hidden(sellers[0], ratings=1)
    for command, ratings, time in (("ban", 0, now + 1), ("unban", 1, now + 2)):
        running.run(command, "x", "--reason", "a ring", "--time", time)
        for seller in sellers:
            running.wait_for_hidden(seller, ratings=ratings)


def test_an_older_vote_no_longer_speaks_for_its_rater(running, now):
    running.produce(rated("first-timer", "s8", 5, now) + rated("first-timer", "s8", 1, now + 60))
    hidden = running.wait_for_hidden("s8", ratings=2, mean=1.0, raters=1)
    assert hidden["guarded"] == pytest.approx(0.9 * 0.5 / (0.2 + 0.5))


def test_any_partitioner_joins(running, now):
    events = [rated(f"b{number}", "s9", 5, now) for number in range(8)]
    for side, (topic, kind) in enumerate([("transactions", "murmur2"), ("ratings", "consistent")]):
        producer = Producer({"bootstrap.servers": running.broker, "partitioner": kind})
        for pair in events:
            producer.produce(f"cases.{topic}", orjson.dumps(pair[side]), pair[0]["id"])
        assert producer.flush(30) == 0
    running.wait_for_hidden("s9", ratings=8, trades=8)


def test_an_aborted_transaction_does_not_count(running, now):
    producer = Producer({"bootstrap.servers": running.broker, "transactional.id": "cases"})
    producer.init_transactions(60)
    for buyer, finish in (("a", producer.commit_transaction), ("b", producer.abort_transaction)):
        producer.begin_transaction()
        for event, topic in zip(
            rated(buyer, "s10", 5, now), ("transactions", "ratings"), strict=True
        ):
            producer.produce(f"cases.{topic}", orjson.dumps(event), partition=0)
        producer.flush(30)
        finish(30)
    assert running.wait()["lag"] == 0
    running.wait_for_hidden("s10", ratings=1, trades=1)


def test_a_quiet_seller_comes_back_after_a_flush_or_an_eviction(running, now):
    running.produce(rated("a", "s11", 5, now))
    public = close_tick(running, now, "s11")
    for lose in (running.redis.flushall, lambda: running.redis.delete("cases:public:seller:s11")):
        lose()
        assert wait_for(lambda: running.public("s11"), 30) == public


def test_a_worker_rides_out_redis(running, cache, now):
    cache.kill()
    running.produce(rated("a", "s12", 5, now))
    wait_for(lambda: "cannot reach Redis" in running.workers[-1].log.read_text())
    cache.start()
    running.wait_for_hidden("s12", ratings=1)
    assert running.workers[-1].poll() is None


def test_a_seller_who_returns_after_an_erasure_is_listed_again(running, now):
    def is_listed():
        return running.redis.sismember("cases:hidden:sellers", "returner")

    running.produce([trade("a", "returner", now)])
    wait_for(is_listed)
    running.produce([action("erase", now + 1, user="returner")])
    wait_for(lambda: not is_listed())
    running.produce([trade("b", "returner", now + 2)])
    running.wait_for_hidden("returner", trades=1)
    assert is_listed()


def test_state_survives_a_crash_and_the_erased_stay_gone(running, now):
    first = [each for buyer in "abc" for each in rated(buyer, "s13", 5, now)]
    erased = rated("forget-me", "s13", 2, now) + rated("a", "forget-me", 3, now)
    running.produce(first + erased)
    close_tick(running, now, "forget-me")
    running.produce([action("erase", now + DAY, user="forget-me")])
    running.wait_for_hidden("s13", ratings=3, mean=5.0)
    wait_for(lambda: not running.redis.keys("*forget-me*"))
    wait_for(lambda: b"forget-me" not in stored_state(running))
    crash(running)
    running.produce(first + erased + rated("d", "s13", 5, now + DAY))
    close_tick(running, now + DAY, "s13")
    running.wait_for_hidden("s13", ratings=4, mean=5.0)
    assert not running.redis.keys("*forget-me*")
    assert not running.redis.sismember("cases:hidden:sellers", "forget-me")
    assert dict(running.records("scores"))[b"forget-me"] is None


def stored_state(system):
    """All that the routed topic and the changelog still hold, decompressed."""
    topics = {name.rpartition("-")[2]: name for name in system.topics()}
    # A checkpoint moves state from the routed topic to the changelog, so read in that order.
    routed = [value for _, value in system.records(topics["routed"])]
    chunks = [
        decompress(value).tobytes()
        for key, value in system.records(topics["changelog"])
        if value and key != b"end" and not key.endswith(b":0")
    ]
    state = b"".join(routed + chunks)
    assert b"s13" in state
    return state


def test_every_order_works_from_the_client(running):
    """Last, because orders dated now move the moderation topic's clocks."""
    time = MARCH_1 + next(_DAYS) * DAY
    settings = {name: running.settings[name] for name in ("broker", "redis", "prefix")}
    with Client(**settings) as client:
        client.publish(rated("p", "s14", 5, time, "p14") + rated("q", "s14", 1, time + 1))
        steps = [
            (
                lambda: client.retract("p14", ratee="s14", reason="fake"),
                {"ratings": 1, "mean": 1.0},
            ),
            (lambda: client.restore("p14"), {"ratings": 2, "mean": 3.0}),
            (lambda: client.ban("q"), {"ratings": 1, "mean": 5.0}),
            (lambda: client.unban("q"), {"ratings": 2, "raters": 2}),
            (lambda: client.link("q", "p"), {"ratings": 2, "raters": 1, "mean": 1.0}),
            (lambda: client.link("q", "q"), {"raters": 2}),
            (lambda: client.erase("q"), {"ratings": 1, "trades": 1}),
        ]
        running.wait_for_hidden("s14", ratings=2)
        for act, expected in steps:
            act()
            running.wait_for_hidden("s14", **expected)
        assert client.hidden_scores(["s14", "nobody"]) == {
            "s14": running.hidden("s14"),
            "nobody": None,
        }
    assert "provisional" in running.run("export").stderr
