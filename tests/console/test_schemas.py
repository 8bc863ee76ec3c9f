"""The JSON Schemas against the decoder and the engine's own records."""

from importlib.resources import files

import orjson
import pytest
from jsonschema import Draft202012Validator
from pydantic import ValidationError

from repstream.config import make_settings
from repstream.console import shapes
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.events.types import EVENT_TYPES
from repstream.replay import Replay
from repstream.times import LAST_TIME_US
from tests.support.console import END_S, marketplace

EVENTS = [
    {"type": "transaction", "buyer": "b", "seller": "s", "price": 2.5, "domain": "toys"},
    {"type": "rating", "transaction": "t", "rater": "b", "ratee": "s", "value": 5, "origin": "o"},
    {"type": "retraction", "rating": "r", "ratee": "s", "reason": "why"},
    {"type": "restore", "rating": "r", "ratee": "s"},
    {"type": "check", "rating": "r", "ratee": "s", "passed": True},
    {"type": "ban", "user": "u", "reason": "why", "by": "kim"},
    {"type": "unban", "user": "u"},
    {"type": "link", "user": "u", "principal": "p"},
    {"type": "erase", "user": "u"},
    {"type": "cancel", "transaction": "t", "buyer": "b", "seller": "s", "reason": "refunded"},
    {"type": "reinstate", "transaction": "t", "buyer": "b", "seller": "s"},
    {"type": "hold", "rating": "r", "ratee": "s", "until": "9999-12-31T23:59:59Z", "time": 0},
    {"type": "release", "rating": "r"},
    {"type": "delist", "user": "u"},
    {"type": "relist", "user": "u"},
    {"type": "watermark"},
    {"type": "transaction", "buyer": "b", "seller": "s", "items": ["hat", 7]},
    {"type": "rating", "rater": "b", "ratee": "s", "value": 5, "item": "i", "aspects": {"a": 1}},
]
VALUES = [
    *(
        None,
        True,
        [],
        {},
        ["x"],
        [""],
        {"a": "x"},
        "",
        "x",
        "x" * 256,
        "x" * 257,
        0,
        -1,
        3,
        2.5,
        10**18,
        2 * 10**18,
    ),
    *(1709373600, 1709373600123, 253402300799000, 253402300800000, "1709373600", "1709373600.5"),
    *("2024-03-01", "20240301", "2024-03-01 10:00", "2024-03-01t10:00:00+02:00", "2024-W10-1"),
]


def validator(name, part=None):
    schema = orjson.loads((files("repstream") / "schemas" / f"{name}.schema.json").read_bytes())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator({"$defs": schema["$defs"], "$ref": part} if part else schema)


def variants(event):
    yield event | {"unknown": 1}
    for name in event:
        yield {key: value for key, value in event.items() if key != name}
        yield from (event | {name: value} for value in VALUES)


def test_an_order_with_many_unknown_fields_makes_one_error():
    orders = [{"type": "ban", "user": "u"} | dict.fromkeys(map(str, range(1000)))] * 10
    with pytest.raises(ValidationError) as caught:
        shapes.Orders.model_validate({"reason": "why", "orders": orders})
    assert [each["loc"] for each in caught.value.errors()] == [("orders", 0, "ban", "0")]


def test_every_type_of_event_is_described():
    listed = validator("event").schema["properties"]["type"]["enum"]
    assert {each["type"] for each in EVENTS} == set(listed) == set(EVENT_TYPES)


@pytest.mark.parametrize("event", EVENTS, ids=lambda event: event["type"])
def test_the_schema_refuses_just_what_the_decoder_calls_malformed(event):
    events = [*variants({"id": "e", "time": "2024-03-01T10:00:00Z", **event}), [], "x", None]
    records = Records(Source("x"), list(map(orjson.dumps, events)), range(len(events)))
    settings = make_settings(require_transaction=False, items=True, aspects="a")
    rejections = decode(records, settings, LAST_TIME_US).rejections
    malformed = [events[each.position] for each in rejections if each.reason == "malformed"]
    schema = validator("event")
    assert [each for each in events if not schema.is_valid(each)] == malformed


def test_scores_fit_their_schema_which_names_every_field():
    lines = list(map(orjson.dumps, marketplace()))
    replay = Replay(make_settings(preset="earned"), now_us=END_S * 10**6)
    replay.feed(Records(Source("market"), lines, range(len(lines))))
    replay.finish()
    report, schema = replay.report(), validator("score")
    for record in orjson.loads(orjson.dumps(list(replay.scores()))):
        schema.validate(record)
        for half in ("public", "hidden"):
            assert record[half].keys() <= schema.schema["$defs"][half]["properties"].keys()
    assert schema.is_valid({**record, "public": {"score": 44.9, "ratings_at_least": 1}})  # a sum
    assert not schema.is_valid({**record, "hidden": record["hidden"] | {"score": 1.5}})
    for half in ("public", "hidden"):
        value = orjson.loads(orjson.dumps(getattr(report, half)(report.all_listed())[0]))
        validator("score", f"#/$defs/{half}_value").validate(value)
