import codecs
import json

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repstream.config import make_settings
from repstream.events.decode import decode
from repstream.events.origins import network_of
from repstream.events.records import Records, Source
from repstream.events.rejections import SHOWN_EVENT_BYTES, Reason
from repstream.times import parse_time
from tests.events.fuzz import fuzz
from tests.support.markets import FILE, NOW_US, action, rating, records_of, topic_of, trade

GOOD = rating("r", "A", "S", 5)
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)


def read(*events, source=FILE, **chosen):
    values = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in events]
    return decode(records_of(source, values), make_settings(**chosen), NOW_US)


def with_extra(text):
    return orjson.dumps(GOOD)[:-1] + b',"extra":' + text + b"}"


@pytest.mark.parametrize(
    ("event", "reason", "words"),
    [
        (b"", "malformed", "not valid JSON"),
        (b"\xff", "malformed", "not valid JSON"),
        (b"[]", "malformed", "JSON object"),
        (GOOD | {"type": ["rating"]}, "malformed", "`type` must be one of"),
        (GOOD | {"id": ""}, "malformed", "`id` is missing"),
        (GOOD | {"id": True}, "malformed", "a string or an integer"),
        (GOOD | {"id": 1.0}, "malformed", "a string or an integer"),
        (GOOD | {"id": 1e30}, "malformed", "a string or an integer"),
        (GOOD | {"id": "é" * 129}, "malformed", "256 bytes"),
        (GOOD | {"id": 10**256}, "malformed", "256 bytes"),
        (GOOD | {"transaction": None}, "malformed", "require_transaction=false"),
        (GOOD | {"value": "5"}, "malformed", "`value` must be a number"),
        (GOOD | {"value": True}, "malformed", "`value` must be a number"),
        (GOOD | {"value": float("nan")}, "malformed", "not valid JSON"),
        (GOOD | {"value": 5.3}, "out_of_scale", "`scale`"),
        (GOOD | {"value": 10**300}, "out_of_scale", "`scale`"),
        (GOOD | {"rater": 7, "ratee": "7"}, "self_rating", "same user"),
        (GOOD | {"time": -1}, "malformed", "1970"),
        (GOOD | {"time": NOW_US // 10**6 + 3601}, "future_time", "over an hour"),
        (trade("t", "A", "S", price=-1), "malformed", "`price`"),
        (action("link", user="A"), "malformed", "`principal` is missing"),
        (action("check", rating="r", passed="yes"), "malformed", "true or false"),
        (action("hold", rating="r"), "malformed", "`until` is missing"),
        (action("hold", rating="r", until=5), "malformed", "`until` is before"),
        (action("hold", rating="r", until="soon"), "malformed", "`until` must be ISO 8601"),
        (GOOD | {"time": 1709373600 * 10**6}, "malformed", "looks like microseconds"),
        (GOOD | {"time": str(1709373600 * 10**9)}, "malformed", "looks like nanoseconds"),
        (GOOD | {"item": ["a"]}, "malformed", "`item` must be a string"),
        (GOOD | {"parent": "p"}, "malformed", "`parent` needs it"),
        (GOOD | {"aspects": [4]}, "malformed", "`aspects` must be an object"),
        (GOOD | {"aspects": {"delivery": "4"}}, "malformed", "`aspects.delivery` must be a number"),
        (GOOD | {"aspects": {"delivery": 0}}, "out_of_scale", "`aspects.delivery` of 0"),
        (trade("t", "A", "S") | {"items": "a"}, "malformed", "`items` must be a list"),
        (trade("t", "A", "S") | {"items": ["a", None]}, "malformed", "an empty id"),
        (trade("t", "A", "S") | {"items": [1.5]}, "malformed", "an id that must be a string"),
        (trade("t", "A", "S") | {"items": [1] * 1001}, "malformed", "the limit is 1,000"),
        (with_extra(b"9" * 200_000), "malformed", "not valid JSON"),
        (with_extra(b"[" * 1024 + b"]" * 1024), "malformed", "depth"),
        (with_extra(b"[" * 200_000), "malformed", "not valid JSON"),
        (with_extra(b'"%s"' % (b"x" * 262_144)), "too_large", "max_event_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_event_is_rejected_and_its_neighbours_are_not(event, reason, words):
    decoded = read(GOOD, event, GOOD, items=True, aspects="delivery")
    (rejection,) = decoded.rejections
    assert (rejection.reason, rejection.position) == (reason, 1)
    assert words in rejection.message
    assert decoded.ratings.at.tolist() == [0, 2]


def test_items_and_aspects_are_read_only_under_their_settings():
    events = (
        trade("t", "A", "S") | {"items": [2**64 + 1, *range(999)]},
        GOOD | {"item": 7, "parent": "7", "aspects": {"quality": 2, "smell": "bad"}},
        GOOD | {"item": "red", "parent": "hat", "aspects": {"delivery": 5, "quality": None}},
    )
    on = read(*events, items=True, aspects="quality,delivery")
    assert (on.transactions.item_counts[0], on.transactions.items.at(0)) == (1000, str(2**64 + 1))
    assert [(on.ratings.item.at(n), on.ratings.parent.at(n)) for n in (0, 1)] == [
        ("7", ""),
        ("red", "hat"),
    ]
    assert str(on.ratings.aspects.tolist()) == "[[nan, 2.0], [5.0, nan]]"
    off = read(*events, GOOD | {"item": [], "aspects": 9}, events[0] | {"items": 1})
    assert (off.rejections, off.ratings.item.at(0), off.ratings.aspects.size) == ([], "", 0)


def test_events_right_at_the_limits_are_taken():
    largest = with_extra(b'"%s"' % (b"x" * (262_144 - len(with_extra(b'""')))))
    deepest = with_extra(b"[" * 1023 + b"]" * 1023)
    marked = codecs.BOM_UTF8 + orjson.dumps(GOOD)
    edges = [GOOD | {"id": "é" * 128, "value": 1}, GOOD | {"time": NOW_US // 10**6 + 3600}]
    assert read(largest, deepest, marked, *edges).rejections == []


@seeded
@given(st.lists(st.integers(-(10**80), 10**80) | st.text(min_size=1, max_size=60), max_size=5))
def test_an_id_is_its_text(ids):
    ids += [0, 2**64, 2**64 + 1]
    found = read(*(GOOD | {"id": each} for each in ids)).ratings.id
    assert [found.at(at) for at in range(len(ids))] == list(map(str, ids))


@seeded
@given(st.floats(0, 3e9) | st.integers(10**11, 3 * 10**12))
def test_a_time_is_read_alike_in_bulk_and_one_by_one(time):
    event = GOOD | {"time": time}
    beside_text = read(event, GOOD | {"time": "2020-01-01"})
    assert read(event).time_us[0] == beside_text.time_us[0] == parse_time(time)


@seeded
@given(st.binary(max_size=40))
def test_any_bytes_give_a_rejection_that_can_be_written(data):
    (rejection,) = read(data).rejections
    assert orjson.loads(rejection.to_json())["source"] == {"file": FILE.name, "line": 0}


def test_damaged_events_give_only_declared_rejections():
    reasons = fuzz(range(50))
    assert (
        {"malformed", "out_of_scale", "future_time", "wrong_topic"} <= set(reasons) <= set(Reason)
    )


def test_moderation_counts_only_from_its_own_topic():
    events = action("ban", user="A"), {"type": "watermark", "time": 0}
    (rejection,) = read(*events, source=topic_of("ratings", 2)).rejections
    written = orjson.loads(rejection.to_json())
    assert (written["reason"], json.loads(written["event"])) == ("wrong_topic", events[0])
    assert written["source"] == {"topic": "repstream.ratings", "partition": 2, "offset": 0}
    assert "repstream.moderation" in written["message"]
    assert read(*events, source=topic_of("moderation")).rejections == []


def test_the_future_is_judged_by_the_append_time():
    appended = [(GOOD["time"] - seconds) * 10**6 for seconds in (3600, 3601)]
    records = Records(topic_of("ratings"), [orjson.dumps(GOOD)] * 2, [0, 1], appended)
    assert [each.position for each in decode(records, make_settings(), NOW_US).rejections] == [1]


def test_a_rejection_shows_a_bounded_part_of_the_event_from_any_file():
    (rejection,) = read(b"x" * 300_000, source=Source("caf\udce9.jsonl")).rejections
    written = orjson.loads(rejection.to_json())
    assert written["event"] == "x" * SHOWN_EVENT_BYTES
    assert written["source"]["file"] == r"caf\xe9.jsonl"


def test_origins_are_grouped_by_network():
    assert network_of("192.0.2.1") == network_of("::ffff:192.0.2.200") != network_of("192.0.3.1")
    assert (
        network_of("2001:db8:1::1") == network_of("2001:db8:1:f::2") != network_of("2001:db8:2::")
    )
    assert network_of("device 7") == "device 7"
