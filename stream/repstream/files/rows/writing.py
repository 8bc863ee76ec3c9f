"""Writes rows as events, a column at a time, and reads back what only a row's event carries.

A cell that cannot be read goes into the event as it came, for the decoder to reject.
"""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from repstream.events.packed import Packed
from repstream.events.rejections import Reason, Rejection
from repstream.files.base.grid import Cells, cell_text, json_or_text
from repstream.files.cells import ids
from repstream.files.cells.time_columns import NO_TIME_US, format_all
from repstream.files.rows.trades import Trade, Trades, trade_key

NO_TIME = "cannot read the time"
FAULT = "unreadable_row"  # the first field of an event whose row has a fault that we can name
_FAULT_TEXT = re.compile(rb'\{"%b":("(?:[^"\\]|\\.)*")' % FAULT.encode())
_EXTRA_FIELD = "extra_cell"  # the decoder ignores fields that it does not know
Keys = tuple[list[str], list[str]]  # of the transactions, and of the ratings


def usual_keys(trades: Trades) -> Keys:
    """Give `trade_key` and `version_key` for each row, several times as quickly."""
    columns = trades.columns
    roles = "rater", "ratee", "time", "value", "trade_time", "price", "item"
    raters, ratees, times, values, *terms = (columns[role] for role in roles)
    contents = zip(raters, ratees, times, values, *terms, strict=True)
    pairs = zip(zip(orders := columns["order"], raters, ratees, strict=True), contents, strict=True)
    keys = ids.digests((a if a[0] else b for a, b in pairs) if any(orders) else contents)
    for at in np.flatnonzero(trades.rated_us == NO_TIME_US).tolist():
        keys[at] = trade_key(trades.row(at))
    if not any(orders):
        return keys, list(keys)
    items = zip(keys, times, values, columns["sent_item"], strict=True)
    versions = ids.digests(each if each[3] else each[:3] for each in items)
    return keys, [b if order else a for order, a, b in zip(orders, keys, versions, strict=True)]


def written(trades: Trades, cells: Cells, keys: Keys, keep_ids: bool) -> Packed:
    """Write a transaction and a rating for every row, whether it has them or not."""
    columns, (t, r) = trades.columns, ("", "") if keep_ids else ("t-", "r-")
    if keep_ids:
        own = (columns[role] for role in ("order", "review", "rater", "ratee"))
        pairs = list(map(_kept_ids, *keys, *own))
        keys = _escaped([trade for trade, _ in pairs]), _escaped([rating for _, rating in pairs])
    raters, ratees = _escaped(columns["rater"]), _escaped(columns["ratee"])
    rated = format_all(np.maximum(trades.rated_us, 0))
    is_same = np.array_equal(trades.traded_us, trades.rated_us)
    traded = list(rated) if is_same else format_all(np.maximum(trades.traded_us, 0))
    faults: list[list[str | None]] = [[None] * len(rated), [None] * len(rated)]
    for at in np.flatnonzero(~(trades.is_sound & trades.rates)).tolist():
        row = trades.row(at)
        cell = cells["time" if row.trade_time is None else "trade_time"][at]
        faults[0][at] = _fault(row._replace(value=None), row.traded_us, cell)
        faults[1][at] = _fault(row, row.time, cells["time"][at])
        traded[at] *= row.traded_us != NO_TIME_US
        rated[at] *= row.time != NO_TIME_US
    text = _woven(
        len(rated),
        *("{", *_field(FAULT, faults[0]), '"type":"transaction","id":"' + t, keys[0]),
        *('","buyer":"', raters, '","seller":"', ratees, '","time":"', traded, '"'),
        *_field("price", columns["price"]),
        *_field("domain", columns["domain"], ""),
        *_field("items", columns["items"]),
        *("}\n{", *_field(FAULT, faults[1]), '"type":"rating","id":"' + r, keys[1]),
        *('","transaction":"' + t, keys[0], '","rater":"', raters, '","ratee":"', ratees, '"'),
        *(*_field("value", columns["value"]), ',"time":"', rated, '"'),
        *_field("origin", columns["origin"], ""),
        *_field("trust", columns["trust"]),
        *_field("imported", columns["imported"], False),
        *_field("item", columns["sent_item"], ""),
        *_field("parent", columns["parent"], ""),
        *_field("aspects", columns["aspects"], ()),
        *(*_field(_EXTRA_FIELD, columns["extra"]), "}\n"),
    )
    ends = np.flatnonzero(np.frombuffer(lines := text.encode(), np.uint8) == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)
    return Packed(lines, starts, ends - starts)


def reworded(rejection: Rejection) -> Rejection:
    """The decoder knows events and not cells. Say what was wrong with the row."""
    if rejection.reason == Reason.MALFORMED and (fault := _FAULT_TEXT.match(rejection.event)):
        with suppress(orjson.JSONDecodeError):  # anyone may send such an event
            return dataclasses.replace(rejection, message=orjson.loads(fault[1]))
    return rejection


def extra_cells(values: Iterable[bytes], column: str) -> dict[str, str]:
    """The cell for each rating id among these events.

    A rating that came as an event gives its field of the column's name, or "" if it has none.
    """
    cells = {}
    for event in map(json_or_text, values):  # the decoder reports what is not JSON
        if isinstance(event, dict) and event.get("type") == "rating":
            cell = event.get(_EXTRA_FIELD, event.get(column))
            cells[cell_text(event.get("id"))] = cell_text(cell)
    return cells


def _kept_ids(key: str, rating_key: str, order: str, review: str, *parties: str) -> tuple[str, str]:
    key = ids.digest("", review, *parties) if review and not order else key  # whatever is edited
    return order or f"t-{key}", review or f"r-{rating_key}"


def _fault(row: Trade, time_us: int, cell: str) -> str | None:
    if time_us == NO_TIME_US:
        return f"{NO_TIME} {cell[:60]!r}" if cell else "the row has no time; --date gives it one"
    if not row.ratee:
        return "the row names no seller; --seller NAME gives it one"
    if isinstance(row.value, str):
        return f"cannot read the rating {row.value[:60]!r} as a number on the scale"
    return None


def _escaped(texts: list[str]) -> list[str]:
    if b"\\" not in orjson.dumps(texts):
        return texts
    return [orjson.dumps(text).decode()[1:-1] for text in texts]


def _field(name: str, values: list[Any], absent: object = None) -> Iterable[list[str]]:
    """Give a column of `,"name":value`, unless no row has one."""
    texts = dict.fromkeys(values, "")
    for value in texts.keys() - {None, absent}:
        pair = orjson.dumps({name: dict(value) if name == "aspects" else value}).decode()[1:-1]
        texts[value] = f"{pair}," if name == FAULT else f",{pair}"
    return [list(map(texts.__getitem__, values))] if any(texts.values()) else []


def _woven(size: int, *parts: Sequence[str]) -> str:
    """For each row, every part in turn. A single text is the same in all rows."""
    pieces = [part if isinstance(part, str) else "" for part in parts] * size
    for at, part in enumerate(parts):
        if not isinstance(part, str):
            pieces[at :: len(parts)] = part
    return "".join(pieces)
