"""The compiled scanner must read exactly what the full decoder reads."""

import json
import random
from dataclasses import replace
from itertools import islice

import pytest

from repstream.config import make_settings
from repstream.events.columns import Texts
from repstream.events.decode import decode
from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.events.scanning import scan
from repstream.times import parse_time
from tests.events.fuzz import damaged

NOW_US = parse_time("2090-01-01")
_SPLINTERS = [
    *(
        b"\\u00e9",
        b"\\ud83d",
        b"\\u12",
        b"\\n",
        b"\\x",
        b"\xc3\xa9",
        b"\xed\xa0\x80",
        b"\xe0\x80\x80",
    ),
    *(b"\xf4\x90\x80\x80", b"\xf0\x9f\x98\x80", b"\xc0\xaf", b"\t", b" ", b"\n", b"\x00", b"\x7f"),
    *(b"0", b"-", b".", b"e1", b",", b"}", b"{", b":", b'"', b"null", b',"id":"again"', b"+", b"Z"),
    *(b"[", b"]"),
]


def some_time(rng):
    if rng.random() < 0.5:
        return round(rng.uniform(0, 4e9) * rng.choice([1, 1000]), rng.choice([None, 1, 3, 6, 7]))
    date = f"{rng.randint(1969, 2101)}-{rng.randint(0, 13):02}-{rng.randint(0, 32):02}"
    clock = ":".join(f"{rng.randint(0, most):02}" for most in (24, 60, 60))
    fraction = rng.choice(["", "", ".", ".5", ".123456", ".1234569", ",5"])
    zone = rng.choice(["", "Z", "Z", "z", "+05:30", "-23:59", "+24:00", "+01:60", "+0100"])
    return f"{date}{rng.choice('TT t')}{clock}{fraction}{zone}"


def some_record(rng, nested):
    users = ["ann", "bob", "é", "😀", "7", 7, 0, -1, 10**17, "a" * 256, "a\\"]
    event = {"type": rng.choice(["rating", "transaction"] * 5 + ["ban", "watermark"])}
    event["time"] = some_time(rng)
    for name in (
        "id",
        "transaction",
        "rater",
        "ratee",
        "buyer",
        "seller",
        "user",
        "origin",
        "domain",
        "item",
        "parent",
    ):
        event[name] = rng.choice(users[:6] * 9 + users + [None, ""])
    event["value"] = rng.choice(
        [1, 5, 4.5, 0, -0.0, 6, round(rng.uniform(1, 5), rng.randint(1, 16))]
    )
    event["price"] = rng.choice([None, 0, -0.0, -1, 19.9, 10**15, rng.uniform(0, 99)])
    event["rating"] = rng.choice([True, False, None, 'a "b"\n', 1.5e300, 10**30, "é", [1]])
    listed = rng.choices(users[:8] * 9 + users + [None, "", 1.0], k=rng.choice([0, 1, 1, 3]))
    aspects = {
        name: rng.choice([0, 4, 4.5, None] * 9 + [6, "", "4", True, 1e-20])
        for name in rng.sample(["delivery", "deliver", "qualité", ""], rng.randint(0, 3))
    }
    event["items"] = rng.choice([listed] * nested + [None] * 8 + ["", "ann", 7, {}])
    event["aspects"] = rng.choice([aspects] * nested + [None] * 8 + ["", 4, []])
    event = dict(rng.sample(list(event.items()), len(event) - (rng.random() < 0.3)))
    if rng.random() < 0.2:
        return damaged(rng, event)
    separators = rng.choice([(",", ":"), (", ", ": "), (" , ", " : ")])
    data = bytearray(json.dumps(event, ensure_ascii=False, separators=separators).encode())
    if rng.random() < 0.5:
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 999])] = rng.choice(_SPLINTERS)
    return bytes(data)


def rows_of(part):
    columns = {
        name: [column.at(at) for at in range(len(column.bounds) - 1)]
        if isinstance(column, Texts)
        else list(map(repr, column))
        for name, column in vars(part).items()
    }
    if "items" in columns:
        items = iter(columns["items"])
        columns["items"] = [list(islice(items, count)) for count in part.item_counts]
    return dict(zip(part.at.tolist(), zip(*columns.values(), strict=True), strict=True))


def contents(decoded):
    events = rows_of(decoded.transactions) | rows_of(decoded.ratings)
    return (
        decoded.kind.tolist(),
        decoded.time_us.tolist(),
        events,
        decoded.actions,
        decoded.rejections,
    )


@pytest.mark.parametrize("seed", range(12))
def test_packed_records_decode_as_plain_ones_do(seed):
    rng = random.Random(seed)
    settings = make_settings(require_transaction=seed % 2, scale="0..5", max_event_bytes=1024)
    if nested := 30 * (seed >= 6):
        aspects = () if seed == 8 else ("delivery", "qualité")
        settings = replace(settings, items=seed != 9, aspects=aspects)
    source = [Source("file"), Source("x.ratings", 0), Source("x.transactions", 0)][seed % 3]
    records = Records(source, [some_record(rng, nested) for _ in range(4000)], range(4000))
    packed = replace(records, values=Packed.of(records.values))
    plain = decode(records, settings, NOW_US)
    assert contents(decode(packed, settings, NOW_US)) == contents(plain)
    scanned = scan(packed.values, source.input_topic, plain.time_us, settings)
    assert 30 < (scanned.kind != 0).sum() < (plain.kind != 0).sum()
    if nested:
        assert scanned.transactions.item_counts.any() or (scanned.ratings.aspects == 4.5).any()
