"""A source's `where`, `unless` and `deleted`: which records are its own, and which rows count."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from operator import and_
from typing import Any

from repstream.bridge.base import values
from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.plan import Source
from repstream.bridge.base.values import AROUND_THE_ROW, root_of
from repstream.bridge.formats.envelopes import FLAT_SOURCE, Document
from repstream.files.cells.numbers import read_flag

Faults = dict[int, BadRecordError]  # the first of each row, by its place

_HASHED = ({str, int, type(None)}, {bool, type(None)})  # apart, since True is equal to 1


class Condition:
    """Compares by meaning, since each producer writes a flag or a number in its own way."""

    def __init__(self, path: str, wanted: Sequence[Any], must_match: bool) -> None:
        self.path, self._must_match = path, must_match
        self._texts = frozenset(map(values.as_text, wanted))
        self._column = values.column_if_set if "" in self._texts else values.column
        self._flags = {each for each in wanted if type(each) is bool}
        self._numbers = {_number(str(each)) for each in wanted if type(each) in (int, float)}
        self._written_numbers = set(map(_number, self._texts))
        self._written_flags = set(map(read_flag, self._texts)) - {None}

    @property
    def is_on_record(self) -> bool:
        return root_of(self.path) in AROUND_THE_ROW or self.path in FLAT_SOURCE

    def passes(self, rows: Sequence[Document], faults: Faults) -> list[bool]:
        """A row that it cannot judge passes, and has a fault."""
        found = self._column(rows, self.path)
        kinds = set(map(type, found))
        if len(found) > 1 and any(kinds <= each for each in _HASHED):
            try:
                known = {each: self._passes(each) for each in set(found)}
                return list(map(known.__getitem__, found))
            except ValueError:
                pass
        passing = [True] * len(found)
        for at, each in enumerate(found):
            try:
                passing[at] = self._passes(each)
            except ValueError as error:
                faults.setdefault(at, BadRecordError(f"`{self.path}` {error}"))
        return passing

    def _passes(self, value: Any) -> bool:
        return self._matches(value) == self._must_match

    def _matches(self, value: Any) -> bool:
        if value == values.UNAVAILABLE:
            raise ValueError(values.LEFT_OUT)
        text = values.as_text(value)
        if text in self._texts or (text := text.rstrip(" ")) in self._texts:  # CHAR(n) is padded
            return True
        written = type(value) is str
        if written and not (self._flags or self._numbers):
            return False
        if type(value) is dict and "scale" in value:
            text = str(values.as_number(value))
        elif type(value) in (dict, list) and self._texts != {""}:
            raise ValueError("is an object or a list; give the condition a path into it")
        if read_flag(text) in self._written_flags:
            return True
        if (number := _number(str(int(value)) if type(value) is bool else text)) is not None:
            numbers = self._numbers if written else self._written_numbers
            return number in numbers or bool(number) in self._flags
        if text.endswith("="):
            values.as_number(text)  # which names the setting that makes it readable
        return False


class Filter:
    """Conditions on what is around the row pick records, and take no row out."""

    def __init__(self, source: Source) -> None:
        every = [
            Condition(path, wanted, must_match)
            for conditions, must_match in ((source.where, True), (source.unless, False))
            for path, wanted in conditions.items()
        ]
        self._of_row = [each for each in every if not each.is_on_record]
        self.picks = [each for each in every if each.is_on_record]
        self.deleted = [Condition(path, wanted, True) for path, wanted in source.deleted.items()]
        self._picks_of_deleted = [each for each in self.picks if each.path not in source.deleted]

    def wanted(self, rows: Sequence[Document]) -> list[bool | BadRecordError]:
        """A row that one condition takes out is out, though another cannot be judged."""
        faults: Faults = {}
        passing = _passing(rows, self._of_row, faults)
        return with_faults(passing, {at: each for at, each in faults.items() if passing[at]})

    def is_deleted(self, row: Document) -> bool:
        """Raises BadRecordError, as does `is_meant`, where it cannot be judged."""
        return bool(self.deleted) and not _failed(row, self.deleted)

    def is_meant(self, row: Document, deleted: bool) -> bool | None:
        """Gives None where the record only lacks what the conditions look at."""
        picks = self._picks_of_deleted if deleted else self.picks
        failed = _failed(row, picks)
        if failed and all(values.column([row], path) == [None] for path in failed):
            return None
        return not failed


def with_faults(found: list[Any], faults: Faults) -> list[Any]:
    for at, fault in faults.items():
        found[at] = fault
    return found


def _failed(row: Document, conditions: list[Condition]) -> list[str]:
    faults: Faults = {}
    failed = [each.path for each in conditions if not each.passes([row], faults)[0]]
    if faults and not failed:
        raise faults[0]
    return failed


def _passing(rows: Sequence[Document], conditions: list[Condition], faults: Faults) -> list[bool]:
    passing = [True] * len(rows)
    for each in conditions:
        passing = list(map(and_, passing, each.passes(rows, faults)))
    return passing


def _number(text: str) -> Decimal | None:
    try:
        return number if (number := Decimal(text)).is_finite() else None
    except InvalidOperation:
        return None
