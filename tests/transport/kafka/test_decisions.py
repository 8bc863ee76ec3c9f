from dataclasses import replace
from pathlib import Path

import orjson
import pytest

from repstream.transport.kafka.topics.decisions import Decisions
from repstream.transport.kafka.topics.erased import Erased, possible_ids
from repstream.transport.kafka.topics.rejected import withheld

RELEASED = Path(__file__).with_name("decisions_1.jsonl").read_bytes().splitlines()  # by 641e3ef
NAMES = ["ann", "Ann Lee", "a@b.example", "erased", "José", "张三", "7", ".."]


@pytest.fixture(params=[0, 100], ids=["few", "many"])
def erased(request):
    return Erased(dict.fromkeys([*NAMES, *(f"other-{n}x" for n in range(request.param))], 1))


@pytest.mark.parametrize(
    ("note", "left"),
    [
        ("ann, annie and joann", "[erased], annie and joann"),
        ('(ann) is "Ann Lee\'s" friend: ann.', '([erased]) is "[erased]\'s" friend: [erased].'),
        ("mail a@b.example!", "mail [erased]!"),
        ("[erased] stays...", "[erased] stays..."),
        ("ANN, user:ann, user_Ann", "[erased], user:[erased], user_[erased]"),
        ("https://x.example/u/ann?m=A%40b.example", "https://x.example/u/[erased]?m=[erased]"),
        ("?next=%2Fann&n=Ann+Lee", "?next=%2F[erased]&n=[erased]"),
        ('JOSÉ, Jos%C3%A9, "Jos\\u00e9"', '[erased], [erased], "[erased]"'),
        ("用户张三的订单 77", "用户[erased]的订单 77"),
    ],
)
def test_an_id_leaves_a_note_however_it_is_written(erased, note, left):
    assert erased.without(note) == left


def test_a_worker_guesses_an_id_in_an_address_or_in_capitals():
    guesses = set(possible_ids("see https://x.example/u/a%40b.example, user:bob and (CAT)"))
    assert {"a@b.example", "bob", "cat"} <= guesses


@pytest.mark.parametrize(
    ("event", "hidden"),
    [
        ('{"rater":"ann","origin":"192.0.2.1"}', True),
        ('{"ratr":7,"origin":"192.0.2.1"}', True),
        ('{"id":"r-ann-1","origin":"192.0.2.1"}', True),
        ('{"rater":"ANN","origin":"192.0.2.1', True),
        ('{"rater":"ann-2","id":7,"value":7,"time":"2024-7-7"}', False),
        ("[1]", False),
    ],
)
def test_a_rejected_event_of_an_erased_user_is_withheld_whole(erased, event, hidden):
    shown = withheld({"event": event, "message": "bad"}, erased)
    assert shown == {"event": "[erased]" if hidden else event, "message": "bad"}


def test_version_1_is_read_and_an_erasure_spares_whoever_came_back_later():
    stored = Decisions()
    for line in RELEASED:
        stored._take(orjson.loads(line)["id"], line)
    for key, value in (("x", b"not ours"), ("y", b'{"version":1}')):
        stored._take(key, value)
    assert [each.encode() for each in stored.by_id.values()] == RELEASED
    then_us = 1_709_200_039_000_000
    assert stored.changes({"a": then_us - 1, "bob": then_us}) == {}
    left = stored.changes({"a": then_us, "ann": then_us})["d1"]
    assert (left.evidence["sellers"], left.note) == (["b", "c"], "[erased] runs all three")
    assert stored.changes(dict.fromkeys("abc", then_us)) == {"d1": None, "d3": None}
    stored._take("d4", (later := replace(left, version=2, case="r1", batch="b1")).encode())
    assert stored.by_id["d4"] == later
