"""Picks the sheet that holds ratings. If none does, tries flags and offers those that work."""

import re
from dataclasses import replace
from itertools import islice

from repstream.config import suggestion
from repstream.errors import UsageError, counted
from repstream.events.records import Source
from repstream.files.base.grid import Grid, first_rows
from repstream.files.base.options import DATE_ORDERS, Reading, flag
from repstream.files.base.roles import REQUIRED, columns_text
from repstream.files.base.tally import Fate, row_counts
from repstream.files.layouts.columns import MissingColumnsError, find_layout
from repstream.files.layouts.guessing import Choice, Guesser
from repstream.files.layouts.layout import Layout
from repstream.files.layouts.survey import DateOrderError
from repstream.files.rows.overlaps import reconciled
from repstream.files.rows.table import Table
from repstream.times import format_time

_SHOWN_HEADERS, _MOST_OFFERS, _MOST_LISTS = 12, 4, 10
_PARTIES = re.compile(rb'"rater":"(.*?)","ratee":"(.*?)","value"')
_WITHOUT = {"ratee": "all rows are of one seller", "rater": "it names no raters"}


def chosen_layout(grids: list[Grid], reading: Reading) -> tuple[Grid, Layout]:
    """Raises UsageError unless just one sheet holds ratings. Of JSON lists, the longest will do."""
    sheet, names = reading.options.sheet, [grid.sheet for grid in grids if grid.sheet]
    if sheet is not None and names:
        grids = [grid for grid in grids if str(grid.sheet).lower() == sheet.lower()]
    if not grids:
        raise UsageError(f"it has no sheet {sheet or ''!r}{suggestion(sheet or '', names)}")
    is_json, found, errors = grids[0].rounded is None, [], {}
    for at, grid in enumerate(grids[:_MOST_LISTS] if is_json else grids):
        try:
            found.append((grid, find_layout(grid, reading)))
        except UsageError as error:
            errors[at] = error
        if found and is_json:
            for other in (str(each.sheet) for each in grids[at + 1 : at + 2]):
                reading.warn(
                    f"only the list {grid.sheet!r} is read; {flag('sheet', other)} reads another"
                )
            break
    if len(found) > 1:
        flags = " or ".join(flag("sheet", str(grid.sheet)) for grid, _ in found)
        raise UsageError(f"several sheets hold ratings; choose {flags}")
    if not found:
        texts = [_advice(error, grids[at], reading, len(grids) > 1) for at, error in errors.items()]
        raise UsageError(max(texts, key=lambda text: ("; try " in text, len(text))))
    return found[0]


def _advice(error: UsageError, grid: Grid, reading: Reading, name_sheet: bool) -> str:
    if not isinstance(error, MissingColumnsError):
        return str(error)
    layout, missing = error.layout, error.missing
    rows = list(first_rows(grid))
    is_cut = next(islice(grid.rows(), len(rows), None), None) is not None
    grid = replace(grid, rows=lambda: iter(rows), blocks=None)
    free = () if reading.settings.items else ("item",)  # a product may be what is rated
    taken = {at for role, at in layout.places.items() if role not in free}
    guesser = Guesser(layout.header, taken, layout.first_rows(grid))
    if layout.header and (layout.export.name or not guesser.plausible("rater")):
        missing = [role for role in missing if role != "rater" or layout.given.by_place]
    ratee = layout.column_name(layout.places["ratee"]) if "ratee" in layout.places else ""
    offers: list[tuple[str, str | None, str]] = []
    tried, failure = [], ""
    for role, choice in guesser.choices(missing, ratee):
        if choice in tried or choice.get("value", 0) is None or len(offers) == _MOST_OFFERS:
            continue
        tried.append(choice)
        try:
            flags, gives = _trial(grid, layout, choice, reading)
        except UsageError as fault:
            failure = failure or f"; the likeliest fail, as {fault}"
            continue
        flags += [flag("sheet", str(grid.sheet))] * name_sheet
        at = choice.get(role)
        case = (
            _WITHOUT.get(role) if at is None else f"{layout.column_name(at)[:40]!r} is the {role}"
        )
        offers.append((" ".join(flags), case, gives))
    problem = _problem(layout, missing)
    how = "as role=header" if layout.header else "in order, with _ for any that plays no role,"
    own = f"name other columns {how} in --columns"
    if not offers:
        return f"{problem}{failure}; {own}"
    first, _, gives = offers[0]
    others = "".join(f"{flags} if {case}, for {gives}; " for flags, case, gives in offers[1:])
    if "ratee" in first and "--separate-ids" not in first and "--no-rater" not in first:
        others += "add --separate-ids if raters and ratees are numbered separately; "
    gives += f" from the first {len(rows):,} lines" * is_cut
    return f"{problem}. The flags that follow give {gives}; try {first} ({others}or {own})"


