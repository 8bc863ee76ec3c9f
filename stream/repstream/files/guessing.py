"""Guesses at columns that no header names. A guess is only ever shown, never acted on."""

import re
import shlex
from collections.abc import Callable

from repstream.files.dates import SERIALS, spell, split_clock
from repstream.files.numbers import read_number, read_stars
from repstream.files.roles import SKIP, Columns
from repstream.settings.kinds import Scale

_RATED_THINGS = re.compile(r"item|product|movie|film|book|business|listing|asin|target|^to", re.I)
_ANY_SCALE = Scale(1, 5)
_SHOWN_HEADERS = 12


def is_data(cells: list[str]) -> bool:
    """Whether a row holds a number or a date, as no header does."""
    return any(read_number(cell.strip()) is not None or _is_time(cell) for cell in cells[:200])


def could_be_raters(places: dict[str, int], rows: list[list[str]]) -> bool:
    """Whether a table that names no rater may hold them under a header that we do not know."""
    if "order" in places:
        return False
    return any(_mostly(_is_id, cells) for at, cells in _columns(rows, places).items())


def advice(
    header: list[str] | None,
    places: dict[str, int],
    missing: list[str],
    rows: list[list[str]],
    columns: Columns,
) -> str:
    """One line on what is missing, and the flags that would settle it."""
    guess = _guess(header, places, missing, rows)
    if columns.by_place:
        problem = f"--columns leaves out the {_listed(missing)}"
    elif header is None:
        problem = "it has no header"
    else:
        shown = ", ".join(repr(name[:40]) for name in header[:_SHOWN_HEADERS])
        more = ", ..." if len(header) > _SHOWN_HEADERS else ""
        problem = f"found no column for the {_listed(missing)} among {shown}{more}"
    if {"value", "time"} & (set(missing) - guess.keys()):
        example = "value=HEADER,time=HEADER" if header else "rater,ratee,_,value,time"
        return f"{problem}; a table needs a rating and a time in each row: --columns {example}"
    flags = [_columns_flag(header, places, guess, columns)] if guess else []
    others = []
    for role, flag, case in (
        ("ratee", "--seller NAME", "all rows are of one seller"),
        ("rater", "--no-rater", "it names no raters"),
    ):
        if role in missing and role not in guess:
            flags.append(flag)
        elif role in missing and header:
            others.append(f"{flag} if {case}")
    if header is None and {"rater", "ratee"} <= guess.keys():
        others.append("swap rater and ratee if the rated come first")
    if "ratee" in guess and "rater" in places | guess:
        others.append("add --separate-ids if raters and ratees are numbered separately")
    return f"{problem}; try {' '.join(flags)}" + (f" ({'; '.join(others)})" if others else "")


def _columns_flag(
    header: list[str] | None, places: dict[str, int], guess: dict[str, int], columns: Columns
) -> str:
    if header and not columns.by_place and all(_can_type(header[at]) for at in guess.values()):
        names = columns.by_name | {role: header[at] for role, at in guess.items()}
        text = ",".join(f"{role}={name}" for role, name in names.items())
    else:
        roles = {at: role for role, at in (places | guess).items()}
        text = ",".join(roles.get(at, SKIP) for at in range(max(roles) + 1))
    return f"--columns {shlex.quote(text)}"


def _can_type(name: str) -> bool:
    return 0 < len(name) <= 80 and name.isprintable() and "=" not in name


def _guess(
    header: list[str] | None, places: dict[str, int], missing: list[str], rows: list[list[str]]
) -> dict[str, int]:
    taken = {role: at for role, at in places.items() if role != "item"}
    free = _columns([cells[: len(header)] for cells in rows] if header else rows, taken)
    guess = {}

    def take(role: str, candidates: list[int]) -> None:
        if role in missing and role not in guess and candidates:
            guess[role] = candidates[0]
            del free[candidates[0]]

    take("time", [at for at in reversed(free) if _mostly(_is_time, free[at])])
    take("value", [at for at in reversed(free) if _mostly(_is_rating, free[at])])
    ids = [at for at in free if _mostly(_is_id, free[at])]
    take("ratee", [at for at in ids if header and _RATED_THINGS.search(header[at])])
    take("rater", [at for at in ids if at in free])
    take("ratee", [at for at in ids if at in free and (not header or "rater" in missing)])
    return {role: guess[role] for role in missing if role in guess}


def _columns(rows: list[list[str]], taken: dict[str, int]) -> dict[int, list[str]]:
    width = min(max(map(len, rows), default=0), 200)
    return {
        at: [cells[at].strip() for cells in rows if at < len(cells) and cells[at].strip()]
        for at in range(width)
        if at not in taken.values()
    }


def _mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    return sum(map(test, cells)) > 0.8 * len(cells)


def _is_time(cell: str) -> bool:
    number = read_number(cell)
    if number is None:
        return bool(spell(split_clock(cell)[0]).days)
    return number >= 1e8 or SERIALS[0] <= number < SERIALS[1] or 19700101 <= number < 21000101


def _is_rating(cell: str) -> bool:
    stars = read_stars(cell, _ANY_SCALE)
    return stars is not None and abs(stars.value) <= 100


def _is_id(cell: str) -> bool:
    return len(cell) <= 256 and (" " not in cell or (cell.istitle() and cell.count(" ") < 3))


def _listed(roles: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(roles[:-1]), roles[-1]]))
