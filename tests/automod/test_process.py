"""`repstream automod` beside a real worker, Kafka and Redis."""

import asyncio
import contextlib
import time

import orjson
import pytest

from repstream.client import Client
from repstream.config import make_settings
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import decisions
from tests.support.monitoring import RULES, Scrapes
from tests.support.servers import wait_for
from tests.support.shops import DAY_S, START_S, rush, steady


def holds(system):
    events = (orjson.loads(value) for _, value in system.records("moderation"))
    return [each for each in events if each["type"] == "hold"]


def scraped(scrapes, name, condition):
    def answered():
        with contextlib.suppress(OSError):  # until it listens
            return scrapes.once(f"repstream_automod_{name}", condition)

    return wait_for(answered, 120)


def dismiss(system, seller, day):
    evidence = {"kind": "seller", "sellers": [seller], "alerts": [], "ratings": 30}
    evidence["latest_s"] = START_S + day * DAY_S
    decision = decisions.Decision("d", "dismissed", "2024-06-01T00:00:00Z", "k", True, "", evidence)

    async def write():
        async with ConfirmingProducer(make_settings(**system.settings)) as producer:
            await decisions.write(producer, f"{system.prefix}.decisions", {"d": decision})

    asyncio.run(write())


def test_it_holds_once_up_to_its_ceiling_and_leaves_what_people_have_cleared(system, tmp_path):
    system.settings |= {"shards": 2, "hold_for": "1d", "max_holds_per_hour": 45}
    system.start_workers()
    flood = rush(1, 30, 100)
    past = [each for name in ("shop", "cleared", "third") for each in steady(4, 100, name)]
    system.produce(past + flood + rush(1, 30, 100, "cleared", "c"))
    system.wait_for_hidden("cleared", ratings=130)
    system.wait_for_hidden("shop", ratings=130)
    dismiss(system, "cleared", 101)

    shown = system.run("automod", "--dry-run", "--once", "--format=jsonl").stdout.splitlines()
    assert {orjson.loads(line)["rating"] for line in shown} == {e["id"] for e in flood[1::2]}
    assert holds(system) == []

    scrapes = Scrapes(tmp_path)
    first = system.start_worker(command="automod", metrics_address=scrapes.address)
    system.wait_for_hidden("shop", 120, ratings=100)
    lapsing = scraped(scrapes, "holds_lapsing", lambda count: count == 30)
    scrapes.require("HoldsLapsing", "-AutomodAtCeiling", "-AutomodStalled", then=lapsing, minutes=9)
    scrapes.require("AutomodStalled", "-HoldsLapsing", then=lapsing, ends_after=5)

    # The rest of a flood is judged with what is held. These ratings come before their trades.
    more = rush(1, 3, 100, tag="more")
    system.produce(more[1::2])
    system.wait()
    looked = time.time()
    scraped(scrapes, "last_look_timestamp_seconds", lambda last: last > looked + 1)
    system.produce(more[::2])
    wait_for(lambda: len(holds(system)) == 33, 30)

    with Client(make_settings(**system.settings)) as client:
        client.release("rnew0", ratee="shop", by="kim")
    system.wait_for_hidden("shop", ratings=101)
    first.kill()
    first.wait()
    system.produce(rush(1, 30, 100, "third", "t"))
    second = system.start_worker(command="automod", metrics_address=scrapes.address)
    scraped(scrapes, "waiting", lambda count: count == 18)
    scrapes.require("AutomodAtCeiling", then=scraped(scrapes, "at_ceiling", bool))
    assert scrapes.fired == {rule["alert"] for rule in RULES["repstream-automod"]}
    system.wait_for_hidden("third", ratings=118)
    system.run("automod", "--once")
    assert len({each["id"] for each in holds(system)}) == len(holds(system)) == 45
    assert system.stop_worker(second) == 0
    assert "max_holds_per_hour=45" in second.log.read_text()
    assert [system.hidden(name)["ratings"] for name in ("shop", "cleared")] == [101, 130]


@pytest.mark.slow
def test_two_at_once_hold_by_the_wall_clock_and_a_dump_replays_to_the_same_scores(system):
    system.settings["clock"] = "wall"
    assert "no" in system.run("automod", "--once", status=1).stderr, "it needs a worker"
    for _ in range(2):
        system.start_worker(command="automod")
    events = steady(4, 100) + rush(1, 30, 100)
    late_s = int(time.time()) - 60 - events[-1]["time"]
    system.run("publish", system.save([e | {"time": e["time"] + late_s} for e in events]))
    system.start_workers()
    wait_for(lambda: len({each["id"] for each in holds(system)}) == 30, 120)
    system.wait()
    assert system.hidden("shop")["ratings"] == 100
    assert {each["time"][:4] for each in holds(system)} == {time.strftime("%Y", time.gmtime())}
    system.run("dump", "dump.jsonl")
    record = orjson.loads(system.replay("dump.jsonl"))
    assert record["hidden"] | {"seller": "shop", "as_of": record["as_of"]} == system.hidden("shop")
