"""An erasure is carried out everywhere, or `status` and the metrics say what it waits for."""

import orjson
import pytest
import redis

from repstream.engine.structures.texts import decompress
from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from tests.support.admin import Admin
from tests.support.events import DAY, MARCH_1, rated
from tests.support.servers import metric, wait_for

pytestmark = [pytest.mark.servers, pytest.mark.slow]
SELLERS = [f"forget-me-{number}" for number in range(12)]
EVENTS = [each for seller in [*SELLERS, "stays"] for each in rated("a", seller, 5)]
PENDING = "repstream_erasure_pending_seconds"


def erase(system):
    time = MARCH_1 + DAY
    system.produce({"type": "erase", "id": each, "user": each, "time": time} for each in SELLERS)


def in_state_topics(system):
    admin = Admin(system)
    found = [value for _, value in system.records(admin.state_topic("routed"))]
    for key, value in system.records(admin.state_topic("changelog")):
        if value and key != b"end" and not key.endswith(b":0"):
            found.append(decompress(value).tobytes())
    return b"forget-me" in b"".join(found)


def pending(system):
    return orjson.loads(system.run("status", "--format=jsonl").stdout)["pending_erasures"]


def test_an_erasure_reaches_a_widened_scores_topic_and_events_that_come_again(system):
    (worker,) = system.start_workers()
    system.produce(EVENTS)
    system.watermark(MARCH_1 + DAY)
    system.wait()
    Admin(system).widen("scores", 6)
    assert system.stop_worker(worker) == 0
    system.start_workers()
    system.wait()
    erase(system)
    system.wait()
    wait_for(lambda: not pending(system))
    assert not in_state_topics(system)
    last = dict(system.records("scores", with_partitions=True))
    assert len(last) == 13
    assert [key for (_, key), value in last.items() if value] == [b"stays"]

    system.produce(EVENTS)
    system.wait()
    wait_for(lambda: not pending(system))
    assert not in_state_topics(system)


def test_a_full_redis_loses_an_erased_users_keys_even_across_a_restart(system, tmp_path):
    with RedisServer(tmp_path / "redis") as cache, redis.Redis.from_url(cache.url) as client:
        system.settings.update(redis=cache.url, ranking_minimum=1, preset="open", items=True)
        (worker,) = system.start_workers()
        system.produce(
            each | dict.fromkeys(("item", "domain"), each.get("seller") or each["ratee"])
            for each in EVENTS
        )
        system.watermark(MARCH_1 + DAY)
        system.wait()
        client.set(f"{system.prefix}:hidden:seller:missed", "{}")
        client.sadd(f"{system.prefix}:hidden:sellers", "missed")
        assert len(client.keys("*forget-me*")) == 6 * len(SELLERS)
        client.config_set("maxmemory", 1)
        sets = [f"{system.prefix}:hidden:{name}" for name in ("sellers", "items", "sorted")]
        erase(system)
        wait_for(lambda: not client.keys("*forget-me*"), 30)
        for key in ("ranking", "best:sellers", "best:items"):
            assert client.zrange(f"{system.prefix}:public:{key}", 0, -1) == [b"stays"]
        wait_for(lambda: b"forget-me" not in b"".join(client.sunion(*sets)), 30)
        system.stop_worker(worker)
        system.start_workers()
        wait_for(lambda: client.smembers(f"{system.prefix}:hidden:sellers") == {b"stays"}, 30)
        assert len(client.keys("*:seller:*")) == 2


def test_an_erasure_is_pending_while_its_tick_redis_or_a_trim_holds_it_up(system, tmp_path):
    admin, address = Admin(system), f"127.0.0.1:{free_port()}"
    with RedisServer(tmp_path / "redis") as cache:
        system.settings.update(redis=cache.url, shards=1)
        system.start_workers(metrics_address=address)
        system.produce(EVENTS)
        system.wait()
        wait_for(lambda: metric(address, PENDING) == 0)
        changelog = admin.state_topic("changelog")
        admin.configure(changelog, {"cleanup.policy": "compact"})  # which refuses a trim
        cache.stop()
        erase(system)
        wait_for(lambda: metric(address, PENDING) > 1)
        cache.start()
        waits = [{"shard": 0, "waits_for": ["its tick", "the state topics"]}]
        wait_for(lambda: pending(system) == waits)
        assert "cannot be trimmed" in system.run("status").stdout
        system.watermark(MARCH_1 + 2 * DAY)
        wait_for(lambda: pending(system) == [{"shard": 0, "waits_for": ["the state topics"]}])
        assert in_state_topics(system)

        admin.configure(changelog, {"cleanup.policy": "compact,delete"})
        wait_for(lambda: metric(address, PENDING) == 0)
        assert not in_state_topics(system)
        assert system.wait()["problems"] == []

        # A worker that wakes from a freeze adds a checkpoint from before the erasure.
        system.produce([b"forget-me"], changelog, key=b"1:0:0:1:5eed5eed:1:0")
        wait_for(lambda: b"forget-me" not in [value for _, value in system.records(changelog)])
