import asyncio
from collections import defaultdict

import numpy as np
import orjson
import pytest
from aiokafka import TopicPartition

from repstream.config import make_settings
from repstream.engine.queries.report import Report
from repstream.engine.routing.messages import Standings, pack, unpack
from repstream.engine.routing.router import Router, Span
from repstream.engine.shard import Shard
from repstream.events.decode import decode
from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.replay import Replay
from repstream.times import LAST_TIME_US
from repstream.transport.kafka.wire.fetches import Fetch
from repstream.worker.state.hosting import HostedShard, ShardHost
from tests.support.events import DAY, MARCH_1, rating

SETTINGS = make_settings(shards=3, secret="s", require_transaction=False, preset="earned")
DAYS = 5


class RoutedLog:
    """In the place of the producer: what each routed partition has been sent."""

    def __init__(self, per_day):
        events = [
            rating(f"u{n * 7 % 501}", f"s{n % 30}", 1 + n % 5, MARCH_1 + n * DAY // per_day)
            for n in range(DAYS * per_day)
        ]
        events.append({"type": "watermark", "time": MARCH_1 + DAYS * DAY})
        records = Records(Source("x.ratings", 0), [*map(orjson.dumps, events)], range(len(events)))
        self.records = records
        span = Span(0, len(events), {"x.ratings": 1})
        batches = Router(SETTINGS).route(records, decode(records, SETTINGS, LAST_TIME_US), span)
        self.messages = defaultdict(list, {at: [pack(each)] for at, each in enumerate(batches)})

    async def send(self, topic, partition, values, keys=None):
        self.messages[partition] += values

    async def confirm(self):
        pass

    async def worked_off(self, *numbers):
        host = ShardHost(SETTINGS, "routed", self)
        host.shards = {number: HostedShard(Shard(number, SETTINGS)) for number in numbers}
        for number in numbers:
            offsets = np.arange(len(self.messages[number]))
            values, partition = Packed.of(self.messages[number]), TopicPartition("routed", number)
            host.take(Fetch(partition, 0, len(offsets), values, offsets, offsets))
        running = asyncio.create_task(host.run())
        while host.wake.is_set() and not running.done():
            await asyncio.sleep(0)
        assert running.cancel()
        return host


@pytest.mark.parametrize("per_day", [100, 6000], ids=["in turn", "side by side"])
async def test_once_delivered_the_log_alone_brings_a_shard_as_far_as_its_neighbour_did(per_day):
    log = RoutedLog(per_day)
    together = await log.worked_off(0, 1, 2)
    assert len(log.messages[0]) == 1  # nobody waits for the copies
    await together.deliver()
    kinds = [type(unpack(each)) for each in log.messages[0]]
    assert kinds.count(Standings) == DAYS  # those of both neighbours in one
    first, alone = together.shards[0].shard, (await log.worked_off(0)).shards[0].shard
    assert first.closed == alone.closed == MARCH_1 // DAY + DAYS - 1
    assert list(Report(alone).scores()) == list(Report(first).scores()) != []
    whole = Replay(SETTINGS, now_us=LAST_TIME_US)
    whole.feed(log.records)
    whole.finish()
    assert all(each in whole.scores() for each in Report(alone).scores())
