"""A log as bare ratings, which can be altered and played again quickly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.native.compiled import Array, Floats, Ints
from repstream.settings.kinds import Scale
from repstream.times import DAY, SECOND

UNIT_SCALE = Scale(0.0, 1.0)
DAY_S = DAY // SECOND

_FIRST_DAY = 20_000  # of an event; an attacker may start before the log does
_RUN = 50_000
# All lines have one length, so that whole columns of digits can be filled in at once.
_LINE = (
    b'{"type":"rating","id":"IIIIIIIIII","rater":"BBBBBBBBBB","ratee":"SSSSSSSSSS",'
    b'"value":V.VVVVVV,"trust":W.WWWWWW,"time":TTTTTTTTTT}'
)
_HOLD = (
    b'{"type":"hold","id":"IIIIIIIIII","rating":"RRRRRRRRRR","ratee":"SSSSSSSSSS",'
    b'"time":TTTTTTTTTT,"until":UUUUUUUUUU}'
)


@dataclass(frozen=True, eq=False)
class Ratings:
    """Users are numbered from 0. Each rating stands for its own trade."""

    rater: Ints
    seller: Ints
    value: Floats  # on 0..1
    second: Ints  # since the midnight before the log's first rating
    trust: Floats

    def __len__(self) -> int:
        return len(self.rater)

    def __getitem__(self, rows: Array | slice) -> "Ratings":
        return Ratings(*(getattr(self, each.name)[rows] for each in fields(self)))

    @cached_property
    def day(self) -> Ints:
        return self.second // DAY_S

    @cached_property
    def users(self) -> int:
        return int(max(self.rater.max(initial=-1), self.seller.max(initial=-1))) + 1

    @cached_property
    def satisfied(self) -> Floats:
        """1 for a positive rating, 0.5 for a neutral one and 0 for a negative one."""
        return np.asarray((1 + np.sign(self.value - 0.5)) / 2, np.float64)

    def rows_of(self, seller: int) -> Ints:
        order, bounds = self._by_seller
        return order[bounds[seller] : bounds[seller + 1]]

    def plus(self, more: Sequence["Ratings"]) -> "Ratings":
        names = [each.name for each in fields(self)]
        return Ratings(*(np.concatenate([getattr(p, n) for p in (self, *more)]) for n in names))

    def records(self, first_user: int = 0, first_id: int = 0) -> Iterator[Records]:
        """Events on UNIT_SCALE. Logs whose numbers do not overlap can share a replay."""
        for start in range(0, len(self), _RUN):
            run = self[start : start + _RUN]
            ids = range(first_id + start, first_id + start + len(run))
            numbers = {
                "I": np.arange(ids.start, ids.stop),
                "B": run.rater + first_user,
                "S": run.seller + first_user,
                "V": np.rint(run.value * 1e6),
                "W": np.rint(run.trust * 1e6),
                "T": run.second + _FIRST_DAY * DAY_S,
            }
            yield Records(Source("ratings"), _lines(_LINE, numbers), ids)

    def holds(self, rows: Ints, days: Ints, first_user: int = 0, first_id: int = 0) -> Records:
        """A hold on each of these rows, from the end of its day until after the log."""
        numbers = {
            "I": rows + first_id,
            "R": rows + first_id,
            "S": self.seller[rows] + first_user,
            "T": (_FIRST_DAY + days + 1) * DAY_S - 1,
            "U": np.full(len(rows), (_FIRST_DAY + self.day.max(initial=0) + 3) * DAY_S),
        }
        return Records(Source(f"holds {first_id}"), _lines(_HOLD, numbers), range(len(rows)))

    @cached_property
    def _by_seller(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.seller, kind="stable")
        return order, np.searchsorted(self.seller[order], np.arange(self.users + 1))


def name_of(number: int) -> str:
    """A user's or a rating's id in the events."""
    return f"{number:010}"


def end_us_of(day: int) -> int:
    """When one of a log's days ends, by the events' times."""
    return (_FIRST_DAY + day + 1) * DAY


def _lines(line: bytes, numbers: dict[str, Array]) -> Packed:
    form, count = np.frombuffer(line, np.uint8), len(numbers["I"])
    lines = np.tile(form, (count, 1))
    for letter, column in numbers.items():
        left = column.astype(np.int64)
        for place in np.flatnonzero(form == ord(letter))[::-1]:
            left, digit = np.divmod(left, 10)
            lines[:, place] = digit + ord("0")
    starts = np.arange(count, dtype=np.int64) * len(form)
    return Packed(lines.tobytes(), starts, np.full(count, len(form), np.int64))
