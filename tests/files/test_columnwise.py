"""Reading a column at a time gives the bytes that reading a row at a time gives."""

import random
from datetime import UTC
from zoneinfo import ZoneInfo

import narwhals.stable.v2 as narwhals
import numpy as np
import polars as pl
import pytest

from repstream.config import make_settings
from repstream.files import ReadOptions, RowTally, read_records
from repstream.files.cells.dates import Calendar
from repstream.files.cells.time_columns import NO_TIME_US, format_all, read_plain
from repstream.files.formats import frames
from repstream.files.formats.opening import HeldTable
from repstream.files.rows import table
from repstream.files.rows.trades import trade_key, version_key
from repstream.times import format_time, parse_time
from tests.support.exports import NOW_US

DAYS = [f"2024-03-{day:02} 10:00:00" for day in range(1, 29)]
# The usual cells of each column, and odd ones.
CELLS = {
    "rater": (list(map(str, range(90))), ["", "Guest", " 7 ", 'a"\\\n', "é", "x" * 300, "null"]),
    "ratee": (["s", "t", "商店"], ["", "7", "y" * 100, "Total"]),
    "value": (["1", "4.5", "5"], ["", "0", "9", "good", "?"]),
    "time": (DAYS, ["", "1960-01-01", "2099-01-01", "2024-02-30", "3 May 2024", "1709287200.25"]),
    "trade_time": (DAYS[:2], ["", "2020-01-01", "2024-06-01", "soon"]),
    "order": (list(map(str, range(900))), ["", "0"]),
    "price": (["3", "4.10"], ["", "-1", "$5"]),
    "domain": (["toys", ""], ['"', "z" * 300]),
    "origin": (["10.0.0.1", ""], ["w" * 300]),
    "item": (["i", "j"], [""]),
    "review": (list(map(str, range(5000))), [""]),
    "trust": (["0", "0.5", ""], ["high"]),
    "imported": (["", "no", "yes"], ["maybe"]),
    "parent": (["p", "", "0"], ['"']),
    "items": (["i,j", '["i", "j"]', ""], ["k"]),
    "aspect.care": (["1", "4", ""], ["9", "?"]),
}
OPTIONS = [
    *({}, {"separate_ids": True}, {"seller": "ours"}, {"anonymous": ("", "3")}),
    *({"timezone": "Asia/Tokyo"}, {"where": ("state!=spam",)}, {"extra_column": "state"}),
    *({"unrated": ("0",)}, {"date": "2024-03-09"}, {"keep_ids": True}),
]


def keys_row_by_row(trades):
    rows = [(trade_key(row), row) for row in map(trades.row, range(len(trades.rates)))]
    return [key for key, _ in rows], [version_key(k, row) if row.order else k for k, row in rows]


def reading(source, settings, options, until_us):
    tally, warnings, events = RowTally(), [], []
    known = {"warn": warnings.append, "now_us": NOW_US, "tally": tally, "until_us": until_us}
    for records in read_records([source], settings, options, **known):
        events += zip(records.positions, records.values, strict=True)
    return events, tally.counts(), sorted(text.partition(": ")[2] for text in warnings)


@pytest.mark.parametrize("seed", range(3 * len(OPTIONS)))
def test_any_table_gives_the_same_events_counts_and_warnings(tmp_path, monkeypatch, seed):
    chance = random.Random(seed)
    roles = [*list(CELLS)[:4], *chance.sample(list(CELLS)[4:], chance.randrange(13))]
    items = seed % 2 or "parent" in roles or "items" in roles
    settings = make_settings(scale="0..5", items=bool(items), aspects="care")
    columns = {
        role: [chance.choice(CELLS[role][chance.random() < 0.04]) for _ in range(300)]
        for role in roles
    } | {"state": chance.choices(["ok", "spam"], [9, 1], k=300)}
    options = ReadOptions(",".join(f"{r}={r}" for r in roles), **OPTIONS[seed % len(OPTIONS)])
    until_us = parse_time("2024-03-20") if seed % 4 == 0 else None
    pl.DataFrame(columns).write_parquet(path := tmp_path / "table")
    monkeypatch.setattr(frames, "_BLOCK_ROWS", 16)
    grid = frames.Frame(narwhals.from_native(pl.DataFrame(columns))).grid()
    by_column = reading(HeldTable("frame", grid), settings, options, until_us)
    assert len(by_column[0]) > 300
    assert reading(path, settings, options, until_us) == by_column
    monkeypatch.setattr(table, "usual_keys", keys_row_by_row)
    monkeypatch.setattr("repstream.files.rows.trades.read_plain", lambda *_: None)
    monkeypatch.setattr("repstream.files.layouts.survey.plain_spelling", lambda *_: None)
    assert reading(path, settings, options, until_us) == by_column


@pytest.mark.parametrize("zone", [UTC, ZoneInfo("Europe/Berlin")])
def test_a_column_of_times_is_read_as_its_cells_are(zone):
    chance, calendar, taken = random.Random(1), Calendar(zone=zone), 0
    shapes = ["####-0#-##", "20##-0#-1#T##:##:##Z", "19##-0#-2# 2#:0#:#0.###+0#:00", "#" * 13]
    shapes += ["20##-1#-0#T1#:0#:0#.######+00:00", "#" * 9, "#" * 10 + "." + "#" * 7, ""]
    for _ in range(3000):
        texts = [
            "".join(chance.choice("0001123469") if each == "#" else each for each in shape)
            for shape in chance.choices(shapes, k=chance.randint(1, 2))
        ]
        if (times_us := read_plain(texts, calendar)) is not None:
            taken += 1
            expected = list(map(calendar.read, texts))
            assert times_us.tolist() == [NO_TIME_US if us is None else us for us in expected], texts
            known = np.maximum(times_us, 0)
            assert format_all(known) == list(map(format_time, known))
    assert taken > 500
