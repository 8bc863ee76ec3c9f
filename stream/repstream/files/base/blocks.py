"""Rows that are held column by column, so that a whole column can be read at once."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Any

Row = tuple[int, list[str]]  # a line, row or item number, and the cells
ReadColumn = Callable[[int, Sequence[int]], list[str]]  # the cells at one place in these lines


class Column(list[str]):
    """A copy of a block's cells. `found` keeps what every pass would work out again."""

    found: dict[object, Any]


class Block(Sequence[Row]):
    """Rows of one width, with stripped cells. A column is kept once it has been read."""

    def __init__(self, lines: Sequence[int], width: int, read: ReadColumn) -> None:
        self.lines, self._width, self._read = lines, width, read
        self.all_data = False  # known to have no blank rows or totals among them
        self.found: defaultdict[int, dict[object, Any]] = defaultdict(dict)  # by column
        self._kept: dict[int, list[str]] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, at: Any) -> Any:
        return list(self)[at]

    def __iter__(self) -> Iterator[Row]:
        if not self.lines:
            return iter(())
        columns = [self._kept.get(at) or self._read(at, self.lines) for at in range(self._width)]
        return zip(self.lines, map(list, zip(*columns, strict=True)), strict=True)

    def column(self, place: int) -> list[str]:
        if place not in self._kept:
            self._kept[place] = self._read(place, self.lines) if self.lines else []
        return self._kept[place]

    def only(self, chosen: Sequence[bool]) -> "Block":
        part = Block(list(compress(self.lines, chosen)), self._width, self._read)
        if part.lines:
            part._kept = {at: list(compress(cells, chosen)) for at, cells in self._kept.items()}
        return part


def column_of(rows: Sequence[Row], place: int) -> list[str]:
    """A new list of the stripped cells."""
    if isinstance(rows, Block):
        column = Column(rows.column(place))
        column.found = rows.found[place]
        return column
    return [row[place].strip() for _, row in rows]


def lines_of(rows: Sequence[Row]) -> Sequence[int]:
    return rows.lines if isinstance(rows, Block) else [line for line, _ in rows]


def only(rows: Sequence[Row], chosen: Sequence[bool]) -> Sequence[Row]:
    if all(chosen):
        return rows
    return rows.only(chosen) if isinstance(rows, Block) else list(compress(rows, chosen))


def of_width(rows: Sequence[Row], width: int) -> Sequence[Row]:
    return rows if isinstance(rows, Block) else [row for row in rows if len(row[1]) == width]
