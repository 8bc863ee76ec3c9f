"""Each format_N.json was written once, by its release. Never write one again: add the next.

It holds an input log, the checkpoint of one of two shards partway through, and the routed
messages that this shard had yet to read.
"""

from base64 import b64decode
from pathlib import Path

import numpy as np
import orjson
import pytest

from repstream.config import make_settings
from repstream.engine import checkpoint, layout
from repstream.engine.queries.report import Report
from repstream.engine.routing.messages import pack, unpack
from repstream.engine.shard import Shard
from repstream.engine.structures.tables import Table
from repstream.errors import RepstreamError
from repstream.events.records import Source
from tests.support.markets import replayed
from tests.support.releases import assert_holds


def stored(version):
    found = orjson.loads((Path(__file__).parent / f"format_{version}.json").read_bytes())
    return found | {name: list(map(b64decode, found[name])) for name in ("checkpoint", "routed")}


VERSIONS = sorted(int(path.stem[7:]) for path in Path(__file__).parent.glob("format_*.json"))
STORED = stored(VERSIONS[-1])
CHUNKS, ROUTED = STORED["checkpoint"], STORED["routed"]


def loaded(chunks, settings=STORED["settings"]):
    shard = Shard(0, make_settings(**settings))
    checkpoint.load(shard, chunks)
    return shard


@pytest.mark.parametrize("version", VERSIONS)
def test_each_version_still_gives_the_scores_of_its_log(version):
    old = stored(version)
    shard = loaded(old["checkpoint"], old["settings"])
    for message in old["routed"]:
        shard.take(unpack(message))
    while shard.advance():
        pass
    log = {Source(topic, partition): events for topic, partition, events in old["log"]}
    everyone = replayed(shard.settings, log)[0].scores()
    wanted = [each for each in everyone if shard.secret.keys_of([each["seller"]])[0] % 2 == 0]
    found = list(Report(shard).scores())
    for ours, theirs in zip(found, wanted, strict=True):
        if shard.facts.bases.size and version == 2:  # it kept no sums of the ratings that had left
            assert ours["hidden"]["average"] in (None, theirs["hidden"].pop("average"))
    assert_holds(found, wanted)
    assert sum(each["hidden"]["ratings"] for each in wanted) >= 5


def test_the_stored_checkpoint_uses_every_section():
    assert all(orjson.loads(CHUNKS[0])["sections"].values())


def test_messages_are_still_written_as_stored():
    assert [pack(unpack(message)) for message in ROUTED] == ROUTED


@pytest.fixture(params=["stored", "saved now"])
def chunks(request):
    return CHUNKS if request.param == "stored" else list(checkpoint.save(loaded(CHUNKS)))


def test_rows_of_the_same_size_but_other_fields_are_refused(chunks, monkeypatch):
    monkeypatch.setattr(layout, "NOTE", np.dtype(layout.NOTE.descr[::-1]))
    with pytest.raises(RepstreamError, match="not laid out as this release expects"):
        loaded(chunks)


def test_a_new_table_loads_as_empty_and_only_its_rows_stop_an_earlier_release(chunks):
    shard = Shard(0, make_settings(**STORED["settings"]))
    shard.facts.novelties = Table(np.int64)
    checkpoint.load(shard, chunks)
    assert shard.facts.novelties.size == 0
    assert list(Report(loaded(checkpoint.save(shard))).scores()) == list(Report(shard).scores())
    shard.facts.novelties.extend(np.arange(3))
    with pytest.raises(RepstreamError, match="the section novelties, of a later release"):
        loaded(checkpoint.save(shard))


def test_a_new_field_loads_as_zeros(chunks, monkeypatch):
    before, old = loaded(chunks).imported_notes.everything()[1], layout.NOTE
    monkeypatch.setattr(layout, "NOTE", np.dtype([("more", np.int16), *old.descr]))
    for name in ("notes", "imported_notes"):
        monkeypatch.setitem(checkpoint.EARLIER_ROWS, name, [old])
    shard = loaded(chunks)
    assert len(before)
    assert shard.imported_notes.everything()[1].tolist() == [(0, *row) for row in before.tolist()]
    later = list(checkpoint.save(shard))
    monkeypatch.undo()
    with pytest.raises(RepstreamError, match="notes, of a later release"):
        loaded(later)


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        ([b'{"version":99}'], "upgrade this worker"),
        ([], "damaged"),
        (CHUNKS[:-1], "damaged"),
        ([*CHUNKS[:-1], CHUNKS[-1][:-9]], "damaged"),
    ],
)
def test_an_unreadable_checkpoint_is_named(chunks, message):
    with pytest.raises(RepstreamError, match=message):
        loaded(chunks)


@pytest.mark.parametrize(
    "data",
    [b"", b"\x01", b"{}", b"\x63" + ROUTED[0][1:], ROUTED[0][:-1], ROUTED[0] + b"\0"],
    ids=["empty", "cut prefix", "JSON", "later version", "short", "long"],
)
def test_an_unreadable_message_is_named(data):
    with pytest.raises(RepstreamError, match="cannot read"):
        unpack(data)
