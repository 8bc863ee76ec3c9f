import random
from types import SimpleNamespace

import orjson
from aiokafka import TopicPartition

from repstream.config import make_settings
from repstream.engine import checkpoint
from repstream.engine.routing.merging import addressed
from repstream.engine.routing.messages import pack, unpack
from repstream.engine.shard import Shard
from repstream.transport.kafka.cluster.connections import MAX_RECORD_BYTES
from repstream.transport.kafka.wire.fetches import Fetch
from repstream.worker.input.intake import Intake
from tests.support.events import rating

RATINGS = TopicPartition("repstream.ratings", 0)


class Sink:
    def __init__(self):
        self.messages = {0: [], 1: []}

    async def add(self, topic, shard, message):
        self.messages[shard].append(message)

    async def send_batch(self, batch, topic, shard):
        self.messages[shard].append(batch._bytes)


async def test_every_routed_message_and_checkpoint_chunk_fits_a_default_broker():
    settings = make_settings(shards=2, max_event_bytes=900_000, secret="s", require_transaction=0)
    noise, sink = random.Random(1), Sink()
    sizes = [0] * 70_000 + [449_000] * 3 + [500] * 3000  # hex doubles them
    events = [
        rating(f"b{at}", "giant", 5) | {"text": noise.randbytes(size).hex()}
        for at, size in enumerate(sizes)
    ]
    records = [
        SimpleNamespace(value=orjson.dumps(event), key=None, offset=at, timestamp=-1)
        for at, event in enumerate(events)
    ]
    intake = Intake(settings, "routed", sink)
    intake.widths[RATINGS.topic], intake.positions[RATINGS] = 1, 0
    await intake.take(Fetch.of(RATINGS, 0, len(records), records))

    shards, written = [Shard(number, settings) for number in range(2)], []
    for shard in shards:
        batches = list(map(unpack, sink.messages[shard.number]))
        assert [each.start for each in batches] == [0, *(each.end for each in batches[:-1])]
        for batch in batches:
            shard.take(batch)
        written += [*sink.messages[shard.number], *checkpoint.save(shard)]
        shard.facts.users.data["partner"] = 7  # so that no rater is left out as a newcomer
        shard.preview()
        written += [pack(message) for _, message in addressed(shard.drain().answers)]
    assert sum(shard.facts.ratings.size for shard in shards) == len(events)
    assert 0.75 * MAX_RECORD_BYTES < max(map(len, written)) <= MAX_RECORD_BYTES
