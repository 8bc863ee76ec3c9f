"""Reads `--where`, and compares cells with it."""

import re
import unicodedata
from dataclasses import dataclass

from repstream.errors import UsageError
from repstream.files.cells.numbers import read_number

_WHOLE = re.compile(r"(-?\d+)\.0+")


@dataclass(frozen=True)
class Condition:
    """One `--where`."""

    place: int
    values: frozenset[str]
    wanted: bool  # = and not !=

    def holds(self, cells: list[str]) -> bool:
        return (comparable(cells[self.place]) in self.values) == self.wanted


def split_condition(text: str) -> tuple[str, frozenset[str], bool]:
    """The column, the values, and whether rows must have one of them."""
    column, equals, values = text.partition("=")
    if not equals or not column.rstrip("! "):
        raise UsageError(f"--where takes COLUMN=A,B or COLUMN!=A,B, not {text[:80]!r}")
    values = values.removeprefix("=")
    # The whole is a value too, as a cell may hold a comma.
    listed = frozenset(map(comparable, [values, *values.split(",")]))
    return column.removesuffix("!").strip(), listed, not column.endswith("!")


def comparable_rating(cell: str) -> str:
    """The same for a rating, in which a number may be written in any way."""
    number = read_number(cell.strip())
    return comparable(cell if number is None else repr(number))


def comparable(cell: str) -> str:
    """A cell without its case, and without what saving may have added."""
    text = unicodedata.normalize("NFKC", cell).strip().casefold().removesuffix(".")
    return whole[1] if "." in text and (whole := _WHOLE.fullmatch(text)) else text
