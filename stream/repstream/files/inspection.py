"""Works out how a file will be read, without scoring or publishing it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from repstream.events.columns import Decoded, EventKind
from repstream.events.decode import decode
from repstream.events.records import Records
from repstream.events.rejections import Rejection
from repstream.files.base.tally import RowTally, row_counts
from repstream.files.reader import OpenFile
from repstream.files.rows.table import Table
from repstream.settings import Settings
from repstream.times import format_time

SHOWN_ROWS = 5
_COUNT_NAMES = ("rejected", "transactions", "ratings", "moderation", "watermarks")


def inspect_file(
    file: OpenFile,
    settings: Settings,
    now_us: int,
    on_rejection: Callable[[Rejection], None],
    report: Callable[[float], None],
    tally: RowTally,
) -> dict[str, Any]:
    """Reads the whole file. Finds what the decoder rejects, not what needs other events."""
    counts = np.zeros(len(EventKind), np.int64)
    times: list[int] = []
    values: list[float] = []
    first: list[dict[str, Any]] = []
    total = 0.0
    for records in file.tallied(tally):
        decoded = decode(records, settings, now_us)
        for rejection in decoded.rejections:
            on_rejection(rejection)
        counts += np.bincount(decoded.kind, minlength=len(EventKind))
        times = _ends(np.append(decoded.time_us[decoded.kind > 0], np.array(times, np.int64)))
        values = _ends(np.append(decoded.ratings.value, values))
        total += float(decoded.ratings.value.sum())
        if len(first) < SHOWN_ROWS:
            rows = _first_rows(records, decoded, merged=file.table is not None)
            first += rows[: SHOWN_ROWS - len(first)]
        report(file.share_read())
    if file.table and (seen := file.table.survey.values.seen):
        values = list(seen)
    return {
        "file": file.name,
        "format": file.format,
        "encoding": file.encoding,
        **(_table_facts(file.table) if file.table else {}),
        "events": dict(zip(_COUNT_NAMES, counts.tolist(), strict=True)),
        "scale": str(settings.scale),
        "lowest": values[0] if values else None,
        "highest": values[1] if values else None,
        "from": format_time(times[0]) if times else None,
        "to": format_time(times[1]) if times else None,
        "first": first,
        "mean": total / ratings if (ratings := int(counts[EventKind.RATING])) else None,
    }


def _ends(numbers: np.ndarray[Any, Any]) -> list[Any]:
    return [numbers.min().item(), numbers.max().item()] if len(numbers) else []


def _table_facts(table: Table) -> dict[str, Any]:
    layout, survey = table.layout, table.survey
    return {
        "export": layout.export.name or None,
        "columns": {role: layout.column_name(at) for role, at in layout.places.items()},
        "unused": list(filter(None, map(layout.column_name, layout.unused))),
        "rows": row_counts(table.fates).read,
        "counts": row_counts(table.fates)._asdict(),
        "unrated": survey.values.blank,
        "date_order": survey.calendar.order if survey.order_matters else None,
        "serial_dates": survey.calendar.serials,
        "timezone": str(survey.calendar.zone),
    }


def _first_rows(records: Records, decoded: Decoded, *, merged: bool) -> list[dict[str, Any]]:
    """With `merged`, a table row's trade and rating are shown as one."""
    trades, ratings, found = decoded.transactions, decoded.ratings, dict[int, dict[str, Any]]()
    for index, at in enumerate(trades.at[:SHOWN_ROWS].tolist()):
        parties = {"rater": trades.buyer.at(index), "ratee": trades.seller.at(index)}
        price = None if np.isnan(trades.price[index]) else trades.price[index].item()
        found[at] = {"type": "transaction", **parties, "value": None, "price": price}
    for index, at in enumerate(ratings.at[:SHOWN_ROWS].tolist()):
        parties = {"rater": ratings.rater.at(index), "ratee": ratings.ratee.at(index)}
        found[at] = {"type": "rating", **parties, "value": ratings.value[index].item()}
    found |= {each.at: {"type": each.type, "subject": each.subject} for each in decoded.actions}
    rows: dict[int, dict[str, Any]] = {}
    for at in sorted(found):
        position = int(records.positions[at])
        row = rows.setdefault(position if merged else at, {"line": position})
        row.update(found[at], time=format_time(decoded.time_us[at]))
        if merged:
            del row["type"]
    return list(rows.values())
