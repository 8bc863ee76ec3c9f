"""Whatever a record holds, only events that the workers accept or a rejection come out."""

import base64
import os
import random

import orjson
import pytest

from repstream.bridge.running.output import encode
from repstream.bridge.translation.translator import Refusal, events_of, translators
from repstream.config import make_settings
from repstream.events.decode import decode
from repstream.events.types import TOPIC_OF_TYPE
from repstream.transport.kafka.cluster.connections import MAX_RECORD_BYTES
from repstream.transport.kafka.topics import bridges
from tests.support.bridging import REVIEWS, Record, outcomes, plan_of, review, translator_of
from tests.support.markets import NOW_US, records_of, topic_of
from tests.support.registry import Registry
from tests.support.tables import STYLES, Shop

SEEDS = range(int(os.environ.get("BRIDGE_SEEDS", len(STYLES))))
MORE_SOURCES = """
[[source]]
topic = "shop.reviews"
type = "rating"
timezone = "Asia/Tokyo"
where = { "@source.table" = ["reviews", ""] }
unless = { stars = 2, "status.0" = true, "@header.ce_time" = 1.5, "@key.pk" = 0 }
deleted = { status = "hidden" }
fields = { id = "@key.pk", rater = "buyer", ratee = "shop", value = "stars", time = "at", \
transaction = "number", item = "status", parent = "pk", trust = "x", imported = "x", aspects = "x" }

[[source]]
topic = "shop.reviews"
type = "hold"
fields = { id = "pk", rating = "number", until = "at", time = "at", reason = "status", by = "x" }

[[source]]
topic = "shop.reviews"
type = "transaction"
fields = { id = "pk", buyer = "buyer", seller = "shop", price = "stars", items = ["x.*.a", "x"], \
time = "@event.time" }
"""
_HUGE = base64.b64encode((10**400).to_bytes(170)).decode()
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
ODD = [None, True, False, 0, -1, 1e308, -1e308, 5e-324, 2**63, 2**64 - 1, -(2**63), 19783, 0.5]
ODD += ["", "x", "²", "\0", "1e999999", "-1e999999999999999999", "NaN", "sNaN", "9" * 5000, "AA=="]
ODD += [
    "0001-01-01",
    "9999-12-31T23:59:59-23:59",
    "20241399",
    "{",
    "[[1]]",
    '{"a": 1e308}',
    "x" * 3000,
]
ODD += ["__debezium_unavailable_value", "true", "last", "first", "r", "d", "u", "struct", _DECIMAL]
ODD += [[], [[]], [{"a": {}}], {}, {"a": []}, {"seconds": 2**62}, {"seconds": 1, "nanos": -(2**62)}]
ODD += [{"scale": n, "value": v} for n in (2**62, -999, 1) for v in ("AQ==", "?", "é", _HUGE)]
ODD += [{"year": n, "month": 1, "day": 1} for n in (1, 9999, 2**62, "x", None, 2024.5)]
ODD += [{"year": 2024, "month": 1, "day": 1, n: v} for n in ("utcOffset", "timeZone") for v in ODD]
ODD += [
    {"year": 2024, "month": 1, "day": 1, "timeZone": {"id": n}} for n in ("..", "Asia", 1, "\0")
]
ODD += [{"@unset": each} for each in (1, {"a": True}, [])] + ["NESTED 300", "NESTED 1010"]


@pytest.fixture(scope="module")
def registry():
    with Registry() as made:
        yield made


def damaged(value, chance):
    if isinstance(value, list) and value:
        at = chance.randrange(len(value))
        return [*value[:at], damaged(value[at], chance), *value[at + 1 :]]
    if not isinstance(value, dict) or not value or chance.random() < 0.05:
        return chance.choice(ODD)
    inner = [name for name in ("payload", "data", "after") if name in value] * len(value)
    name = chance.choice([*value, *inner, "x", "x", "@unset", "@key"])
    return value | {name: damaged(value.get(name), chance)}


def damaged_bytes(raw, chance):
    if raw and raw[:1] == b"{" and chance.random() < 0.9:
        raw = orjson.dumps(damaged(orjson.loads(raw), chance))
        for depth in (300, 1010):
            raw = raw.replace(b'"NESTED %d"' % depth, b"[" * depth + b"]" * depth)
        return raw
    at = chance.randint(min(5, len(raw or b"")), len(raw or b""))
    return (raw or b"")[:at] + chance.randbytes(chance.randrange(3)) + (raw or b"")[at + 1 :]


@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_records_give_events_or_rejections_and_nothing_else(seed, registry):
    shop, chance = Shop(seed, registry), random.Random(seed)
    shop.act(150)
    records = []
    for offset, record in enumerate(shop.records["reviews"] * 3):
        part = chance.choice(["value"] * 6 + ["key", "headers", "timestamp"])
        if part == "headers":
            names = "ce_specversion", "ce_time", "__op", "__value_schema_id", "__key_schema_id"
            new = (
                *record.headers,
                (chance.choice(names), chance.choice([None, b"", b"\xff", b"d"])),
            )
        elif part == "timestamp":
            new = chance.choice([-1, 0, 2**63 - 1])
        else:
            new = damaged_bytes(getattr(record, part), chance)
        records.append(record._replace(offset=offset, **{part: new}))
    settings, refused = make_settings(items=True, aspects="a"), 0
    for translator in translators(plan_of(shop.plan + MORE_SOURCES), settings)[1:]:
        size = chance.choice([1, 7, 1000])
        batches = (records[at : at + size] for at in range(0, len(records), size))
        found = [outcome for batch in batches for _, outcome in translator.translate(batch)]
        refused += len([each.to_json() for each in found if isinstance(each, Refusal)])
        events = [*(event for each in found for event in events_of(each)), *translator.end_round()]
        for topic, value in zip(
            [TOPIC_OF_TYPE[e["type"]] for e in events], encode(events), strict=True
        ):
            assert decode(records_of(topic_of(topic), [value]), settings, NOW_US).rejections == []
        assert len(bridges.pack(translator.state())) < MAX_RECORD_BYTES
        translator.rows.load(translator.rows.take_unsaved())
    assert refused > 50


@pytest.mark.parametrize(
    ("schema", "body"),
    [
        ({"type": "array", "items": "null"}, b"\xfe" + b"\xff" * 7 + b"\x7f"),
        (["null", "Row"], b"\2" * 200_000 + b"\0"),
        ("bytes", b"\xfe" + b"\xff" * 5 + b"\x7f"),
    ],
    ids=["endless list", "deep nesting", "huge size"],
)
def test_a_small_avro_record_that_asks_for_too_much_is_rejected(schema, body, registry):
    row = {"type": "record", "name": "Row", "fields": [{"name": "x", "type": schema}]}
    record = Record(registry.framing("AVRO", orjson.dumps(row)) + body)
    translator = translator_of(f'registry = "{registry.url}"\n{REVIEWS}')
    rejection, after = outcomes(translator, record, review())
    assert ("is not Avro of its schema" in rejection.message, len(after)) == (True, 1)
