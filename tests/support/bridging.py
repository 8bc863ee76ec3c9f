"""Short ways to a bridge's file, to a marketplace's records, and to what they become."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import orjson

from repstream.bridge.base.plan import load_plan
from repstream.bridge.running.output import encode
from repstream.bridge.translation.translator import translators
from repstream.config import make_settings
from repstream.events.rejections import Rejection
from repstream.events.types import INPUT_TOPICS
from tests.support.events import MARCH_1

REVIEWS = """
[[source]]
topic = "shop.reviews"
type = "rating"
fields.id = "pk"
fields.transaction = "order_id"
fields.rater = "customer.ref"
fields.ratee = "shop"
fields.value = "stars"
fields.time = "updated_at"
"""
ORDERS = """
[[source]]
topic = "shop.orders"
type = "transaction"
fields = { id = "pk", buyer = "buyer", seller = "shop", price = "total", time = "placed_at" }
"""
PUBLISHED = 'where = { status = "published" }\n'
NOT_REFUNDED = 'unless = { status = "refunded" }\n'


class Record(NamedTuple):
    value: bytes | None
    key: bytes | None = None
    headers: tuple = ()
    partition: int = 0
    offset: int = 0
    timestamp: int = MARCH_1 * 1000
    timestamp_type: int = 0


def review(pk=7, stars=4, time=MARCH_1, rater="ann", shop="shop", order=70, **more):
    about = {"pk": pk, "order_id": order, "customer": {"ref": rater}, "shop": shop}
    return about | {"stars": stars, "updated_at": time, "status": "published"} | more


def order(pk=70, time=MARCH_1, buyer="ann", shop="shop", **more):
    return {"pk": pk, "buyer": buyer, "shop": shop, "placed_at": time, "status": "paid"} | more


def change(op, after=None, before=None, time=MARCH_1, snapshot="false"):
    source = {"ts_ms": time * 1000, "snapshot": snapshot}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": time * 1000}


def as_record(value, key=None, **more):
    if isinstance(value, Record):
        return value
    value, key = (orjson.dumps(each) if isinstance(each, dict) else each for each in (value, key))
    return Record(value, key, **more)


def plan_of(text):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "shop.toml").write_text(text)
        return load_plan(Path(folder, "shop.toml"))


def translator_of(text=REVIEWS, **settings):
    return translators(plan_of(text), make_settings(**settings))[0]


def outcomes(translator, *values):
    """For each record a rejection, or its events as they are sent."""
    found = []
    for record in map(as_record, values):
        record = record._replace(offset=translator.offsets.get(record.partition, 0))
        ((_, outcome),) = translator.translate([record])
        rejected = isinstance(outcome, Rejection)
        found.append(outcome if rejected else list(map(orjson.loads, encode(outcome))))
    return found


def start_bridge(system, path, *words, **settings):
    return system.start_worker(path, *words, command="bridge", **settings)


def sent_events(system, *topics):
    """What the input topics hold, less the watermarks."""
    values = (value for topic in topics or INPUT_TOPICS for _, value in system.records(topic))
    return [event for event in map(orjson.loads, values) if event["type"] != "watermark"]
