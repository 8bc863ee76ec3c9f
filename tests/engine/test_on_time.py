"""A rebuild by event time, as the shard's clock and a dump carry it."""

from dataclasses import replace

import orjson

from repstream.config import make_settings
from repstream.engine.routing.clock import Clock
from repstream.engine.routing.messages import Batch
from repstream.events.records import Records, Source
from repstream.replay import Replay
from repstream.times import DAY, LAST_TIME_US
from tests.support import shops

RATINGS = Source("p.ratings", 0)


def scores(records):
    replay = Replay(make_settings(require_transaction=False), now_us=LAST_TIME_US)
    replay.feed(records)
    replay.finish()
    return list(replay.scores())


def test_events_before_the_offset_score_as_in_a_plain_file():
    events = [each for each in shops.messy(seed=5, ratings=200) if each["type"] == "rating"]
    values = [orjson.dumps(each) for each in sorted(events, key=lambda each: -each["time"])]
    backwards = Records(RATINGS, values, range(len(values)))
    in_a_file = scores(replace(backwards, source=Source("file")))
    assert scores(replace(backwards, on_time_before=len(values))) == in_a_file != scores(backwards)


def test_no_tick_is_sealed_until_those_offsets_are_reached():
    clock, sealed = Clock(DAY), []
    clock.on_time_before[RATINGS] = 2
    for offset in range(2):
        clock.pass_over(Batch("p.ratings", 0, offset, offset + 1, 9 * DAY, False, {"p.ratings": 1}))
        sealed.append(clock.sealed)
    assert sealed == [-1, 8]
