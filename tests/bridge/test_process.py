"""The command, against real Kafka."""

import random
import signal
import time
import urllib.request

import orjson
import pytest
from confluent_kafka.admin import NewPartitions
from confluent_kafka.schema_registry.avro import AvroSerializer

from repstream.local.kafka import KafkaServer
from repstream.local.ports import free_port
from tests.bridge import kills
from tests.bridge.test_formats import avro_review, avro_row, serialized, text
from tests.support.bridging import (
    NOT_REFUNDED,
    ORDERS,
    PUBLISHED,
    REVIEWS,
    change,
    order,
    review,
    sent_events,
    start_bridge,
)
from tests.support.events import DAY, MARCH_1
from tests.support.marketplace import Marketplace, until_it_says
from tests.support.registry import Registry
from tests.support.servers import wait_for
from tests.support.system import System
from tests.support.tables import Shop, comparable

pytestmark = pytest.mark.servers
PLAN = ORDERS + NOT_REFUNDED + REVIEWS + PUBLISHED


def parsed(lines):
    return comparable(map(orjson.loads, lines.splitlines()))


def replayed(system, events):
    return parsed(system.replay(system.save(events), window="9999d"))


def test_the_export_follows_the_tables_through_kills_uneven_sends_and_snapshots(system):
    kills.run(system, seed=6, rounds=4)


@pytest.mark.slow
def test_a_history_in_any_order_is_not_late_and_a_standby_goes_on_after_a_kill(system):
    system.settings.update(session_timeout="2s", window="9999d")
    shop = Shop(4, history=100)  # its snapshot knows nothing of time
    market = Marketplace(system, shop.plan)
    market.catch_up_with(shop)
    market.write("reviews", [(b"bad", b"not JSON")], partition=1)
    system.start_worker()
    first = start_bridge(system, market.file)
    until_it_says(first, "up to date")
    second = start_bridge(system, market.file)
    history = system.save(sent_events(system), "history.jsonl")
    system.watermark((shop.now // DAY + 1) * DAY)
    system.wait()
    as_of = orjson.loads(system.export().splitlines()[0])["as_of"]
    # Standings and the path of the public scores would differ if any event were late.
    assert system.export() == system.replay(history, "--until", as_of)

    until_it_says(second, "standing by")
    shop.act(200)
    market.catch_up_with(shop)
    first.kill()
    shop.act(200)
    market.catch_up_with(shop)
    wait_for(lambda: market.lag() == 0, pause=0.2)
    system.wait()
    assert parsed(system.export()) == replayed(system, shop.events())
    (ours,) = [each for each in system.rejections() if each["event"] == "not JSON"]
    assert (ours["source"]["topic"], ours["source"]["partition"]) == (market.topic("reviews"), 1)
    assert "id_reused" not in {each["reason"] for each in system.rejections()}
    assert system.stop_worker(second) == 0


def test_a_dry_run_writes_nothing_and_a_registry_that_is_down_makes_it_wait(system):
    with Registry() as registry:
        market = Marketplace(system, f'registry = "{registry.url}"\n{REVIEWS}')
        framed = serialized(registry, AvroSerializer, text(avro_row()), avro_review()).value
        records = [(b"1", review(1)), (b"1", review(1)), (b"2", b"{"), (b"7", framed)]
        market.write("reviews", records, partition=0)
        shown = system.run("bridge", market.file, "--dry-run")
        assert [orjson.loads(line)["id"] for line in shown.stdout.splitlines()] == ["1", "7"]
        assert "offset 1: no event" in shown.stderr
        assert "offset 2: rejected as malformed: the record is not valid JSON" in shown.stderr
        assert system.topics() == {}

        registry.failure, address = 503, f"127.0.0.1:{free_port()}"
        bridge = start_bridge(system, market.file, "--once", metrics_address=address)
        until_it_says(bridge, "waiting for it")
        with urllib.request.urlopen(f"http://{address}/metrics") as response:
            assert b"repstream_bridge_waiting_for_registry 1.0" in response.read()
        registry.failure = None
        assert bridge.wait(60) == 0
    assert sorted(each["id"] for each in sent_events(system)) == ["1", "7"]
    assert [each["source"]["offset"] for each in system.rejections()] == [2]


@pytest.mark.slow
def test_a_topic_that_is_not_there_is_named(system):
    market = Marketplace(system, REVIEWS.replace("shop.reviews", "shop.reveiws"))
    said = system.run("bridge", market.file, status=2).stderr
    assert f"did you mean '{market.topic('reviews')}'" in said


@pytest.mark.slow
def test_a_snapshot_that_is_under_way_is_read_whole_before_any_of_it_is_sent(system):
    market = Marketplace(system, PLAN)

    def snapshot(table, row, flag="true"):
        market.write(table, [(b"%d" % row["pk"], change("r", row, snapshot=flag))])

    bridge = start_bridge(system, market.file)
    until_it_says(bridge, "up to date")
    for pk in (9, 5, 1):
        snapshot("orders", order(pk, MARCH_1 + pk * DAY))
        snapshot("reviews", review(pk, time=MARCH_1 + pk * DAY, order=pk))
        time.sleep(0.5)
    assert sent_events(system) == []
    snapshot("reviews", review(0), "last")
    wait_for(lambda: len(sent_events(system)) == 7, 8)
    assert system.stop_worker(bridge) == 0
    assert "late" not in bridge.log.read_text()


@pytest.mark.slow
def test_kills_freezes_a_restarted_broker_and_an_added_partition(redis_server, tmp_path, prefix):
    chance, shop = random.Random(3), Shop(4)
    with (
        KafkaServer(tmp_path / "kafka") as kafka,
        System(kafka.address, redis_server.url, tmp_path, prefix, session_timeout="2s") as system,
    ):
        market = Marketplace(system, shop.plan)

        def trade():
            shop.act(1000)
            market.catch_up_with(shop)

        active = start_bridge(system, market.file)
        until_it_says(active, "reading")
        for fault in (signal.SIGKILL, signal.SIGSTOP) * 2:
            standby = start_bridge(system, market.file)
            until_it_says(standby, "standing by")
            trade()
            time.sleep(chance.random() * 0.3)
            active.send_signal(fault)
            trade()
            until_it_says(standby, " reading shop")
            if fault == signal.SIGSTOP:  # it wakes with work in hand that is no longer its own
                wait_for(lambda: market.lag() == 0, pause=0.2)
                active.send_signal(signal.SIGCONT)
                trade()
                until_it_says(active, "standing by", 2)
                assert system.stop_worker(active) == 0
            active = standby
        trade()
        kafka.kill()
        kafka.start()
        trade()
        wait_for(lambda: market.lag() == 0, 180, pause=0.5)
        assert replayed(system, sent_events(system)) == replayed(system, shop.events())
        by_id = {}
        for rating in sent_events(system, "ratings"):
            assert by_id.setdefault(rating["id"], rating) == rating

        orders, starts = market.topic("orders"), active.log.read_text().count(" reading shop")
        market.admin.create_partitions([NewPartitions(orders, 3)])[orders].result(60)
        until_it_says(active, " reading shop", starts + 1)
        line = {"number": "new", "shop": "x", "buyer": "y", "at": shop.now}
        market.write("orders", [(b"new", line)], partition=2)
        wait_for(
            lambda: "new:x" in {each["id"] for each in sent_events(system, "transactions")}, pause=1
        )
