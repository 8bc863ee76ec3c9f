import os
from datetime import datetime

import orjson
import pytest

from repstream.client import AsyncClient, Client, RepstreamError, UsageError
from repstream.local.ports import free_port
from tests.support.events import DAY, MARCH_1, rated, rating
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers


def addresses(system):
    return {name: system.settings[name] for name in ("broker", "redis", "prefix")}


async def test_both_clients_publish_and_read_many_scores(system):
    sellers = [f"shop {number}/é" for number in range(30)]
    events = [each for seller in sellers for n in range(5) for each in rated(n + 1, seller, 5)]
    async with AsyncClient(**addresses(system)) as client:
        assert await client.publish(events) == 300
        system.start_workers()
        with Client(**addresses(system)) as blocking:
            blocking.publish(rated("ann", 42, 1, datetime(2024, 3, 1, 12)))
            blocking.publish([{"type": "watermark", "time": MARCH_1 + DAY}])
            system.wait()
            scores = blocking.scores([*sellers, 42, "nobody"])
            assert scores == await client.scores([*sellers, 42, "nobody"])
            assert scores == {
                seller: system.public(seller) for seller in [*sellers, "42", "nobody"]
            }
            assert scores["42"]["ratings_at_least"] == 1
            best = blocking.ranking(100)
        assert best == sorted(
            ((each, scores[each]["score"]) for each in sellers),
            key=lambda pair: pair[::-1],
            reverse=True,
        )
        assert await client.ranking(2, start=1) == best[1:3]
    shown = system.run(
        "get", sellers[0], "nobody", "--hidden", "--format=jsonl"
    ).stdout.splitlines()
    assert shown[0] in system.export().splitlines()
    assert orjson.loads(shown[1])["public"]["score"] is None


def test_the_client_says_where_each_rating_stands(system):
    system.start_workers()
    late = rated("old", "shop", 1, id="late")
    late[0]["time"] -= 100 * DAY
    system.produce([*rated("ann", "shop", 5, id="fine"), *late, rating("bob", "new", 2, id="w")])
    system.produce([rating("cy", "shop", 9, id="off") | {"text": "x" * 5000}], key=b"order \xff")
    system.watermark(MARCH_1 + 2 * DAY)
    system.wait()
    with Client(**addresses(system)) as client:
        found = [client.rating(name) for name in ("fine", "w", "late", "off")]
        assert [(each["status"], each["reason"], each["rater"]) for each in found] == [
            ("counted", None, "ann"),
            ("waiting", None, "bob"),
            ("rejected", "past_deadline", "old"),
            ("rejected", "out_of_scale", "cy"),
        ]
        assert "off the scale" in found[3]["why"]
        assert client.rating("of") is None
        assert [each["id"] for each in client.find("shop")["ratings"]] == ["fine", "late"]
        assert client.transaction(late[0]["id"], buyer="old", seller="shop") == {"cancelled": False}
        assert client.explain("new")["left_out"] == {"waiting": 1}
        assert client.rejected(reason="out_of_scale")[0]["key"] == "order \\xff"


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        ({"type": "review"}, "`type` must be"),
        ("text", "dictionary"),
        ({"type": "ban", "user": {1}}, "set"),
    ],
)
def test_an_event_that_cannot_be_sent_is_named(system, event, complaint):
    with (
        Client(**addresses(system)) as client,
        pytest.raises(UsageError, match=f"event 3: .*{complaint}"),
    ):
        client.publish([*rated("a", "s", 5), event])


def test_reading_needs_no_kafka_and_survives_a_fork(system):
    system.redis.set(f"{system.prefix}:public:seller:s", b'{"score":0.5}')
    with Client(**addresses(system) | {"broker": f"127.0.0.1:{free_port()}"}) as client:
        assert client.scores(["s"]) == {"s": {"score": 0.5}}
        if (child := os.fork()) == 0:
            os._exit(0 if client.scores(["s"])["s"] else 1)
        assert os.waitpid(child, 0)[1] == 0
        with pytest.raises(RepstreamError, match="cannot reach Kafka"):
            client.ban("x")


def test_summaries_items_and_orders_follow_holds_and_delistings(system):
    system.settings |= {"preset": "open", "items": True, "ranking_minimum": 2}
    system.start_workers()
    events = []
    for seller, item, value in (("good", "cup", 5), ("poor/é", "pot", 2)):
        for n in range(3):
            trade, review = rated(f"b{n}", seller, value, id=f"{item}{n}")
            events += [trade | {"domain": f"{item}s"}, review | {"item": item}]
    system.produce(events)
    system.watermark(MARCH_1 + 2 * DAY)
    system.wait()
    path = system.save([*events, {"type": "watermark", "time": MARCH_1 + 2 * DAY}])
    for flags, name in (([], "good"), (["--items"], "cup")):
        exported = system.run("export", "--format=jsonl", *flags).stdout
        assert exported == system.replay(path, *flags)
        got = system.run("get", name, "--format=jsonl", *(flags or ["--hidden"])).stdout
        assert got in exported
        assert '"count":3,"average":5.0' in got
    assert "no record for pan" in system.run("get", "--items", "cup", "pan").stderr

    with Client(**addresses(system)) as client:

        def order(**which):
            return [name for name, _ in client.best(**which)]

        def shown():
            summary, item = client.summaries(["good"])["good"], client.items(["cup"])["cup"]
            return summary["count"], summary["held"], item["held"], summary["listed"]

        assert (order(), order(of="items"), order(start=1)) == (
            ["good", "poor/é"],
            ["cup", "pot"],
            ["poor/é"],
        )
        assert (order(domain="pots"), order(of="items", domain="cups")) == (["poor/é"], ["cup"])
        client.hold("cup0", "14d", by="kim")
        system.run("delist", "good", "--reason", "fraud")
        wait_for(lambda: shown() == (2, 1, 1, False) and order() == ["poor/é"], 60)
        assert client.rating("cup0")["status"] == "held"
        system.run("release", "cup0")
        client.relist("good")
        wait_for(lambda: shown() == (3, 0, 0, True) and order() == ["good", "poor/é"], 60)
    audit = map(orjson.loads, system.run("audit", "--format=jsonl").stdout.splitlines())
    assert [(each["type"], each["stands"], bool(each["until"])) for each in audit] == [
        ("relist", True, False),
        ("release", True, False),
        ("delist", False, False),
        ("hold", False, True),
    ]


def test_a_page_of_summaries_is_one_command_to_redis(system):
    with Client(**addresses(system)) as client, system.redis.monitor() as monitor:
        client.summaries(["so that it connects"])
        system.redis.echo(f"{system.prefix} starts")
        assert client.summaries(range(50)) == dict.fromkeys(map(str, range(50)))
        system.redis.echo(f"{system.prefix} ends")
        sent = (each["command"] for each in monitor.listen() if system.prefix in each["command"])
        next(each for each in sent if each.endswith("starts"))
        assert [next(sent).split()[0], next(sent).split()[0]] == ["MGET", "ECHO"]
