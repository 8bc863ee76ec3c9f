"""Finds a table's header, and the roles that `--columns` and the usual headers give."""

from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.files.base.grid import Grid, Row, usual_width
from repstream.files.base.roles import HEADERS, SKIP, Columns, bare, header_score, plain
from repstream.files.cells.contents import is_data
from repstream.files.cells.dates import split_clock
from repstream.files.layouts.layout import Layout


def by_place(grid: Grid, sample: list[Row], columns: Columns) -> Layout:
    places = {role: at for at, role in enumerate(columns.by_place) if role != SKIP}
    start = 1 if grid.named else _first_data(sample)
    while not grid.named and start and is_data(sample[start - 1][1]):
        start -= 1  # a damaged row, which must be rejected and not taken for a title
    width = usual_width(sample[start:] or sample)[0]
    if len(columns.by_place) > width:
        raise UsageError(f"--columns lists {len(columns.by_place)} columns, but it has {width}")
    above = sample[start - 1][1] if start else []
    header = [cell.strip() for cell in above] if len(above) == width else None
    return Layout(header, places, width, sample[start - 1][0] + 1 if start else 0)


def by_header(grid: Grid, sample: list[Row], columns: Columns) -> Layout:
    """It may lack any role. Raises UsageError for a header that is ambiguous or absent."""
    start = _first_data(sample)
    candidates = sample[:1] if grid.named else [row for row in sample if _may_head(row[1], columns)]
    best = max(candidates, key=lambda row: header_score(row[1], columns), default=None)
    if not grid.named and (best is None or header_score(best[1], columns) < 2):
        if start == 0:
            return Layout(None, {}, usual_width(sample)[0], 0)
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
    width = usual_width(sample)[0]
    for at, (_, cells) in enumerate(sample):
        if is_data(cells) and len(cells) * 2 > width and sum(map(bool, cells)) >= min(width, 3):
            return at
    return 1


def _places(header: list[str], columns: Columns) -> dict[str, int]:
    places = {role: named(header, name) for role, name in columns.by_name.items() if name != SKIP}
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


def named(header: list[str], name: str, flag: str = "--columns") -> int:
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
