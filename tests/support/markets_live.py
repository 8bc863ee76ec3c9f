"""Shards that take events one call at a time, as workers' do, with no faults."""

from collections import Counter

from repstream.config import make_settings
from repstream.engine import checkpoint
from repstream.engine.queries.report import Report
from repstream.engine.routing.merging import addressed
from repstream.engine.routing.router import Router, Span
from repstream.engine.shard import Shard
from repstream.events.decode import decode
from repstream.events.types import INPUT_TOPICS, TOPIC_OF_TYPE
from tests.support.markets import NOW_US, records_of, time_of, topic_of


class Running:
    def __init__(self, **settings):
        self.settings = make_settings(**{"secret": "test", "shards": 1} | settings)
        self.shards = [Shard(number, self.settings) for number in range(self.settings.shards)]
        self.rejections, self.erased_sellers = [], []
        self._router, self._offsets = Router(self.settings), Counter()

    def send(self, *events):
        for topic in INPUT_TOPICS:
            mine = [each for each in events if TOPIC_OF_TYPE.get(each["type"], topic) == topic]
            for shard, batch in zip(self.shards, self.route(topic, mine), strict=True):
                shard.take(batch)
        self.settle()
        return self

    def route(self, topic, events):
        records = records_of(topic_of(topic), events, start := self._offsets[topic])
        self._offsets[topic] += len(events)
        decoded = decode(records, self.settings, NOW_US)
        self.rejections += decoded.rejections
        widths = {topic_of(name).name: 1 for name in INPUT_TOPICS}
        return self._router.route(records, decoded, Span(start, self._offsets[topic], widths))

    def reach(self, day):
        """Close every tick before this day."""
        return self.send({"type": "watermark", "time": time_of(day)})

    def settle(self):
        while sum([shard.advance() for shard in self.shards]) + self._exchange():
            pass
        for shard in self.shards:
            shard.preview()
        self._exchange()

    def restart(self):
        saved = [list(checkpoint.save(shard)) for shard in self.shards]
        self.shards = [Shard(shard.number, self.settings) for shard in self.shards]
        for shard, chunks in zip(self.shards, saved, strict=True):
            checkpoint.load(shard, chunks)
        return self

    def records(self):
        return {each["seller"]: each for shard in self.shards for each in Report(shard).scores()}

    def items(self):
        assert all(shard.share_items() for shard in self.shards)
        self._exchange()
        return {each["item"]: each for s in self.shards for each in Report(s).items.scores()}

    def hidden(self, seller, *names):
        fields = self.records()[seller]["hidden"]
        return [fields[name] for name in names] if names else fields

    def reasons(self):
        return [each.reason.value for each in self.rejections]

    def _exchange(self):
        outputs = [shard.drain() for shard in self.shards]
        for output in outputs:
            self.rejections += output.rejections
            self.erased_sellers += output.erased_sellers
            for number, message in addressed(output.answers):
                self.shards[number].take(message)
        return any(output.answers for output in outputs)
