"""Gives back the column that `ReadOptions.extra_column` passed along with each rating."""

from collections.abc import Iterable

import orjson

from repstream.files.base.grid import cell_text

EXTRA_FIELD = "extra_cell"  # the decoder ignores fields that it does not know


def extra_cells(values: Iterable[bytes], column: str) -> dict[str, str]:
    """The cell for each rating id among these events.

    A rating that came as an event gives its field of the column's name, or "" if it has none.
    """
    cells = {}
    for value in values:
        try:
            event = orjson.loads(value)
        except orjson.JSONDecodeError:
            continue  # the decoder reports it
        if isinstance(event, dict) and event.get("type") == "rating":
            cells[cell_text(event.get("id"))] = cell_text(event.get(EXTRA_FIELD, event.get(column)))
    return cells
