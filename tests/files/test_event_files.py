import gzip
import io
import json
import random
import tracemalloc

import pytest

from repstream.config import load_settings, make_settings
from repstream.errors import UsageError
from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.files import read_records
from repstream.files.formats import opening
from repstream.files.formats.dump import DumpWriter
from repstream.files.formats.text import Text
from tests.support.exports import save

EVENTS = [
    {"type": "transaction", "id": "t1", "buyer": "José", "seller": "s", "time": 1709373600.5},
    {"type": "ban", "id": 2**70, "user": "x", "time": "2024-03-01T10:00:00Z"},
]
LINES = [json.dumps(event, ensure_ascii=False) for event in EVENTS]


def chunks(path):
    return list(read_records([path], make_settings()))


def numbered(path):
    return [pair for c in chunks(path) for pair in zip(c.positions, c.values, strict=True)]


@pytest.mark.parametrize("block_bytes", [3, 4, 7, 1 << 21])
@pytest.mark.parametrize(
    ("end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r", "utf-16")]
)
def test_lines_come_as_they_are(tmp_path, monkeypatch, block_bytes, end, encoding):
    monkeypatch.setattr(opening, "_BLOCK_BYTES", block_bytes)
    content = end.join(["junk", LINES[0], "", "  ", LINES[1]]).encode(encoding)
    assert numbered(save(tmp_path, content)) == [
        (1, b"junk"),
        (2, LINES[0].encode()),
        (5, LINES[1].encode()),
    ]


@pytest.mark.parametrize("seed", range(10))
def test_packed_runs_hold_the_lines_that_plain_ones_do(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(opening, "_BLOCK_BYTES", rng.randrange(20, 200))
    odd = [b"", b" ", b"x", b"{\r", b"{\r{", b"{" * 31, b"{" * 500, b"{\xff", b"\xef\xbb\xbf{"]
    lines = [rng.choice(odd) if rng.random() < 0.05 else b"{" * (1 + n % 30) for n in range(500)]
    with opening.open_input(save(tmp_path, b"\n".join(lines))) as file:
        text = Text(file, None, print)
        plain, packed = (list(text.line_batches(30, packing=each)) for each in (False, True))
    assert [(first, list(run)) for first, run in packed] == plain
    assert {type(run) for _, run in packed} == {list, Packed}


@pytest.mark.parametrize("first", ["[1, 2]", "[]", '[{"a": 1}]', '{"type": "rat', "null"])
def test_a_bad_first_line_does_not_hide_a_log(load, first):
    reading = load(f"{first}\n{LINES[0]}\n")
    assert (reading.refused, reading.events) == ([(1, "malformed")], EVENTS[:1])


@pytest.mark.parametrize(
    "content", [json.dumps(EVENTS), json.dumps(EVENTS, indent=1), "[\n" + ",\n".join(LINES) + "\n]"]
)
def test_an_array_of_events(tmp_path, content):
    assert [
        json.loads(value) for _, value in numbered(save(tmp_path, content, "a.jsonl"))
    ] == EVENTS


def test_a_huge_line_is_cut_in_bounded_memory(tmp_path):
    filler = gzip.compress(b"x" * 10_000_000, 1) * 15
    path = save(
        tmp_path, gzip.compress(b'{"a":"') + filler + gzip.compress(f"\n{LINES[0]}".encode())
    )
    tracemalloc.start()
    found = numbered(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    limit = make_settings().max_event_bytes
    assert [(line, len(value)) for line, value in found] == [(1, limit + 1), (2, len(LINES[0]) + 1)]
    assert peak < 30_000_000


def test_events_in_a_code_page_are_rejected_with_the_flag_that_reads_them(load):
    content = LINES[0].encode("cp1252")
    assert load(content).refused == [(1, "malformed")]
    assert "--encoding cp1252" in load(content).warnings[0]
    assert load(content, encoding="cp1252").events == EVENTS[:1]


def dump(*batches):
    out = io.BytesIO()
    writer = DumpWriter(out)
    for batch in batches:
        writer.write(batch)
    return out.getvalue()


def test_a_dump_keeps_places_and_bytes(tmp_path):
    one, other = Source("p.ratings", 0), Source("p.ratings", 1)
    values = [b"", b"\xff\x00", b'{ "a":\r\n1 }', "\u2028é".encode(), b"x" * 300_000]
    content = dump(
        Records(other, values[:2], [4, 9], [20, 21]),
        Records(one, values, [0, 1, 2, 3, 4], [1, 2, 3, 4, 5]),
        Records(other, values[2:3], [10], [19]),
    )
    assert chunks(save(tmp_path, content)) == [
        Records(one, values, [0, 1, 2, 3, 4], [1, 2, 3, 4, 5]),
        Records(other, values[:3], [4, 9, 10], [20, 21, 19]),
    ]


VERSION_1 = (
    '{"format":"repstream-dump","version":1}\n'
    '{"topic":"p.ratings","partition":2,"offset":7,"appended_us":5,"value":"{}"}\n'
    '{"topic":"p.ratings","partition":2,"offset":8,"appended_us":6,"base64":"/w=="}\n'
)


def test_version_1_stays_readable(tmp_path):
    records = Records(Source("p.ratings", 2), [b"{}", b"\xff"], [7, 8], [5, 6])
    assert chunks(save(tmp_path, VERSION_1)) == [records]
    assert dump(records).decode() == VERSION_1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version":1', '"version":4', "version 4"),
        ('"version":1}', '"version":3}\n{"decision":"d"}', "line 2 of the dump"),
        ('"version":1', '"version":2,"on_time_before":{"p.ratings":["7"]}', "line 1 of the dump"),
        ('=="}', "", "line 3 of the dump is damaged"),
        ('"offset":8', '"offset":"8"', "line 3 of the dump is damaged"),
        ('"offset":8', '"offset":7', "offset order"),
    ],
)
def test_a_bad_dump_is_refused(tmp_path, old, new, message):
    with pytest.raises(UsageError, match=message):
        chunks(save(tmp_path, VERSION_1.replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_settings_as_windows_saves_them(tmp_path, encoding, end):
    path = save(tmp_path, f'# café{end}scale = "0..10"{end}'.encode(encoding))
    assert load_settings(config_file=path).scale == (0, 10)


def test_settings_pasted_from_a_page_name_the_cause(tmp_path):
    with pytest.raises(UsageError, match=r"line 1.*no-break space"):
        load_settings(config_file=save(tmp_path, "theta =\xa05\n"))
