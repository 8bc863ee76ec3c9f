"""Says what became of every row."""

from collections import defaultdict
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from repstream.errors import counted
from repstream.events.rejections import Rejection
from repstream.native.compiled import Ints


class Fate(IntEnum):
    """Each row has exactly one."""

    COUNTED = 1
    UNRATED = 2  # counted, as a trade that nobody rated
    COMBINED = 3
    REPLACED = 4
    REPEATED = 5
    FILTERED_OUT = 6
    REJECTED = 7


class RowCounts(NamedTuple):
    """`read` is the sum of the others."""

    read: int
    counted: int
    combined: int
    replaced: int
    repeated: int
    filtered_out: int
    rejected: int

    def __str__(self) -> str:
        return ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in self._asdict().items())


class Fates(bytearray):
    """The fates of one table's rows, at a byte a line."""

    def set(self, line: int, fate: Fate) -> None:
        if line >= len(self):
            self.extend(bytes(line + 4096 - len(self)))
        self[line] = fate

    def set_all(self, lines: Ints, fates: Fate | Ints) -> None:
        self.set(int(lines.max()), Fate.REJECTED)  # to make room
        np.frombuffer(self, np.uint8)[lines] = fates


def row_counts(*tables: Fates) -> RowCounts:
    counted, unrated, *rest = (sum(each.count(fate) for each in tables) for fate in Fate)
    return RowCounts(counted + unrated + sum(rest), counted + unrated, *rest)


class RowTally:
    """The reader fills it. Hand every rejection to `reject`, as the engine has the last word."""

    def __init__(self) -> None:
        self.events = 0  # of files that hold events and not rows
        self.rejected_events = 0
        self.id_roles: set[str] = set()  # "order" and "review", where a table has such ids
        self.decisions: dict[str, bytes] = {}  # moderators', from dumps; they are no events
        self.tables: defaultdict[str, list[Fates]] = defaultdict(list)  # by file name

    def reject(self, rejection: Rejection) -> None:
        tables = self.tables.get(rejection.source.name, [])
        self.rejected_events += not tables
        for fates in tables:
            fates.set(rejection.position, Fate.REJECTED)

    def counts(self) -> RowCounts:
        return row_counts(*self._all())

    def summary(self) -> list[str]:
        """The closing lines of a command. The last accounts for every row."""
        lines, counts = [], self.counts()
        if self.events:
            taken = self.events - self.rejected_events
            lines.append(
                f"events: {self.events:,} read, {taken:,} taken, {self.rejected_events:,} rejected"
            )
        if unrated := sum(fates.count(Fate.UNRATED) for fates in self._all()):
            lines.append(f"counted as trades only, for want of a rating: {counted(unrated, 'row')}")
        return [*lines, f"rows: {counts}"] if counts.read else lines

    def _all(self) -> list[Fates]:
        return [fates for tables in self.tables.values() for fates in tables]


def quoted(values: list[str], between: str) -> str:
    return between.join(repr(value[:40]) for value in values[:5])
