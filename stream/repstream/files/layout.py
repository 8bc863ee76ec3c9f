"""Finds a table's header, and the column that plays each role."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.files.dates import split_clock
from repstream.files.grid import SAMPLE_ROWS, Grid, Row
from repstream.files.guessing import advice, could_be_raters, is_data
from repstream.files.options import ReadOptions, Warn
from repstream.files.roles import HEADERS, SKIP, Columns, bare, header_score, parse_columns, plain

_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean|count)\b", re.I)
_RULE = re.compile(r"```\w*|[-=+:| ]*")


@dataclass(frozen=True)
class Layout:
    header: list[str] | None
    places: dict[str, int]  # each role's column, from 0
    width: int
    first_line: int  # where the data starts
    tentative: frozenset[str] = field(default_factory=frozenset)  # roles to check by their cells

    def without(self, role: str) -> "Layout":
        return replace(self, places={r: at for r, at in self.places.items() if r != role})

    def column_name(self, place: int) -> str:
        return self.header[place] if self.header else f"column {place + 1}"

    def data_rows(self, grid: Grid, warn: Warn) -> Iterator[Row]:
        """The rows that hold data. One that does not fit the header keeps its odd width."""
        time_at, value_at = self.places["time"], self.places["value"]
        party_at = self.places.get("ratee", self.places.get("rater", time_at))
        for number, cells in grid.rows():
            if number < self.first_line:
                continue
            if len(cells) != self.width:
                if len(cells) < self.width and (not grid.padded or len(cells) < 2):
                    cells = cells + [""] * (self.width - len(cells))
                elif not any(map(str.strip, cells[self.width :])):
                    cells = cells[: self.width]
            usual = len(cells) == self.width and cells[time_at][:1].isdigit()
            if (usual and cells[party_at] and cells[value_at]) or not self._is_trim(cells, warn):
                yield number, cells

    def _is_trim(self, cells: list[str], warn: Warn) -> bool:
        """Whether a row is empty, a ruled line, the header again, or totals."""
        filled = [cell.strip() for cell in cells if cell.strip()]
        if all(map(_RULE.fullmatch, filled)) or filled == list(filter(None, self.header or [])):
            return True
        if not _TOTALS.match(filled[0]):
            return False
        if len(cells) == self.width and re.search(r"\d", cells[self.places["time"]]):
            parties = [self.places[role] for role in ("rater", "ratee") if role in self.places]
            if all(cells[place].strip() for place in parties):
                return False  # somebody's name
        warn(f"left out the row of totals that starts with {filled[0][:40]!r}")
        return True


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    """Raises UsageError, with a guess to paste, where the columns cannot be told."""
    sample = list(islice((row for row in grid.rows() if any(map(str.strip, row[1]))), SAMPLE_ROWS))
    if not sample:
        raise UsageError("it is empty")
    columns = parse_columns(options.columns)
    if columns.by_place:
        layout = _by_place(grid, sample, columns)
    else:
        layout = _by_header(grid, sample, columns)
    rows = [cells for number, cells in sample if number >= layout.first_line]
    missing = [role for role in ("rater", "ratee", "value", "time") if role not in layout.places]
    if options.seller is not None and "ratee" in missing:
        missing.remove("ratee")
    if options.no_rater or columns.by_name.get("rater") == SKIP:
        layout.places.pop("rater", None)
        missing = [role for role in missing if role != "rater"]
    elif missing == ["rater"] and layout.header and not could_be_raters(layout.places, rows):
        missing = []
    if missing:
        raise UsageError(advice(layout.header, layout.places, missing, rows, columns))
    if options.extra_column is not None:
        layout.places["extra"] = _named(layout.header or [], options.extra_column, "the command")
    return _with_trust(layout, columns)


def _with_trust(layout: Layout, columns: Columns) -> Layout:
    names = [bare(name) for name in layout.header or []]
    if columns.by_place or "trust" in columns.by_name or names.count("trust") != 1:
        return layout
    if (at := names.index("trust")) in layout.places.values():
        return layout
    return replace(layout, places={**layout.places, "trust": at}, tentative=frozenset(["trust"]))


def _by_place(grid: Grid, sample: list[Row], columns: Columns) -> Layout:
    places = {role: at for at, role in enumerate(columns.by_place) if role != SKIP}
    start = 1 if grid.named else _first_data(sample)
    while not grid.named and start and is_data(sample[start - 1][1]):
        start -= 1  # a damaged row, which must be rejected and not taken for a title
    width = _usual_width(sample[start:] or sample)
    if len(columns.by_place) > width:
        raise UsageError(f"--columns lists {len(columns.by_place)} columns, but it has {width}")
    above = sample[start - 1][1] if start else []
    header = [cell.strip() for cell in above] if len(above) == width else None
    return Layout(header, places, width, sample[start - 1][0] + 1 if start else 0)


def _by_header(grid: Grid, sample: list[Row], columns: Columns) -> Layout:
    start = _first_data(sample)
    candidates = sample[:1] if grid.named else [row for row in sample if _may_head(row[1], columns)]
    best = max(candidates, key=lambda row: header_score(row[1], columns), default=None)
    if not grid.named and (best is None or header_score(best[1], columns) < 2):
        if start == 0:
            return Layout(None, {}, _usual_width(sample), 0)
        best = sample[start - 1]
    assert best is not None
    number, cells = best
    header = [cell.strip() for cell in cells]
    places = _places(header, columns)
    _join_date_and_clock(header, places, [row for at, row in sample if at > number], columns)
    return Layout(header, places, len(header), number + 1)


def _may_head(cells: list[str], columns: Columns) -> bool:
    """Two known names are not enough beside a number: a customer may have rated a shop."""
    return not is_data(cells) or header_score(cells, columns) > 2


def _first_data(sample: list[Row]) -> int:
    """How many rows of titles and headings stand above the data."""
    width = _usual_width(sample)
    for at, (_, cells) in enumerate(sample):
        if is_data(cells) and len(cells) * 2 > width and sum(map(bool, cells)) >= min(width, 3):
            return at
    return 1


def _usual_width(rows: list[Row]) -> int:
    widths = [len(cells) for _, cells in rows]
    return max(sorted(set(widths)), key=lambda width: widths.count(width) * width)


def _places(header: list[str], columns: Columns) -> dict[str, int]:
    places = {role: _named(header, name) for role, name in columns.by_name.items() if name != SKIP}
    names = [bare(name) for name in header]
    for role, known in HEADERS.items():
        free = {name for at, name in enumerate(names) if at not in places.values()}
        best = next((name for name in known if name in free), None)
        if best is None or role in columns.by_name:
            continue
        if names.count(best) > 1:
            twins = " and ".join(repr(header[at]) for at, name in enumerate(names) if name == best)
            raise UsageError(f"{twins} could each be the {role}; choose with --columns")
        places[role] = names.index(best)
    return places


def _named(header: list[str], name: str, flag: str = "--columns") -> int:
    for form in (str, plain, bare):
        found = [at for at, each in enumerate(header) if form(each) == form(name) != ""]
        if len(found) > 1:
            raise UsageError(
                f"several columns are called {name!r}; list the columns in order instead, "
                "as in --columns rater,ratee,_,value,time"
            )
        if found:
            return found[0]
    raise UsageError(f"{flag} names {name!r}, which is not a column{suggestion(name, header)}")


def _join_date_and_clock(
    header: list[str], places: dict[str, int], rows: list[list[str]], columns: Columns
) -> None:
    """A column called Time may hold only the time of day, beside one called Date."""
    if "time" not in places or {"time", "clock"} & columns.by_name.keys():
        return
    at = places["time"]
    parts = [split_clock(cells[at]) for cells in rows if at < len(cells) and cells[at].strip()]
    if sum(bool(clock) and not day.strip() for day, clock in parts) * 2 > len(parts):
        others = [name if place != at else "" for place, name in enumerate(header)]
        places["clock"] = places.pop("time")
        if (day_at := _places(others, Columns()).get("time")) is not None:
            places["time"] = day_at
