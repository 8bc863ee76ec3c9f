"""A table as rows of text, whatever format it came in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from itertools import islice
from typing import Any

from repstream.files.base.blocks import Block
from repstream.files.base.blocks import Row as Row

Cells = dict[str, list[str]]  # a run of rows, as a column for each role
SAMPLE_ROWS = 200
_BATCH_ROWS = 500  # more would outlive the young generations, and keep the collector busy
_BATCH_CHARACTERS = 1 << 22


@dataclass(frozen=True)
class Grid:
    format: str  # for a person
    rows: Callable[[], Iterator[Row]]  # from the top, each time
    named: bool = False  # the first row is certain to be the header
    point_is_decimal: bool = True  # whether 1.234 is certain not to be a thousand and more
    padded: bool = False  # an empty cell leaves no trace, so a short row cannot be trusted
    sheet: str | None = None
    blocks: Sequence[Block] | None = None  # the rows below the header again, by column


def batches(rows: Iterator[Row]) -> Iterator[list[Row]]:
    """Runs of rows to read column by column. Shorter where rows are long."""
    batch: list[Row] = []
    size = 0
    while some := list(islice(rows, 20)):
        batch += some
        size += sum([len(",".join(cells)) for _, cells in some])
        if len(batch) >= _BATCH_ROWS or size > _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def cell_text(value: Any) -> str:
    """A typed cell as a CSV file would hold it, so that every format gives the same events."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, Decimal):
        value = float(value) if value.as_tuple().exponent else value
    if isinstance(value, float):
        # Past 2**53 digits are lost, and the exponent is left to show it.
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)


def flatten(record: dict[str, Any], start: str = "") -> dict[str, Any]:
    """Nested fields under dotted names, as in `consumer.id`. Lists are left out."""
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            if start.count(".") < 16:
                flat.update(flatten(value, f"{start}{key}."))
        elif not isinstance(value, list):
            flat[start + key] = value
    return flat
