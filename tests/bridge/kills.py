"""Random changes to a shop's tables reach real workers through a bridge that keeps being killed.

`make chaos` runs it on many seeds, as `python -m tests.bridge.kills`.
"""

import argparse
import asyncio
import contextlib
import random
import tempfile
import time
from pathlib import Path
from unittest import mock

import orjson

from repstream.bridge.base.plan import load_plan
from repstream.bridge.running.process import Bridge
from repstream.config import make_settings
from repstream.local.kafka import KafkaServer
from repstream.local.redis import RedisServer
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from tests.support.bridging import start_bridge
from tests.support.events import DAY
from tests.support.marketplace import Marketplace, until_it_says
from tests.support.registry import Registry
from tests.support.system import System
from tests.support.tables import STYLES, Shop, comparable

SETTINGS = {"window": "9999d", "partitions": 2, "session_timeout": "2s", "summary": "live"}


class _Killed(BaseException):
    pass


def bridge_once(system, file, sends=None, lost=()):
    """Runs the bridge here. It dies at that many `sends`, or else just before it notes that all
    is sent. Until then, what it sends to the `lost` partitions never leaves the process.
    """
    real, dropped, count = ConfirmingProducer.send, [], 0

    async def send(producer, topic, partition, *records):
        nonlocal count
        count += 1
        if count == sends or (dropped and ".bridge-" in topic):
            await producer.confirm()
            raise _Killed
        if (topic.rpartition(".")[2], partition) in lost:
            dropped.append(records)
            return []
        return await real(producer, topic, partition, *records)

    bridge = Bridge(load_plan(file), make_settings(**system.settings), once=True, reread=False)
    with mock.patch.object(ConfirmingProducer, "send", send), contextlib.suppress(_Killed):
        asyncio.run(bridge.run())


def run(system, seed, rounds, signals=False):
    """The history spans years, so that a partition which falls behind is past every deadline."""
    with Registry() as registry:
        shop = Shop(seed, registry, history=150, step_s=7 * DAY)
        follow(system, shop, Marketplace(system, shop.plan), seed, rounds, signals)
    return shop


def follow(system, shop, market, seed, rounds, signals=False):
    """The shop changes, and the market's topics catch up. In the end the workers must agree."""
    chance = random.Random(seed)
    system.settings.update(SETTINGS, reused_id=chance.choice(["reject", "revise"]))
    inputs = [(name, at) for name in ("transactions", "ratings", "moderation") for at in (0, 1)]
    system.start_workers()
    market.catch_up_with(shop)
    bridge_once(system, market.file, lost=[("transactions", seed % 2)])
    changes = [shop.snapshot, *[lambda: shop.act(60)] * 3] * rounds
    for change in chance.sample(changes[:rounds], rounds):
        change()
        market.catch_up_with(shop)
        if signals and chance.random() < 0.3:
            until_it_says(process := start_bridge(system, market.file), "reading")
            time.sleep(chance.random() * 0.3)
            process.kill()
        else:
            lost = chance.sample(inputs, chance.randrange(3))
            bridge_once(system, market.file, chance.choice([None, *range(1, 12)]), lost)
    bridge_once(system, market.file)
    system.wait()
    exported, replayed = system.export(), system.replay(system.save(shop.events()))
    found, wanted = (comparable(map(orjson.loads, e.splitlines())) for e in (exported, replayed))
    assert found == wanted, (found, wanted)
    # A review whose order is gone, or was never paid, may wait for it.
    paid = {e["number"] for e in shop.tables["orders"].values() if e["status"] != "refunded"}
    reviews = [dict(sorted(each.items())) for each in shop.tables["reviews"].values()]
    unpaid = {shop.review_id(each) for each in reviews if each["number"] not in paid}
    assert market.differences(reviews).keys() <= unpaid


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--runs", type=int, default=len(STYLES), help="one for each style of record"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    args = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        KafkaServer(Path(folder, "kafka")) as kafka,
        RedisServer(Path(folder, "redis")) as redis,
    ):
        for seed in range(args.seed, args.seed + args.runs):
            with System(kafka.address, redis.url, folder, f"seed{seed}") as system:
                shop = run(system, seed, rounds=10, signals=True)
                system.workers = [each for each in system.workers if each.poll() is None]
            print(f"seed {seed}: exact, with {shop.envelope} in {shop.format}", flush=True)


if __name__ == "__main__":
    main()
