import random

import orjson
import pytest

from repstream.config import make_settings
from repstream.errors import UsageError
from repstream.events.records import Records, Source
from repstream.events.types import INPUT_TOPICS
from repstream.files import REJECTED_TIME, merge, sorted_records
from repstream.files.formats.dump import DumpWriter
from repstream.times import SECOND
from tests.support.exports import save

TYPES = ["transaction", "rating", "ban"]


def event(type, id, time):
    parties = {"buyer": "a", "seller": "s", "rater": "a", "ratee": "s", "user": "a"}
    return {"type": type, "id": id, "time": time, "transaction": "t", "value": 5, **parties}


def log(folder, name, events):
    return save(folder, b"\n".join(map(orjson.dumps, events)), name)


def rows(paths, **keywords):
    return [
        (value, time_us, INPUT_TOPICS[topic])
        for chunk in sorted_records(paths, make_settings(), **keywords)
        for value, time_us, topic in zip(chunk.values, chunk.time_us, chunk.topic, strict=True)
    ]


@pytest.mark.parametrize("run_bytes", [1, 150_000, merge.RUN_BYTES])
@pytest.mark.parametrize("moments", [1, 5, 10_000])
def test_equals_a_stable_sort(tmp_path, monkeypatch, run_bytes, moments):
    monkeypatch.setattr(merge, "RUN_BYTES", run_bytes)
    chance = random.Random(moments)
    events = [event(chance.choice(TYPES), n, chance.randrange(moments)) for n in range(2000)]
    paths = [log(tmp_path, f"{n}.jsonl", events[n : n + 250]) for n in range(0, 2000, 250)]
    events.sort(key=lambda each: (each["time"], TYPES.index(each["type"])))
    assert rows(paths) == [
        (orjson.dumps(each), each["time"] * SECOND, INPUT_TOPICS[TYPES.index(each["type"])])
        for each in events
    ]


def test_rejected_events_are_reported_and_forwarded_to_their_own_topic(tmp_path):
    path = log(tmp_path, "a.jsonl", [event("rating", 1, 0), event("ban", 2, "never"), "junk"])
    rejections = []
    found = [row[1:] for row in rows([path], on_rejection=rejections.append)]
    assert found == [(REJECTED_TIME, "moderation"), (REJECTED_TIME, "ratings"), (0, "ratings")]
    assert [(each.source.name, each.position) for each in rejections] == [
        (str(path), 2),
        (str(path), 3),
    ]


def test_a_ban_dumped_from_the_wrong_topic_stays_there(tmp_path):
    values = [orjson.dumps(event(type, 1, 5)) for type in ("ban", "rating")]
    with (tmp_path / "dump").open("wb") as file:
        DumpWriter(file).write(Records(Source("p.ratings", 0), values, [0, 1], [SECOND, SECOND]))
    assert rows([tmp_path / "dump"])[0] == (values[0], REJECTED_TIME, "ratings")


@pytest.mark.parametrize("last", ["", "a,b\n1,2\n", '{"type":"rating"}'])
def test_nothing_comes_out_if_the_last_file_is_of_no_use(tmp_path, last):
    paths = [log(tmp_path, "a.jsonl", [event("rating", 1, 5)]), save(tmp_path, last, "last")]
    with pytest.raises(UsageError, match="last"):
        next(sorted_records(paths, make_settings()))
