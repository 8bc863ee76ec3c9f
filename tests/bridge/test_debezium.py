"""From real databases through Debezium to Redis. `make debezium` runs it."""

import contextlib
import functools

import orjson
import pytest

from tests.bridge import kills
from tests.bridge.captured_shop import CapturedShop, CapturedTopics
from tests.bridge.debezium_servers import Apicurio, Connect, MariaDB, Postgres
from tests.support.bridging import sent_events, start_bridge
from tests.support.servers import wait_for
from tests.support.system import System
from tests.test_docs import blocks

pytestmark = [pytest.mark.servers, pytest.mark.slow]

_NO_SCHEMAS = {
    "key.converter": "org.apache.kafka.connect.json.JsonConverter",
    "key.converter.schemas.enable": False,
    "value.converter": "org.apache.kafka.connect.json.JsonConverter",
    "value.converter.schemas.enable": False,
    "decimal.handling.mode": "string",
}
OTHER_CONNECTORS = {
    "bare": _NO_SCHEMAS,
    "cloud": {
        "value.converter": "io.debezium.converters.CloudEventsConverter",
        "value.converter.serializer.type": "json",
        "value.converter.data.serializer.type": "json",
    },
    "flat": {
        "transforms": "unwrap",
        "transforms.unwrap.type": "io.debezium.transforms.ExtractNewRecordState",
        "time.precision.mode": "connect",
    },
}
# Times fall as keys rise, so a snapshot comes newest first.
HISTORY = """
    INSERT INTO orders SELECT n, 'buyer ' || n, 'shop ' || n % 7, n / 8.0, 'paid',
        now() - n * interval '3 hours' FROM generate_series(1, 1200) n;
    INSERT INTO reviews SELECT id, id, buyer, shop, 1 + id * id % 11 % 5,
        CASE WHEN id % 10 = 0 THEN 'pending' ELSE 'published' END, placed_at + interval '1 hour'
        FROM orders WHERE id % 4 > 0;
"""
CHANGES = """
    UPDATE reviews SET stars = 1 WHERE id % 5 = 1;
    UPDATE reviews SET stars = 2 WHERE id % 15 = 1;
    UPDATE reviews SET status = 'hidden' WHERE id % 9 = 2;
    UPDATE reviews SET status = 'published' WHERE id % 20 = 10 OR id % 18 = 2;
    DELETE FROM reviews WHERE id % 13 = 1;
    ALTER TABLE reviews ADD COLUMN likes integer;
    UPDATE reviews SET likes = 1;
    UPDATE orders SET status = 'refunded' WHERE id % 11 = 3;
    ALTER TABLE orders REPLICA IDENTITY FULL;
    UPDATE orders SET status = 'paid' WHERE id % 22 = 3;
    DELETE FROM orders WHERE id % 17 = 5;
    UPDATE reviews SET id = id + 5000 WHERE id % 19 = 7;
    INSERT INTO orders VALUES (9001, 'ann', 'new shop', 19.50, 'paid', now());
    INSERT INTO reviews VALUES (9001, 9001, 'ann', 'new shop', 4, 'published', now());
"""
EXPECTED = """
    SELECT o.shop, count(*), count(r.id), avg(r.stars) FROM orders o
    LEFT JOIN reviews r ON r.order_id = o.id AND r.status = 'published'
    WHERE o.status <> 'refunded' GROUP BY o.shop;
"""


def expected(database):
    return {
        shop: (int(trades), int(ratings), round(float(mean), 9))
        for shop, trades, ratings, mean in database.run(EXPECTED)
    }


def figures(sellers):
    return {
        shop: (each["trades"], each["ratings"], round(each["mean"], 9))
        for shop, each in sellers.items()
        if each and each["ratings"]
    }


