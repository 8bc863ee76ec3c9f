"""A stale writer against a real Redis."""

import orjson
import pytest

from repstream.config import make_settings
from repstream.events.records import Records, Source
from repstream.replay import Replay
from repstream.times import LAST_TIME_US
from repstream.transport.kafka.topics.generations import next_generation
from repstream.transport.redis import connections
from repstream.worker.output.redis_writer import RedisWriter
from repstream.worker.output.topic_sender import Outbox
from repstream.worker.state.hosting import HostedShard
from tests.support.events import rated

pytestmark = pytest.mark.servers


@pytest.fixture
async def writers(redis_server, prefix):
    settings = make_settings(redis=redis_server.url, prefix=prefix, secret="s", shards=1)
    first = next_generation(settings, None)
    async with connections.connect_async(settings) as client:

        def writer(ratings, offset, rebuilt=False):
            replay = Replay(settings, now_us=LAST_TIME_US)
            events = [orjson.dumps(each) for n in range(ratings) for each in rated(n + 1, "s", 5)]
            replay.feed(Records(Source("test"), events, range(len(events))))
            generation = next_generation(settings, first) if rebuilt else first
            nowhere = Outbox(None, settings, 1, ())
            return RedisWriter(client, generation, HostedShard(replay.shard, offset), nowhere)

        async def shown():
            return orjson.loads(await client.get(f"{prefix}:hidden:seller:s"))["ratings"]

        yield writer, shown


async def write(writer, meanwhile=None):
    async def deliver():
        if meanwhile:
            await write(meanwhile)

    await writer.write(scores=True, new_tick=True, deliver=deliver)


async def test_an_older_offset_or_generation_never_overwrites(writers):
    writer, shown = writers
    await write(writer(2, offset=20))
    await write(stale := writer(1, offset=10))
    assert (await shown(), stale.fenced) == (2, True)
    await write(writer(3, offset=1, rebuilt=True))
    await write(writer(4, offset=99))
    assert await shown() == 3


async def test_a_writer_that_freezes_after_its_check_is_still_stopped(writers):
    writer, shown = writers
    await write(writer(1, offset=10), meanwhile=writer(2, offset=20))
    assert await shown() == 2
