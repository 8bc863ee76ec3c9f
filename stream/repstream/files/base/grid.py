"""A table as rows of text, whatever format it came in. Some can be read by column too."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from itertools import compress, islice
from typing import Any

import orjson

Row = tuple[int, list[str]]  # a line, row or item number, and the cells
ReadColumn = Callable[[int, Sequence[int]], list[str]]  # the cells at one place in these lines
Cells = dict[str, list[str]]  # a run of rows, as a column for each role
SAMPLE_ROWS = 200
_JUDGED_ROWS = 20_000
_BATCH_ROWS = 500  # more would outlive the young generations, and keep the collector busy
_BATCH_CHARACTERS = 1 << 22


class Column(list[str]):
    """A copy of a block's cells. `found` keeps what every pass would work out again."""

    found: dict[object, Any]


class Block:
    """A run of rows of one width, with stripped cells. A column is kept once it has been read."""

    def __init__(self, lines: Sequence[int], width: int, read: ReadColumn) -> None:
        self.lines, self._width, self._read = lines, width, read
        self.broken: dict[int, list[str]] = {}  # by line, the rows among these of another width
        self.all_data = False  # known to have no blank rows or totals among them
        self._found: defaultdict[int, dict[object, Any]] = defaultdict(dict)  # by column
        self._kept: dict[int, list[str]] = {}

    @classmethod
    def of(cls, rows: list[Row], width: int) -> "Block":
        whole = {line: cells for line, cells in rows if len(cells) == width}
        block = cls(list(whole), width, lambda at, lines: [whole[n][at].strip() for n in lines])
        block.broken = {line: cells for line, cells in rows if line not in whole}
        return block

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Row]:
        columns = [self._kept.get(at) or self._read(at, self.lines) for at in range(self._width)]
        return zip(self.lines, map(list, zip(*columns, strict=True)), strict=True)

    def column(self, place: int) -> list[str]:
        """Gives a new list."""
        if place not in self._kept:
            self._kept[place] = self._read(place, self.lines)
        column = Column(self._kept[place])
        column.found = self._found[place]
        return column

    def only(self, chosen: Sequence[bool]) -> "Block":
        if all(chosen):
            return self
        lines = list(compress(self.lines, chosen))
        part = Block(lines, self._width, self._read if lines else lambda *_: [])
        part._kept = {at: list(compress(cells, chosen)) for at, cells in self._kept.items()}
        part.broken = self.broken
        return part


@dataclass(frozen=True)
class Grid:
    format: str  # for a person
    rows: Callable[[], Iterator[Row]]  # from the top, each time
    named: bool = False  # the first row is certain to be the header
    point_is_decimal: bool = True  # whether 1.234 is certain not to be a thousand and more
    padded: bool = False  # an empty cell leaves no trace, so a short row cannot be trusted
    sheet: str | None = None  # its name, in a workbook or a JSON document
    blocks: Callable[[], Iterable[Block]] | None = None  # the rows below the header, by column
    rounded: set[int] | None = None  # a workbook's columns with numbers that it cannot hold


def first_rows(grid: Grid) -> Iterator[Row]:
    """Give enough rows to judge by: in a sorted table, a few can make an id look like a count."""
    size = 0
    for row in islice(grid.rows(), _JUDGED_ROWS):
        yield row
        if (size := size + sum(map(len, row[1])) + len(row[1])) > 2 * _BATCH_CHARACTERS:
            return


def usual_width(rows: list[Row]) -> tuple[int, float]:
    """The commonest number of cells above one, and the share of rows that have it."""
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    width = max(widths, key=lambda width: widths[width] * width, default=1)
    return width, widths[width] / max(len(rows), 1)


def read_each(texts: list[Any], read: Callable[[Any], Any]) -> list[Any]:
    known = {text: read(text) for text in set(texts)}
    return list(map(known.__getitem__, texts))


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


def json_or_text(line: str | bytes) -> Any:
    try:
        return orjson.loads(line)
    except orjson.JSONDecodeError:
        return line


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
