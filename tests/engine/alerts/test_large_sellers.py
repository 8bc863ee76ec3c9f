import random

import orjson
import pytest

from repstream.engine.alerts import episodes
from repstream.engine.alerts.episodes import EpisodeTracker
from repstream.events.records import Records, Source
from tests.support.shops import START_S, action, replayed, rush, sale

FIRST_DAY = START_S // 86_400


def trading(day, rng):
    """Returning buyers, one of whom changes their mind about an earlier trade."""
    events = [
        each
        for n in range(6)
        for each in sale(f"{day}-{n}", f"u{(day * 6 + n) % 500}", 5, day + rng.random() * 0.9)
    ]
    if day % 3 == 0 and day > 9:
        again = sale(f"{day - 9}-0", f"u{(day - 9) * 6 % 500}", 4, day + 0.5)[1]
        events.append(again | {"id": f"again{day}"})
    return events


def followed(days, extra):
    """Feeds a day at a time. Gives each episode with the day it was first told, and the work."""
    replay, rng, told, work, fed = replayed([], finish=False), random.Random(1), {}, [], 0
    tracker = EpisodeTracker(replay.shard, 0)
    for day in range(days):
        lines = list(map(orjson.dumps, trading(day, rng) + extra.get(day, [])))
        replay.feed(Records(Source("test"), lines, range(fed, fed := fed + len(lines))))
        replay.close_through(FIRST_DAY + day)
        replay.report()
        tracker.start()
        for each in tracker.look(open_ticks=day % 2 == 0):
            told.setdefault((each.alert, each.first_day - FIRST_DAY), (day, each.involved()))
        work.append(tracker.history_rows)
    return told, work


@pytest.fixture(autouse=True)
def _large_early(monkeypatch):
    monkeypatch.setattr(episodes, "LARGE_ROWS", 60)


def test_a_day_without_a_new_warning_reads_no_history():
    pest = {day: sale(f"p{day}", "pest", 5, day + 0.5) for day in range(20, 90)}
    told, work = followed(90, pest)
    assert list(told) == [("flooding_rater", 34)]
    assert work[12] == work[33] < work[34]
    assert work[34] == work[-1]


def test_the_same_is_told_as_when_every_history_is_read(monkeypatch):
    extra = {
        50: rush(1, 40, 50),
        53: [action("ban", 53, user=f"new{n}") for n in range(40)],
        60: rush(1, 40, 60, tag="next"),
        150: rush(5, 70, 131, tag="late"),
        200: rush(1, 90, 200, tag="last"),
    }
    told, work = followed(210, extra)
    monkeypatch.setattr(episodes, "LARGE_ROWS", 10**9)
    expected, whole_work = followed(210, extra)
    assert told == expected
    assert {day for alert, day in told if alert == "damped_surge"} == {50, 60, 131, 200}
    assert work[-1] < whole_work[-1] / 5
