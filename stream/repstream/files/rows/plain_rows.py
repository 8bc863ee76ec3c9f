"""Writes the events of ordinary rows a column at a time, which is several times quicker.

It only ever takes a row that counts just as it stands. Every other row is left to `Table`, which
would write the same bytes for these.
"""

from collections.abc import Iterable, Sequence
from itertools import compress, filterfalse, islice
from typing import Any

import numpy as np
import orjson

from repstream.events.packed import Packed
from repstream.files.base.grid import Cells
from repstream.files.cells import ids
from repstream.files.cells.time_columns import NO_TIME_US, format_all
from repstream.files.rows.trades import EXTRA_FIELD, Trade, TradeReader
from repstream.native.compiled import Bools, Ints
from repstream.settings import Settings

_SURELY_AN_ID = ids.MAX_ID_BYTES // 4  # characters
_ROLES = [role for role in Trade._fields if role not in ("rater", "time", "trade_time")]
_NO_EVENTS = Packed.of([])
_Columns = dict[str, list[Any]]


def plain_events(
    cells: Cells, free: Bools, reader: TradeReader, settings: Settings, until_us: int | None
) -> tuple[Bools, Packed]:
    """Which of the `free` rows it takes, and for each of those a transaction and a rating."""
    size = len(free)
    if "rater" not in cells:
        return np.zeros(size, np.bool_), _NO_EVENTS
    columns = {role: list(islice(reader.column(cells, role), size)) for role in _ROLES}
    columns["rater"] = reader.named_raters(cells)
    rated_us = traded_us = reader.times_us(cells)
    taken = free & _parties_fit(columns) & _cells_fit(columns, cells, reader)
    last_us = reader.latest_us if until_us is None else min(reader.latest_us, until_us - 1)
    taken &= (rated_us != NO_TIME_US) & (rated_us <= last_us)
    if "trade_time" in cells:
        traded_us = reader.times_us(cells, "trade_time")
        waited_us = rated_us - traded_us
        taken &= (traded_us != NO_TIME_US) & (traded_us <= last_us)
        taken &= (-settings.grace_us <= waited_us) & (waited_us <= settings.rating_deadline_us)
    if not taken.any():
        return taken, _NO_EVENTS
    if not taken.all():
        chosen = taken.tolist()
        columns = {role: list(compress(column, chosen)) for role, column in columns.items()}
    events = _events(columns, rated_us[taken], traded_us[taken] if "trade_time" in cells else None)
    if events.sizes.max() > settings.max_event_bytes:
        return np.zeros(size, np.bool_), _NO_EVENTS
    return taken, events


def _parties_fit(columns: _Columns) -> Bools:
    raters, ratees = columns["rater"], columns["ratee"]
    fit: Bools = np.fromiter(map(str.__ne__, raters, ratees), np.bool_, len(raters))
    for names in (raters, ratees):
        sizes = _sizes(names)
        fit &= (sizes > 0) & (sizes <= _SURELY_AN_ID)
    return fit


def _cells_fit(columns: _Columns, cells: Cells, reader: TradeReader) -> Bools:
    fit = np.ones(len(columns["value"]), np.bool_)
    for role, test in (("value", reader.is_on_scale), ("aspects", reader.are_on_scale)):
        if bad := set(filterfalse(test, set(columns[role]))):
            fit &= [each not in bad for each in columns[role]]
    for role in cells.keys() & {"domain", "origin"}:
        fit &= _sizes(columns[role]) <= _SURELY_AN_ID
    for role in cells.keys() & {"trust", "imported"}:
        fit &= [not isinstance(each, str) for each in columns[role]]
    return fit


def _sizes(texts: list[str]) -> Ints:
    return np.fromiter(map(len, texts), np.int64, len(texts))


def _events(columns: _Columns, rated_us: Ints, traded_us: Ints | None) -> Packed:
    trades, ratings = _keys(columns, rated_us, traded_us)
    raters, ratees = _escaped(columns["rater"]), _escaped(columns["ratee"])
    rated = format_all(rated_us)
    traded = rated if traded_us is None else format_all(traded_us)
    text = _woven(
        len(rated),
        *('{"type":"transaction","id":"t-', trades, '","buyer":"', raters, '","seller":"', ratees),
        *('","time":"', traded, '"', *_field("price", columns["price"], None)),
        *_field("domain", columns["domain"], ""),
        *_field("items", columns["items"], None),
        *('}\n{"type":"rating","id":"r-', ratings, '","transaction":"t-', trades),
        *('","rater":"', raters, '","ratee":"', ratees, '"'),
        *_field("value", columns["value"], None),
        *(',"time":"', rated, '"', *_field("origin", columns["origin"], "")),
        *_field("trust", columns["trust"], None),
        *_field("imported", columns["imported"], None, False),
        *_field("item", columns["sent_item"], ""),
        *_field("parent", columns["parent"], ""),
        *_field("aspects", columns["aspects"], ()),
        *_field(EXTRA_FIELD, columns["extra"], None),
        "}\n",
    )
    lines = text.encode()
    ends = np.flatnonzero(np.frombuffer(lines, np.uint8) == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)
    return Packed(lines, starts, ends - starts)


def _keys(columns: _Columns, rated_us: Ints, traded_us: Ints | None) -> tuple[list[str], list[str]]:
    """As `trade_key` and `version_key`."""
    raters, ratees, values, orders = (columns[r] for r in ("rater", "ratee", "value", "order"))
    times = rated_us.tolist()
    traded = [None] * len(times) if traded_us is None else traded_us.tolist()
    terms = columns["price"], columns["item"]
    contents = zip(raters, ratees, times, values, traded, *terms, strict=True)
    if not any(orders):
        keys = ids.digests(contents)
        return keys, keys
    pairs = zip(zip(orders, raters, ratees, strict=True), contents, strict=True)
    keys = ids.digests(by_order if by_order[0] else content for by_order, content in pairs)
    items = zip(keys, times, values, columns["sent_item"], strict=True)
    versions = ids.digests(each if each[3] else each[:3] for each in items)
    rows = zip(orders, keys, versions, strict=True)
    return keys, [version if order else key for order, key, version in rows]


def _escaped(texts: list[str]) -> list[str]:
    if b"\\" not in orjson.dumps(texts):
        return texts
    return [orjson.dumps(text).decode()[1:-1] for text in texts]


def _field(name: str, values: list[Any], *absent: object) -> Iterable[list[str]]:
    """A column of `,"name":value`, unless no row has one."""
    shaped: Any = dict if name == "aspects" else lambda value: value
    texts = {
        value: "" if value in absent else f',"{name}":{orjson.dumps(shaped(value)).decode()}'
        for value in set(values)
    }
    return [list(map(texts.__getitem__, values))] if any(texts.values()) else []


def _woven(size: int, *parts: Sequence[str]) -> str:
    """For each row, every part in turn. A single text is the same in all rows."""
    pieces = [part if isinstance(part, str) else "" for part in parts] * size
    for at, part in enumerate(parts):
        if not isinstance(part, str):
            pieces[at :: len(parts)] = part
    return "".join(pieces)
