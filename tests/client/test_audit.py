"""The audit's tables against a plain reading of the same actions."""

import random

import orjson
import pytest

from repstream.client.audit import Audit
from repstream.events.records import Records, Source
from repstream.settings import Settings
from repstream.transport.kafka.topics.moderation import actions_in

START_S = 1_700_000_000
UNDOES = {"unban": "ban", "restore": "retraction", "relist": "delist"}


async def feed(audit, *events, offset=0):
    filled = [
        {"id": f"a{offset + n}", "time": START_S + offset + n} | e for n, e in enumerate(events)
    ]
    offsets = range(offset, offset + len(events))
    sent_us = [(START_S + 10**6 + at) * 10**6 for at in offsets]
    records = Records(Source("x.moderation", 0), list(map(orjson.dumps, filled)), offsets, sent_us)
    actions = actions_in(records, Settings())
    assert len(actions) == len(events)
    audit.tables.add_actions(actions)
    await audit.tables.finish()
    return audit


def found(audit, search):
    return [each["title"] for each in audit.entries(search, 0, 99)["entries"]]


@pytest.mark.parametrize("seed", range(5))
async def test_what_stands_and_what_changed_nothing_in_any_order_and_with_repeats(seed):
    draws, events = random.Random(seed), []
    for number in range(120):
        kind, subject = draws.choice([*UNDOES, *UNDOES.values()]), f"x{draws.randrange(6)}"
        about = {"rating": subject, "ratee": draws.choice("ab")}
        about = about if kind in ("retraction", "restore") else {"user": subject}
        events.append({"type": kind, "id": f"e{number}", "time": START_S + number, **about})
    audit, arriving = Audit(), draws.sample(events + events[::7], len(events) + len(events[::7]))
    for start in range(0, len(arriving), 25):
        await feed(audit, *arriving[start : start + 25], offset=start)

    def matter(e):
        return UNDOES.get(e["type"], e["type"]), e.get("user"), e.get("rating"), e.get("ratee")

    expected = {}
    for at, event in enumerate(events):
        before = [e["type"] for e in events[:at] if matter(e) == matter(event)]
        after = {e["type"] for e in events[at:] if matter(e) == matter(event)}
        redundant = before[-1] == event["type"] if before else event["type"] in UNDOES
        expected[event["id"]] = (len(after) == 1, redundant)
    rows = audit.newest(999)
    assert len(rows) == len(events)
    assert {each["id"]: (each["stands"], each["redundant"]) for each in rows} == expected


async def test_an_action_without_a_ratee_meets_those_with_one_and_a_hold_lapses():
    audit = await feed(
        Audit(),
        {"type": "retraction", "rating": "r"},
        {"type": "restore", "rating": "r", "ratee": "a"},
        {"type": "hold", "rating": "r", "ratee": "a", "until": START_S + 9},
        {"type": "hold", "rating": "r", "ratee": "a", "until": START_S + 9},
        {"type": "hold", "rating": "r", "ratee": "a", "until": START_S + 99, "time": START_S + 50},
    )
    states = [(each["stands"], each["redundant"]) for each in audit.newest(9)][::-1]
    assert states == [(False, False), (True, False), (True, False), (True, True), (True, False)]


async def test_a_search_finds_the_words_that_are_shown_and_takes_nothing_as_a_pattern():
    audit = await feed(
        Audit(),
        {"type": "cancel", "transaction": "t_1", "buyer": "Änn", "seller": "s", "reason": "100%"},
        *({"type": "ban", "user": u, "batch": "b", "by": "Kim", "signed_in": True} for u in "uv"),
        {"type": "unban", "user": "u", "reason": "STRASSE \\ ÜBER"},
    )
    cancelled, banned, unbanned = "Cancelled 1 transaction", "Banned 2 users", "Unbanned 1 user"
    for search in ("cancelled", cancelled, "%", "_", "äNN"):
        assert found(audit, search) == [cancelled], search
    for search in (banned, "kIM", "signed in", "Overruled"):
        assert found(audit, search) == [banned], search
    for search in ("\\", "straße \\ über"):
        assert found(audit, search) == [unbanned], search
    assert found(audit, "banned") == [unbanned, banned]


@pytest.mark.parametrize("erased_first", [False, True])
async def test_an_erased_id_is_nowhere_in_the_tables(erased_first):
    erase = {"type": "erase", "user": "Zoë-9", "by": "zoë-9", "id": "erase-Zoë-9"}
    events = [
        {"type": "ban", "user": "Zoë-9", "reason": "see /u/Zo%C3%AB-9 and user:ZOË-9"},
        {"type": "retraction", "rating": "Zoë-9:1", "ratee": "Zoë-9", "batch": "for Zoë-9"},
        {"type": "cancel", "transaction": "t", "buyer": "Zoë-9", "seller": "s"},
        {"type": "link", "user": "other", "principal": "Zoë-9"},
    ]
    audit = Audit()
    for at, some in enumerate([[erase], events] if erased_first else [events, [erase]]):
        await feed(audit, *some, offset=10 * at)
    assert "zo" not in "".join(audit.tables.db.iterdump()).lower()
    assert (found(audit, "zoë"), len(found(audit, ""))) == ([], 5)
    assert found(audit, "see /u/[erased] and user:[erased]") == ["Banned 1 user"]