def _problem(layout: Layout, missing: list[str]) -> str:
    roles = " and ".join(filter(None, [", ".join(missing[:-1]), *missing[-1:]]))
    if layout.given.by_place or not (header := layout.header):
        return f"--columns leaves out the {roles}" if layout.given.by_place else "it has no header"
    shown = [repr(name[:40]) for name in header[:_SHOWN_HEADERS]]
    shown += ["..."] * (len(header) > _SHOWN_HEADERS)
    known = [f"{role}={header[at][:40]}" for role, at in layout.places.items() if role in REQUIRED]
    only = f", only {', '.join(filter(str.isprintable, known))}" if known else ""
    return f"found no column for the {roles} among {', '.join(shown)}{only}"


def _trial(grid: Grid, layout: Layout, choice: Choice, reading: Reading) -> tuple[list[str], str]:
    """Give the flags for a choice, with any that it turns out to need, and what they give.

    Raises UsageError if they fail, or reject most rows.
    """
    options, settings, flags, doubt = reading.options, reading.settings, [], ""

    def add(name: str, value: str = "") -> None:
        nonlocal options
        flags.append(flag(name, value) if value else f"--{name}")
        given = (*options.unrated, value) if name == "unrated" else value or True
        options = replace(options, **{name.replace("-", "_"): given})  # type: ignore[arg-type]

    if named := {role: at for role, at in choice.items() if at is not None}:
        add("columns", columns_text(layout.header, layout.places, named, layout.given))
    today = format_time(reading.now_us)[:10]
    for role in (role for role in choice if role not in named):
        add(*{"ratee": ("seller", "NAME"), "rater": ("no-rater",), "time": ("date", today)}[role])
    while True:
        # Neither of these changes the counts. The next run asks, if it must know.
        decimal, zone = options.decimal or "point", options.timezone or "UTC"
        trial = Reading(settings, replace(options, decimal=decimal, timezone=zone), reading.now_us)
        try:
            table = Table(grid, find_layout(grid, trial), trial)
        except DateOrderError as error:
            add("date-order", (error.fitting or DATE_ORDERS)[0])
            doubt = "".join(f" (its dates also fit the order {e})" for e in error.fitting[1:2])
            continue
        if not (problem := table.survey.problem):
            with reconciled([table]):
                runs = [(run.positions, run.values) for run in table.records(Source(""))]
            found = ((n, _PARTIES.search(e)) for run in runs for n, e in zip(*run, strict=True))
            pairs = [(line, match[1], match[2]) for line, match in found if match]
            if "ratee" not in named or not any(a == b and a.isdigit() for _, a, b in pairs):
                break
            add("separate-ids")
        elif problem.unrated and not any("--unrated" in each for each in flags):
            add("unrated", problem.unrated)
        elif problem.scale and settings is reading.settings:
            settings = replace(settings, scale=problem.scale)
            flags.append(f"--scale={problem.scale}")
        else:
            raise UsageError(problem.text.partition(";")[0])
    counts, ratings = row_counts(table.fates), table.fates.count(Fate.COUNTED)
    if not ratings or counts.rejected * 2 > counts.read:
        raise UsageError("most rows give no rating")
    pairs = [each for each in pairs if table.fates[each[0]] != Fate.REJECTED]
    raters, sellers = (len({each[at] for each in pairs}) for at in (1, 2))
    if 1 < raters == sellers == len({each[1:] for each in pairs}) < len(pairs) / 1.5:
        raise UsageError("the rater's column only names the ratee again")
    parties = f"{counted(raters, 'rater')}, {counted(sellers, 'seller')}"
    return flags, f"{parties} and {counted(ratings, 'rating')}{doubt}"
