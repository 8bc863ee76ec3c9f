"""Summaries, items, sorted sets and the topics of changes, through real workers."""

import orjson
import pytest
import redis

from tests.support.events import DAY, MARCH_1, rated
from tests.support.outputs import Outputs
from tests.support.redis_setups import RedisCluster, Sentinels
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers
OPEN = {"preset": "open", "items": True, "aspects": "fit", "ranking_minimum": 1}


def sold(buyer, seller, item, domain, value=5, day=0):
    trade, rating = rated(buyer, seller, value, MARCH_1 + day * DAY)
    return [trade | {"domain": domain}, rating | {"item": item, "aspects": {"fit": value}}]


def action(kind, user, day):
    return {"type": kind, "id": f"{kind}-{user}", "user": user, "time": MARCH_1 + day * DAY}


class Market:
    """Twelve sellers share three items. One more has an item and a domain to itself."""

    def __init__(self, system, client=None):
        self._system, self._client, self._days = system, client, 0
        self.events = []

    def opens(self):
        sales = [(f"b{n}", f"s{n % 12}", f"i{n % 3}", f"d:{n % 2}", 1 + n % 5) for n in range(40)]
        sales.append(("b0", "lone", "rarity", "curios", 4))
        self.day(*(event for sale in sales for event in sold(*sale)))

    def day(self, *events):
        self.events += events
        self._days += 1
        self._system.produce(events)
        self._system.watermark(MARCH_1 + self._days * DAY)
        self.check()

    def check(self):
        self._system.wait()
        Outputs(self._system, self._system.save(self.events)).check(self._client)


def pending(system):
    return orjson.loads(system.run("status", "--format=jsonl").stdout)["pending_erasures"]


def test_nothing_outlives_a_delisting_an_erasure_or_a_rebuild(system):
    system.settings.update(OPEN)
    system.start_workers()
    market, best = Market(system), f"{system.prefix}:public:best"
    market.opens()
    assert system.redis.zrange(f"{best}:items:curios", 0, -1) == [b"rarity"]
    sent = system.records("items")

    market.events.append(action("delist", "s1", 1))
    system.produce(market.events[-1:])
    wait_for(lambda: system.redis.zscore(f"{system.prefix}:public:ranking", "s1") is None, 30)
    assert system.redis.zscore(f"{best}:sellers:d:1", "s1") is None
    market.day(action("erase", "lone", 1))
    assert system.redis.keys(f"{best}:*curios") == []
    # An item whose rating still waited at the worker's first write has had a tombstone already.
    items = system.records("items")
    assert set(items) - set(sent) <= {(b"rarity", None)}
    assert dict(items)[b"rarity"] is None
    assert dict(system.records("summaries"))[b"lone"] is None
    wait_for(lambda: not pending(system), pause=0.5)

    for name in ("preset", "items", "aspects"):
        del system.settings[name]
    system.settings.update(hidden="earned", full_stake=2, half_life="730d", public="exact")
    system.run("rebuild", "--set=summary=off", "--set=items=false", "--set=aspects=")
    market.check()
    assert not any(dict(system.records("items")).values())


@pytest.mark.slow
def test_a_rebuild_in_two_processes_turns_them_on_and_evictions_are_mended(system):
    system.settings["ranking_minimum"] = 1
    workers = system.start_workers(2)
    market = Market(system)
    market.opens()
    system.settings.update(OPEN, summary="tick", shards=3)
    rebuilds = [system.start_worker("--processes=2", command="rebuild") for _ in range(2)]
    assert [each.wait(240) for each in rebuilds] == [0, 0]
    wait_for(lambda: all("summary=tick" in each.log.read_text() for each in workers))
    market.check()
    assert {orjson.loads(value)["count"] for _, value in system.records("items")} == {1, 13, 14}

    names = "public:item:i0", "public:summary:s3", "public:best:sellers:d:0", "hidden:sorted"
    keys = [f"{system.prefix}:{name}" for name in (*names, "hidden:items")]
    assert system.redis.delete(*keys) == len(keys)
    wait_for(lambda: system.redis.exists(*keys) == len(keys), 30)
    for worker in workers:
        system.stop_worker(worker)
    for key, name in (("sellers:d:0", "s1"), ("items:old", "i0"), ("items:d:1", "never")):
        system.redis.zadd(f"{system.prefix}:public:best:{key}", {name: 9})
    system.redis.sadd(keys[3], f"{system.prefix}:public:best:items:old")
    system.start_workers()
    market.day(action("erase", "b1", 1))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sentinel", "cluster"])
def test_they_are_the_same_on_sentinel_and_on_a_cluster(system, tmp_path, kind):
    setup = Sentinels(tmp_path) if kind == "sentinel" else RedisCluster(tmp_path, replicas=False)
    with setup:
        system.settings.update(OPEN, redis=setup.url)
        system.start_workers()
        if kind == "sentinel":
            client = redis.Redis.from_url(setup.primary.url)
        else:
            client = redis.RedisCluster.from_url(setup.nodes[0].url)
        market = Market(system, client)
        market.opens()
        market.day(action("erase", "lone", 1), action("delist", "s2", 1))
        client.close()


@pytest.mark.slow
def test_the_hidden_topic_follows_redis_and_gets_tombstones_even_when_off(system):
    (worker,) = system.start_workers(hidden_topic=True)
    unrated = rated("a", "quiet", 5)[0]
    system.produce(
        [unrated, *rated("a", "shop", 5), *rated("a", "gone", 1), *rated("b", "last", 2)]
    )
    for day in (1, 2):
        system.watermark(MARCH_1 + day * DAY)
        system.wait()
    records = system.records("hidden")
    assert [key for key, _ in records].count(b"quiet") == 1
    assert orjson.loads(dict(records)[b"shop"]) | {"as_of": 0} == system.hidden("shop") | {
        "as_of": 0
    }
    for name in ("gone", "last"):
        system.produce([{"type": "erase", "id": name, "user": name, "time": MARCH_1 + 2 * DAY}])
        system.wait()
        assert dict(system.records("hidden"))[name.encode()] is None
        if name == "gone":
            system.stop_worker(worker)
            system.start_workers()
    assert dict(system.records("hidden"))[b"shop"]
