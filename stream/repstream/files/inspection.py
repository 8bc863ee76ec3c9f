"""Works out how a file will be read, without scoring or publishing it."""

from collections.abc import Callable, Iterator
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
    if file.table and file.table.survey.values:
        values = list(file.table.survey.values)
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
        "unrated": survey.unrated,
        "date_order": survey.calendar.order if survey.order_matters else None,
        "serial_dates": survey.calendar.serials,
        "timezone": str(survey.calendar.zone),
    }


def _first_rows(records: Records, decoded: Decoded, *, merged: bool) -> list[dict[str, Any]]:
    """With `merged`, a table row's trade and rating are shown as one."""
    rows: dict[int, dict[str, Any]] = {}
    for at, fields in sorted(_first_events(decoded), key=lambda pair: pair[0]):
        position = int(records.positions[at])
        row = rows.setdefault(position if merged else at, {"line": position})
        row.update(fields, time=format_time(decoded.time_us[at]))
        if merged:
            del row["type"]
    return list(rows.values())


def _first_events(decoded: Decoded) -> Iterator[tuple[int, dict[str, Any]]]:
    trades, ratings = decoded.transactions, decoded.ratings
    for index, at in enumerate(trades.at[:SHOWN_ROWS].tolist()):
        price = trades.price[index].item()
        parties = {"rater": trades.buyer.at(index), "ratee": trades.seller.at(index)}
        amounts = {"value": None, "price": None if np.isnan(price) else price}
        yield at, {"type": "transaction", **parties, **amounts}
    for index, at in enumerate(ratings.at[:SHOWN_ROWS].tolist()):
        parties = {"rater": ratings.rater.at(index), "ratee": ratings.ratee.at(index)}
        yield at, {"type": "rating", **parties, "value": ratings.value[index].item()}
    for order in decoded.actions:
        yield order.at, {"type": order.type, "subject": order.subject}
