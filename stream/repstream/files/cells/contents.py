"""Whether a column's cells fit a role."""

import re
from collections.abc import Callable
from itertools import pairwise

from repstream.files.cells.dates import SERIALS, is_month, spell, split_clock
from repstream.files.cells.numbers import is_absent, read_flag, read_number, read_stars
from repstream.settings.kinds import Scale
from repstream.shapes import MAX_ID_BYTES

_ANY_SCALE = Scale(1, 5)
_TESTED_CELLS = 200
_CODE = re.compile(r"(?=\D*\d)[\w-]+")


def column(rows: list[list[str]], at: int) -> list[str]:
    return [cells[at].strip() if at < len(cells) else "" for cells in rows]


def is_data(cells: list[str]) -> bool:
    """Whether a row holds a number or a date, as no header does."""
    return any(read_number(cell.strip()) is not None or _is_date(cell) for cell in cells[:200])


def fits(role: str, cells: list[str]) -> bool:
    """Whether a column could play the role, given a header that speaks for it."""
    filled = _filled(cells)
    if not filled or len(filled) < len(cells) * (0.2 if role == "value" else 0.5):
        return False
    if role in ("time", "updated"):
        return _mostly(is_time, filled, 0.5)
    if role == "value":
        return _mostly(is_rating, filled, 0.5)
    return _mostly(lambda cell: _is_name(cell, 6 if role == "rater" else 40), filled)


def holds_none(role: str, cells: list[str]) -> bool:
    """Whether a column has cells, and not one is a time or a rating."""
    filled = _filled(cells)
    if role == "time":
        return bool(filled) and not any(re.search(r"\d", c) and _is_moment(c) for c in filled)
    return bool(filled) and not any(read_stars(cell, _ANY_SCALE) for cell in filled)


def speaks_for(role: str, cells: list[str]) -> bool:
    """Whether the cells alone suggest the role, under a header that says nothing."""
    filled = _filled(cells)
    if not fits(role, cells) or len(filled) < 0.8 * len(cells):
        return False
    if role == "time":
        worded = _mostly(lambda cell: read_number(cell) is None, filled)
        return worded or _mostly(lambda cell: bool(re.fullmatch(r"1\d{9}(\d{3})?", cell)), filled)
    if role == "value":
        starred = _mostly(lambda cell: bool(re.search(r"[★⭐/]|star| of ", cell)), filled)
        return starred or (set(filled) <= set("12345") and "5" in filled and not counts_rows(cells))
    # People come back, but most rows are by another one. An order's id never comes back.
    if role != "rater" or len(set(filled)) < len(filled) / 2:
        return False
    return is_varied(filled) if are_mails(filled) else comes_back(filled) and are_codes(filled)


def is_varied(cells: list[str]) -> bool:
    return len(set(cells)) * 2 > len(cells)


def comes_back(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def are_codes(cells: list[str]) -> bool:
    return _mostly(lambda cell: bool(_CODE.fullmatch(cell)) and read_number(cell) is None, cells)


def are_mails(cells: list[str]) -> bool:
    return _mostly(lambda cell: "@" in cell, _filled(cells))


def counts_rows(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, from any start."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 16 for cell in cells):
        return False
    return all(int(after) - int(before) == 1 for before, after in pairwise(cells))


def looks_like_ids(cells: list[str]) -> bool:
    def is_id(cell: str) -> bool:
        return len(cell) <= 256 and (" " not in cell or (cell.istitle() and cell.count(" ") < 3))

    filled = list(filter(None, cells))
    return sum(map(is_id, filled)) > 0.8 * len(filled)


def is_time(cell: str) -> bool:
    return _is_date(cell) or (read_number(cell) is None and _is_moment(cell))


def is_rating(cell: str) -> bool:
    stars = read_stars(cell, _ANY_SCALE)
    return stars is not None and abs(stars.value) <= 100


def _is_date(cell: str) -> bool:
    """Not a month alone or a date among words, which a title may well be."""
    number = read_number(cell)
    if number is None:
        spelling = spell(split_clock(cell)[0])
        return bool(spelling.days) and not (spelling.month_only or spelling.labelled)
    return number >= 1e8 or SERIALS[0] <= number < SERIALS[1] or 19700101 <= number < 21000101


def _is_moment(cell: str) -> bool:
    if read_number(cell) is not None or re.match(r"\d{8}T\d|\d{4}-\d\d-\d\d", cell):
        return True
    return bool(spell(split_clock(cell)[0]).days)


def _is_name(cell: str, most_words: int) -> bool:
    if len(cell.encode()) > MAX_ID_BYTES or cell.count(" ") >= most_words or "\n" in cell:
        return False
    if (number := read_number(cell)) is not None:
        return number.is_integer()
    is_flag = len(cell) > 1 and read_flag(cell) is not None
    return not (is_flag or is_month(cell) or _is_date(cell) or cell.startswith("http"))


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if not is_absent(cell)]


def _mostly(test: Callable[[str], bool], cells: list[str], share: float = 0.8) -> bool:
    some = cells[:: len(cells) // _TESTED_CELLS + 1]
    return sum(map(test, some)) > share * len(some)
