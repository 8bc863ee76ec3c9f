"""Which column plays each role, and which rows hold data."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress
from operator import not_
from typing import NamedTuple

from repstream.files.base.grid import Block, Cells, Grid, Row, batches, first_rows, read_each
from repstream.files.base.options import Warn, flag
from repstream.files.base.roles import ASPECT, Columns, columns_text, typed_header
from repstream.files.cells.numbers import comparable, comparable_rating, is_absent
from repstream.files.layouts.exports import Export

LeaveOut = Callable[[int], None]  # hears the line of a row that is left out
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean|count)\b", re.I)
_RULE = re.compile(r"```\w*|[-=+:| ]*")
_ERROR_CELL = re.compile(r"#(N/A|[A-Z/0_]+[!?])")
_THUMBS = {"1": "thumbs up", "0": "thumbs down"}


class Condition(NamedTuple):
    """One `--where`."""

    place: int
    values: frozenset[str]
    wanted: bool  # = and not !=

    def holds(self, cell: str) -> bool:
        return (comparable(cell) in self.values) == self.wanted


@dataclass(frozen=True)
class Layout:
    header: list[str] | None
    places: dict[str, int]  # each role's column, from 0
    width: int
    first_line: int  # where the data starts
    export: Export = field(default_factory=Export)
    review_names_raters: bool = True  # a nameless rater's id may be derived from the review's
    given: Columns = field(default_factory=Columns)
    conditions: tuple[Condition, ...] = ()
    unrated: frozenset[str] = frozenset()
    date: str | None = None
    has_error_cells: bool = False  # a workbook's. They are blanks, except as a rating
    notes: tuple[str, ...] = ()  # choices that a person should hear of

    @property
    def unused(self) -> list[int]:
        return [at for at in range(self.width) if at not in self.places.values()]

    def column_name(self, place: int) -> str:
        return self.header[place] if self.header else f"column {place + 1}"

    def columns_flag(self, role: str, place: int | None) -> str:
        """Give `--columns` as it was, with this role's column, or with none for it."""
        return flag("columns", columns_text(self.header, self.places, {role: place}, self.given))

    def where_flag(self, place: int, operator: str, values: list[str]) -> str:
        column = typed_header(self.header, place) or place + 1
        return flag("where", f"{column}{operator}{','.join(values)}")

    def cells(self, rows: Block) -> Cells:
        """The rows as a column for each role. There is always one for the time."""
        cells = {role: rows.column(at) for role, at in self.places.items()}
        ratings = {role for role in cells if role == "value" or role.startswith(ASPECT)}
        for role in cells.keys() - ratings if self.has_error_cells else ():
            cells[role] = ["" if _ERROR_CELL.fullmatch(text) else text for text in cells[role]]
        times = cells.setdefault("time", [""] * len(rows))
        if self.date:
            times = cells["time"] = [self.date if is_absent(text) else text for text in times]
        if "clock" in cells:
            pairs = zip(times, cells.pop("clock"), strict=True)
            cells["time"] = [f"{day.removesuffix('T00:00:00')} {at}".strip() for day, at in pairs]
        for role in ratings if self.unrated or self.export.thumbs else ():
            cells[role] = read_each(cells[role], self._meant)
        return cells

    def _meant(self, rating: str) -> str:
        if (text := comparable_rating(rating)) in self.unrated:
            return ""
        return _THUMBS.get(text, rating) if self.export.thumbs else rating

    def wanted(self, rows: Block, leave_out: LeaveOut = lambda line: None) -> Block:
        """The rows that `--where` keeps."""
        for each in self.conditions:
            holds = list(map(each.holds, rows.column(each.place)))
            for line in compress(rows.lines, map(not_, holds)):
                leave_out(line)
            rows = rows.only(holds)
        return rows

    def data_batches(
        self, grid: Grid, warn: Warn, leave_out: LeaveOut = lambda line: None
    ) -> Iterator[Block]:
        """The rows that hold data, in runs."""
        if grid.blocks is None or "time" not in self.places:
            runs = batches(self._data_rows(grid.rows(), grid.padded, warn, leave_out))
            yield from (Block.of(rows, self.width) for rows in runs)
            return
        for block in grid.blocks():
            if not block.all_data:
                usual = map(_is_usual, *map(block.column, self._telling_places()))
                odd = block.only(list(map(not_, usual)))
                gone = {*odd.lines} - {n for n, _ in self._data_rows(odd, False, warn, leave_out)}
                block.all_data = not gone
            yield block if block.all_data else block.only([n not in gone for n in block.lines])

    def first_rows(self, grid: Grid) -> list[list[str]]:
        return [cells for at, cells in first_rows(grid) if at >= self.first_line and any(cells)]

    def _telling_places(self) -> tuple[int, int, int]:
        value_at = self.places["value"]
        time_at = self.places.get("time", value_at)
        return time_at, self.places.get("ratee", self.places.get("rater", time_at)), value_at

    def _data_rows(
        self, rows: Iterable[Row], padded: bool, warn: Warn, leave_out: LeaveOut
    ) -> Iterator[Row]:
        time_at, party_at, value_at = self._telling_places()
        for number, cells in rows:
            if number < self.first_line:
                continue
            if len(cells) != self.width:
                if len(cells) < self.width and (not padded or len(cells) < 2):
                    cells = cells + [""] * (self.width - len(cells))
                elif not any(map(str.strip, cells[self.width :])):
                    cells = cells[: self.width]
            whole = len(cells) == self.width and "time" in self.places
            if whole and _is_usual(cells[time_at], cells[party_at], cells[value_at]):
                yield number, cells
            elif filled := self._filled(cells):
                if self._is_totals(cells, filled[0]):
                    warn(f"left out the row of totals that starts with {filled[0][:40]!r}")
                    leave_out(number)
                else:
                    yield number, cells

    def _filled(self, cells: list[str]) -> list[str]:
        """The cells that are not blank. None for a ruled line or the header again."""
        filled = [cell.strip() for cell in cells if cell.strip()]
        if all(map(_RULE.fullmatch, filled)) or filled == list(filter(None, self.header or [])):
            return []
        return filled

    def _is_totals(self, cells: list[str], first: str) -> bool:
        if not (label := _TOTALS.match(first)):
            return False
        if len(cells) != self.width:
            return True
        parties = [cells[self.places[role]] for role in ("rater", "ratee") if role in self.places]
        is_sentence = bool(re.search(r"\w.* \w", first[label.end() :]))  # "Total waste of money"
        if "time" in self.places:
            dated = re.search(r"\d", cells[self.places["time"]])
            return not (dated and (is_sentence or all(map(str.strip, parties))))
        return not (is_sentence or (parties and all(map(str.strip, [*parties, *cells]))))


def _is_usual(time: str, party: str, value: str) -> bool:
    return bool(time[:1].isdigit() and party and value)
