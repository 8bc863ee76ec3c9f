import orjson

from repstream.config import make_settings
from repstream.events.records import Records, Source
from repstream.replay import Replay
from repstream.times import LAST_TIME_US
from repstream.worker.output.topic_sender import Outbox, ScoreSender
from tests.support.events import rating


class Keys(set):
    async def send(self, topic, partition, values, keys):
        self.update(keys)


async def test_a_tick_before_every_step_starves_nobody():
    replay = Replay(make_settings(require_transaction=False, shards=1), now_us=LAST_TIME_US)
    events = [orjson.dumps(rating("a", f"s{number}", 5)) for number in range(12_000)]
    replay.feed(Records(Source("test"), events, range(len(events))))
    replay.finish()
    sent, shard = Keys(), replay.shard
    sender = ScoreSender(Outbox(sent, shard.settings, 4, ["scores"]), shard)
    for _ in range(3):
        await sender.step()
        shard.clock.last_tick = shard.closed + 1
        shard.seal(shard.closed + 1)
        assert shard.advance()
    assert len(sent) == 12_000