@pytest.fixture(scope="module")
def server(kafka, tmp_path_factory):
    """Starts each kind once, when it is first asked for."""
    with contextlib.ExitStack() as stack:

        @functools.cache
        def started(kind):
            words = [] if kind is Postgres else [tmp_path_factory.mktemp(kind.__name__)]
            return stack.enter_context(kind(*words, *[kafka.address] * (kind is Connect)))

        yield started


@pytest.mark.parametrize(
    ("seed", "database", "framing"),
    [
        *((n, Postgres, each) for n, each in enumerate(["connect", "avro", *OTHER_CONNECTORS])),
        *((n, MariaDB, each) for n, each in enumerate(["connect", "avro", "flat"], 5)),
    ],
)
def test_random_changes_kills_and_snapshots_end_as_sql_does(
    seed, database, framing, server, system, request
):
    config, plan = OTHER_CONNECTORS.get(framing, {}), ""
    if framing == "avro":
        config, plan = server(Apicurio).converters(), f'registry = "{server(Apicurio).url}"\n'
    if framing == "flat":  # without the marks, nothing tells of a row that a snapshot lacks
        config = config | {"transforms.unwrap.add.fields": "op,source.ts_ms,source.snapshot"}
    shop = CapturedShop(seed, server(database), server(Connect), config)
    request.addfinalizer(shop.disconnect)
    kills.follow(system, shop, CapturedTopics(system, shop, plan), seed, rounds=6)
    exported = (orjson.loads(line) for line in system.export().splitlines())
    summaries = {each["seller"]: each["summary"] for each in exported}
    for name, *figures in shop.summaries():
        summary, (count, average, *histogram) = summaries.pop(name), map(float, figures)
        assert (summary["count"], list(summary["histogram"].values())) == (count, histogram)
        assert summary["average"] == pytest.approx(average, abs=1e-9)
    assert summaries == {}


def test_the_guides_example(kafka, system, server, tmp_path):
    tables, plan = blocks("docs/bridge.md", "sql")[0], blocks("docs/bridge.md", "toml")[0]
    system.settings["clock"] = "wall"

    def in_redis(shops):
        return figures({shop: system.hidden(shop) for shop in shops})

    def plan_for(name):
        path = tmp_path / f"{name}.toml"
        path.write_text(plan.replace('"shop.public.', f'"{name}.public.'))
        return path

    database, connect = server(Postgres), server(Connect)
    database.run(tables + HISTORY)
    for name, config in {"shop": {}, **OTHER_CONNECTORS}.items():
        connect.capture(database, name, **config)
    streaming = "SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'"
    wait_for(lambda: database.run(streaming) == [["4"]], 240, pause=0.5)
    wait_for(lambda: system.run("bridge", plan_for("shop"), "--dry-run", status=None).stdout)
    system.start_workers()
    bridge, wanted = start_bridge(system, plan_for("shop")), expected(database)
    wait_for(lambda: in_redis(wanted) == wanted, 120)
    assert "late" not in bridge.log.read_text()
    prices = {each["id"]: each.get("price") for each in sent_events(system, "transactions")}
    assert (prices["1"], prices["1200"]) == (0.13, 150)

    bridge.kill()
    database.run(CHANGES)
    start_bridge(system, plan_for("shop"))
    before, wanted = wanted, expected(database)
    assert all(before[shop] != wanted[shop] for shop in before)
    wait_for(lambda: in_redis(wanted) == wanted, 120)
    system.wait()
    assert in_redis(wanted) == wanted
    assert system.rejections() == []

    for name in OTHER_CONNECTORS:
        other = System(kafka.address, system.settings["redis"], tmp_path, f"{system.prefix}{name}")

        def scored(other=other, name=name):
            other.run("bridge", plan_for(name), "--once")
            assert other.rejections() == []
            lines = other.replay(other.save(sent_events(other))).splitlines()
            return {each["seller"]: each["hidden"] for each in map(orjson.loads, lines)}

        wait_for(lambda scored=scored: figures(scored()) == wanted, 60)
