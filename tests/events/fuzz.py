"""Feeds the decoder damaged events, and the engine whatever gets through. For a longer run:

python -m tests.events.fuzz --rounds 20000
"""

import argparse
import json
import random
from collections import Counter
from dataclasses import replace

import orjson

from repstream.config import make_settings
from repstream.events.columns import EventKind
from repstream.events.decode import decode
from tests.support.markets import FILE, NOW_US, Market, records_of, replayed, topic_of

_ODD_VALUES = [
    *(None, True, 0, -1, -0.0, 2.5, 1e308, 2**63, 2**64, -(2**63) - 1, 10**255, 10**400),
    *(
        float("nan"),
        float("inf"),
        1e11,
        1e10,
        "2200-01-01",
        "2300-01-01",
        8e9,
        "",
        " ",
        "\0",
        "\ud800",
        "é" * 129,
        "x" * 256,
        "😀",
    ),
    *("1970-01-01", "9999-12-31T23:59:59-23:59", "0001-01-01T00:00+23:59", "١٧٠٠٠٠٠٠٠٠"),
    *("::ffff:10.0.0.1", "fe80::1%x", "rating", "erase", "watermark", [], [[1]], {}, {"a": 1}),
    *({"a": 6}, {"a": "4"}, {"a": None}, ["x", 7], [""], [None], ["x" * 257], [0] * 1001),
]
_NAMES = ["type", "time", "time", "time", "origin", "domain", "price", "ratee", "passed", "until"]
_NAMES += ["item", "parent", "items", "aspects"]


def damaged(rng, event):
    event = event.copy()
    for _ in range(rng.choice([0, 1, 1, 2])):
        event[rng.choice([*event, *_NAMES])] = rng.choice(_ODD_VALUES)
    data = bytearray(json.dumps(rng.choice(_ODD_VALUES) if rng.random() < 0.02 else event).encode())
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.randrange(3)] = rng.choice(
            [b"", b"[", b'"', b"\\", b"9", rng.randbytes(1)]
        )
    return bytes(data)


def fuzz_round(seed):
    """Gives the reasons seen."""
    market, rng = Market(seed, actions=15), random.Random(seed)
    settings = make_settings(require_transaction=seed % 2, scores="weighted" * (seed % 3 == 0))
    if seed % 4 > 1:
        settings = replace(settings, items=True, aspects=("a",), summary="live")
    source = rng.choice([FILE, FILE, topic_of("ratings")])
    values = [damaged(rng, event) for event in market.events]
    together = decode(records_of(source, values), settings, NOW_US)
    refused = {each.position: each for each in together.rejections}
    for at, value in enumerate(values):  # one bad event must not change how another is read
        alone = decode(records_of(source, [value], at), settings, NOW_US)
        assert alone.rejections == ([refused[at]] if at in refused else []), value
        assert (alone.kind[0], alone.time_us[0]) == (together.kind[at], together.time_us[at]), value
        assert (alone.kind[0] == EventKind.REJECTED) == (at in refused), value
    replay, rejections = replayed(settings, {source: values})
    for record in (*replay.scores(), *replay.items()):
        json.dumps(record, allow_nan=False)
    return Counter(orjson.loads(each.to_json())["reason"] for each in rejections)


def fuzz(seeds):
    reasons = Counter()
    for seed in seeds:
        try:
            reasons += fuzz_round(seed)
        except Exception as error:
            error.add_note(f"To repeat it: python -m tests.events.fuzz --first {seed} --rounds 1")
            raise
    return reasons


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fuzz the decoder.")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--rounds", type=int, default=1000)
    args = parser.parse_args()
    print(dict(fuzz(range(args.first, args.first + args.rounds))))
