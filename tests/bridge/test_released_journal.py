"""This code goes on from the journal that release 641e3ef wrote for the records in BEFORE.

`python -m tests.bridge.test_released_journal` has that release record the fixture again.
"""

import base64
import os
import tempfile
from pathlib import Path

import orjson
import pytest
from confluent_kafka.admin import NewTopic

from repstream.local.kafka import KafkaServer
from tests.support.bridging import (
    NOT_REFUNDED,
    ORDERS,
    PUBLISHED,
    REVIEWS,
    change,
    order,
    review,
    sent_events,
)
from tests.support.events import MARCH_1
from tests.support.marketplace import Marketplace
from tests.support.releases import environment_of
from tests.support.system import System

FIXTURE = Path(__file__).with_name("journal_1.json")
ACTIONS = {
    "ban": 'user = "a", reason = "why"',
    "link": 'user = "a", principal = "b"',
    "erase": 'user = "a"',
    "retraction": 'rating = "a", ratee = "b", reason = "why"',
    "check": 'rating = "a", ratee = "b", passed = "ok"',
    "cancel": 'transaction = "a", buyer = "b", seller = "why"',
}
PLAN = ORDERS + NOT_REFUNDED + REVIEWS + 'fields.origin = "ip"\n' + PUBLISHED
PLAN += "".join(
    f'[[source]]\ntopic = "shop.notes"\ntype = "{name}"\n'
    f'fields = {{ id = "pk", {fields}, time = "at" }}\n'
    for name, fields in ACTIONS.items()
)
NOTE = {"pk": 1, "a": "cy", "b": "dee", "why": "spam", "ok": False, "at": MARCH_1}


def put(row, op="u"):
    return b'{"pk":%d}' % row["pk"], change(op, row)


def deleted(pk):
    return b'{"pk":%d}' % pk, change("d", before={"pk": pk})


def sale(pk, **more):
    return order(pk, total=9, **more)


def stars(pk, value, later=0, **more):
    return review(pk, value, MARCH_1 + later, order=pk, ip="10.0.0.1", **more)


BEFORE = {
    "orders": [*(put(sale(pk), "r") for pk in range(1, 7)), put(sale(6, status="refunded"))],
    "reviews": [
        *(put(stars(pk, 5), "r") for pk in (1, 2, 3, 4, 6)),
        put(stars(5, 5, status="pending"), "r"),
        put(stars(2, 3, later=60)),
        deleted(3),
    ],
    "notes": [put(NOTE, "r")],
}
AFTER = {
    "orders": [put(sale(1)), put(sale(6))],
    "reviews": [
        put(stars(1, 5)),
        deleted(2),
        put(stars(3, 5), "c"),
        put(stars(4, 1, later=60)),
        put(stars(5, 5)),
    ],
    "notes": [put(NOTE), deleted(1)],
}


def market_with_history(system):
    market = Marketplace(system, PLAN, tuple(BEFORE), start="released.")
    for table, records in BEFORE.items():
        market.write(table, records, partition=0)
    return market


@pytest.mark.servers
def test_this_code_goes_on_from_the_journal_of_a_release(system):
    released, market = orjson.loads(FIXTURE.read_bytes()), market_with_history(system)
    journal = NewTopic(f"{system.prefix}.bridge-shop", 1, config={"retention.ms": "-1"})
    market.admin.create_topics([journal])[journal.topic].result()
    system.produce(map(base64.b64decode, released["journal"]), "bridge-shop")
    for table, records in AFTER.items():
        market.write(table, records, partition=0)
    system.run("bridge", market.file, "--once")
    sent = sent_events(system)
    about = ("rating", "transaction", "user")
    assert sorted((e["type"], next(e[name] for name in about if name in e)) for e in sent) == [
        ("link", "cy"),
        ("rating", "4"),
        ("rating", "5"),
        ("reinstate", "6"),
        ("reinstate", "cy"),
        ("restore", "3"),
        ("restore", "cy"),
        ("retraction", "2"),
        ("retraction", "2~0.6"),
        ("unban", "cy"),
    ]
    (line,) = system.replay(system.save(released["events"] + sent)).splitlines()
    assert [orjson.loads(line)["hidden"][name] for name in ("trades", "ratings")] == [6, 5]
    system.run("bridge", market.file, "--once")  # now from a journal of both versions
    assert len(sent_events(system)) == len(sent)


def record(folder):
    with (
        KafkaServer(folder / "kafka") as kafka,
        System(kafka.address, "redis://127.0.0.1:1", folder, "repstream") as system,
    ):
        os.environ.update(environment_of("641e3ef"))
        system.run("bridge", market_with_history(system).file, "--once")
        journal = [base64.b64encode(value).decode() for _, value in system.records("bridge-shop")]
        parts = {"journal": journal, "events": sent_events(system)}
    lines = (
        b'"%s":[\n%s\n]' % (n.encode(), b",\n".join(map(orjson.dumps, p))) for n, p in parts.items()
    )
    FIXTURE.write_bytes(b"{%s}\n" % b",\n".join(lines))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
